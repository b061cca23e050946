"""The probabilities of ramps beside how often they came."""

from wind.evaluate.summary import number, percent
from wind.report.elements import GREY, Figure, Section, Table, axes, line, stroke
from wind.report.run_tables import Panel

FEWEST_ROWS = 20


def ramps(panel: Panel) -> Section:
    """Every model's Brier skill, and the featured one's reliability."""
    scores = panel.table("ramps")
    if scores.empty:
        return Section("Ramps")
    definition = panel.site.options["ramps"]
    rows = [
        {
            "model": row["model"],
            "ramp": row["direction"],
            "observed": percent(row["observed"]),
            "mean probability": percent(row["forecast"]),
            "Brier score": number(row["brier"], 4),
            "Brier skill": percent(row["skill"], signed=True),
            "rows": f"{row['rows']:,}",
        }
        for row in scores.to_dict("records")
    ]
    note = (
        f"A ramp is a change of at least {100 * definition['size']:g}% of capacity over the {definition['window']} up "
        "to the valid time. Skill is over always forecasting the observed rate."
    )
    classes = panel.table("ramp_reliability", model=panel.featured)
    traces = [line("perfect", [0, 100], [0, 100], line={"color": GREY, "dash": "dot", "width": 1})]
    for index, (direction, own) in enumerate(classes[classes["rows"] >= FEWEST_ROWS].groupby("direction", sort=False)):
        counts = [f"{count:,} rows" for count in own["rows"]]
        look = {"mode": "lines+markers", "line": stroke(index), "text": counts}
        traces.append(line(f"ramp {direction}", own["forecast"], own["observed"], **look))
    figure = Figure(
        f"Reliability of the ramp probabilities of {panel.featured}",
        traces,
        axes("Forecast probability (%)", "Observed (%)"),
        f"On the diagonal, ramps come as often as they are forecast. Each point has {FEWEST_ROWS} rows or more.",
    )
    return Section("Ramps", [Table("Ramp probabilities", rows, note, labels=2), figure])
