"""The page that compares the optimizers on test functions."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from wind.evaluate.studies.catalogue import RANDOM, RANDOM_FRONT
from wind.evaluate.studies.contest import Contest, OptimizerRuns, standings
from wind.evaluate.studies.functions import ZDT
from wind.evaluate.verdict import p_text
from wind.report.elements import GREY, INK, Block, Code, Figure, Section, Table, axes, dots, line, stroke
from wind.report.page import Chapter, render

_LEAST_ERROR = 1e-16
"""A logarithmic axis has no zero."""
_SYMBOLS = ("circle-open", "circle", "diamond", "square", "x", "triangle-up", "cross")


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """The standings, to three figures."""
    cells = table.map(lambda value: value if isinstance(value, str) else "" if pd.isna(value) else f"{value:.3g}")
    return cells.assign(p=["" if pd.isna(value) else p_text(value) for value in table["p"]])


def _figures(function: str, entries: list[OptimizerRuns]) -> Iterator[Block]:
    looks: list[dict[str, Any]] = [{"color": GREY, "dash": "dot", "width": 2}, *map(stroke, range(len(entries) - 1))]
    traces = [
        line(entry.optimizer, entry.evaluations, np.median(entry.errors, axis=0).clip(_LEAST_ERROR), line=look)
        for entry, look in zip(entries, looks, strict=True)
    ]
    error = "Distance to the true front" if function in ZDT else "Least value so far"
    layout = axes(
        "Evaluations",
        f"{error} (no unit)",
        yaxis={"type": "log", "exponentformat": "power", "minorloglabels": "complete"},
        height=380,
    )
    note = "The median over the seeds."
    if function in ZDT:
        note += " It counts all points tried; the table, only those returned."
    yield Figure(f"Convergence on {function}", traces, layout, note, wide=function not in ZDT)
    if function in ZDT:
        true = ZDT[function].front()
        traces = [dots("true front", true[:, 0], true[:, 1], INK, size=2, opacity=1)]
        for entry, look, symbol in zip(entries, looks, cycle(_SYMBOLS), strict=False):
            x, y = np.asarray(entry.front).T
            traces.append(dots(entry.optimizer, x, y, look["color"], size=6, symbol=symbol))
        layout = axes("First objective (no unit)", "Second objective (no unit)", height=380)
        layout["yaxis"]["range"] = [true[:, 1].min() - 0.1, 1.6]
        yield Figure(f"Fronts on {function}", traces, layout, "Of each optimizer's median run.")


def contest_page(contest: Contest, entries: list[OptimizerRuns]) -> str:
    """Convergence plots, fronts and standings, as one HTML file."""
    table = standings(entries)
    chapters: dict[str, list[Section]] = {"One objective": [], "Two objectives": []}
    lead = [
        f"{contest.evaluations:,} evaluations by {contest.agents} agents in {contest.dimensions} dimensions, "
        f"from {contest.repeats} seeds."
    ]
    for function, own in table.groupby("function", sort=False):
        rivals = own[~own["optimizer"].isin([RANDOM, RANDOM_FRONT])]
        lead.append(
            f"On {function}, {own['optimizer'].iloc[0]} has the lowest median error; "
            f"{(rivals['against random'] == 'better').sum()} of {len(rivals)} beat random search significantly."
        )
        note = "" if function in ZDT else "Each seed moves the minimum to another place."
        note += " p is of the rank-sum test against random search, after Holm's correction."
        rows = as_text(own).drop(columns="function").to_dict("records")
        figures = _figures(function, [entry for entry in entries if entry.function == function])
        section = Section(function, [*figures, Table(f"Final error on {function}", rows, note)])
        chapters["Two objectives" if function in ZDT else "One objective"].append(section)
    filled = [Chapter(title, sections) for title, sections in chapters.items() if sections]
    return render("optimizers on test functions", filled, lead, [Code("Command", contest.command())])
