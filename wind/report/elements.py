"""What a report is made of. Text is plain everywhere: the template escapes it, and so do the figures."""

import base64
import html
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""Okabe and Ito's colours, which stay apart under colour blindness. Lines differ in dash as well."""
INK = "#1c2430"
GREY = "#6b7480"
PALE = "#aab2bd"
_MOST_LEGEND_ROWS = 12
Trace = dict[str, Any]


@dataclass(frozen=True)
class Text:
    text: str
    kind: ClassVar = "text"


@dataclass(frozen=True)
class Code:
    title: str
    text: str
    folded: bool = False
    kind: ClassVar = "code"


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Mapping[str, object]]
    note: str = ""
    folded: bool = False
    labels: int = 1
    """How many columns on the left hold words, not numbers."""
    kind: ClassVar = "table"

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows for column in row))


@dataclass(frozen=True)
class Figure:
    title: str
    traces: Sequence[Trace]
    layout: Mapping[str, Any]
    note: str = ""
    wide: bool = False
    kind: ClassVar = "figure"

    @property
    def height(self) -> int:
        """In pixels, with room for the rows that the legend is likely to take."""
        names = [trace.get("name", "") for trace in self.traces if trace.get("showlegend", True)]
        columns = max(1, (1000 if self.wide else 450) // (55 + 7 * max(map(len, names), default=0)))
        rows = math.ceil(len(names) / columns) if self.layout.get("showlegend", True) else 0
        return self.layout.get("height", 320) + 19 * min(max(rows - 1, 0), _MOST_LEGEND_ROWS)

    @property
    def spec(self) -> dict[str, Any]:
        return {"data": self.traces, "layout": {**self.layout, "height": self.height}}


Block = Text | Code | Table | Figure


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)


def label(text: object) -> str:
    """``text`` for use inside a figure, where plotly would otherwise read tags in it."""
    return html.escape(str(text), quote=False)


def pack(values: Any) -> dict[str, str]:
    """Numbers in plotly's compact form. NaN makes a gap."""
    return {"dtype": "f4", "bdata": base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()}


def axes(x: str, y: str, **layout: Any) -> dict[str, Any]:
    """A layout with these axis titles; ``xaxis`` and ``yaxis`` add to them."""
    titled = {
        name: {"title": {"text": label(title)}} | layout.pop(name, {}) for name, title in (("xaxis", x), ("yaxis", y))
    }
    return titled | layout


def line(name: object, x: Any, y: Any, **style: Any) -> Trace:
    """A line, or a marker where there is only one point."""
    mode = "lines" if len(x) > 1 else "markers"
    return {"type": "scatter", "mode": mode, "name": label(name), "x": pack(x), "y": pack(y)} | style


def dots(name: object, x: Any, y: Any, color: str, **marker: Any) -> Trace:
    """Markers."""
    return line(name, x, y, mode="markers", marker={"color": color, "size": 4, "opacity": 0.6} | marker)


def bars(name: object, names: Iterable[object], values: Any, color: str, **style: Any) -> Trace:
    """Horizontal bars; their layout is ``bar_axes``."""
    trace = {"type": "bar", "orientation": "h", "name": label(name), "y": list(map(label, names)), "x": pack(values)}
    return trace | {"marker": {"color": color}} | style


def bar_axes(x: str, count: int) -> dict[str, Any]:
    """A layout for ``count`` rows of bars, the first on top."""
    yaxis = {"type": "category", "autorange": "reversed", "dtick": 1, "showgrid": False}
    return axes(x, "", yaxis=yaxis, height=max(200, 110 + 22 * count))


def guide(level: float) -> dict[str, Any]:
    """A dashed level across a figure."""
    stroke = {"color": INK, "width": 1, "dash": "dash"}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level, "line": stroke}


def stroke(index: int) -> dict[str, Any]:
    """The look of the ``index``-th line of a figure."""
    dashes = ("solid", "dash", "dashdot", "longdash", "longdashdot")
    turn, place = divmod(index, len(PALETTE))
    return {"color": PALETTE[place], "dash": dashes[(turn + place // 3) % len(dashes)], "width": 2}
