"""The section on a site's measurements."""

from collections.abc import Iterator

from wind.core.schema import DENSITY, HUMIDITY, POWER, PRESSURE, SPEED, TEMPERATURE
from wind.evaluate.profile import FLAGS
from wind.evaluate.results import MEASURED
from wind.evaluate.summary import number
from wind.report.elements import INK, PALE, PALETTE, Block, Figure, Section, Table, Text, axes, dots, pack
from wind.report.error_sections import KS_NOTE, qq_plot, shape_cells
from wind.report.run_tables import SiteTables

_MEANINGS = {
    "impossible": "impossible value",
    "frozen": "frozen sensor",
    "stop": "stop in good wind",
    "outlier": "off the power curve",
    "gap": "gap",
    "filled": "short gap, filled for the inputs",
    "excluded": "curtailment or outage",
}
_SYMBOLS = ("x", "square", "triangle-up", "diamond", "cross")
_COLUMNS = {
    POWER: "power",
    SPEED: "speed",
    "from_east": "from east",
    "from_north": "from north",
    TEMPERATURE: "temperature",
    PRESSURE: "pressure",
    HUMIDITY: "humidity",
    DENSITY: "air density",
}
_DIVERGING = [[0, PALETTE[1]], [0.5, "#ffffff"], [1, PALETTE[0]]]


def _quality(site: SiteTables) -> Iterator[Block]:
    months = site.table("quality")
    total = months["rows"].sum()
    yield Text(
        f"The training and test periods hold {total:,} steps of {site.facts['step']}. Flags delete nothing, and "
        "scores use the values as measured."
    )
    rows = [
        {
            "flag": meaning,
            "rows": f"{months[flag].sum():,}",
            "share": number(100 * months[flag].sum() / total, 2, unit="%"),
        }
        for flag, meaning in _MEANINGS.items()
    ]
    yield Table("Data quality", rows)
    curve = site.table("power_curve")
    if len(curve):
        sound = curve[curve["flag"] == "sound"]
        traces = [dots("not flagged", sound[SPEED], sound[POWER], PALE, size=3)]
        for flag, color, symbol in zip(FLAGS, PALETTE, _SYMBOLS, strict=False):
            if len(points := curve[curve["flag"] == flag]):
                traces.append(dots(_MEANINGS[flag], points[SPEED], points[POWER], color, symbol=symbol, size=5))
        reach = {"range": [0, 1.1 * sound[SPEED].max()]} if len(sound) else {}
        note = "A sample, in which flagged points are more common than in the data."
        yield Figure("Power curve", traces, axes("Wind speed (m/s)", "Power (kW)", xaxis=reach), note)
    traces = [
        {"type": "bar", "name": _MEANINGS[flag], "x": list(months["month"]), "marker": {"color": color}}
        | {"y": pack(100 * months[flag] / months["rows"])}
        for flag, color in zip(FLAGS, PALETTE, strict=False)
    ]
    yield Figure(
        "Flags by month", traces, axes("Month", "Rows flagged (%)", xaxis={"type": "category"}, barmode="stack")
    )


def _correlations(site: SiteTables) -> Iterator[Block]:
    table = site.table("correlations")
    for season, rows in table.groupby("season", sort=False) if len(table) else ():
        order = [column for column in _COLUMNS if column in set(rows["first"])]
        matrix = rows.pivot(index="first", columns="second", values="correlation").loc[order, order].round(2)
        names = [_COLUMNS[column] for column in order]
        values = matrix.astype(object).where(matrix.notna(), None)
        trace = {"type": "heatmap", "x": names, "y": names, "z": values.to_numpy().tolist(), "zmin": -1, "zmax": 1}
        trace |= {"colorscale": _DIVERGING, "texttemplate": "%{z:.2f}", "colorbar": {"thickness": 12}}
        layout = axes(
            "", "", xaxis={"showgrid": False, "tickangle": -25}, yaxis={"autorange": "reversed", "showgrid": False}
        )
        note = "Pearson's r."
        if "from_east" in order:
            note += " The wind's direction enters as its sine and cosine."
        yield Figure(f"Correlation heat map: {season}", [trace], layout, note)


def _distribution(site: SiteTables) -> Iterator[Block]:
    for moments in site.table("moments", model=MEASURED).to_dict("records"):
        shapes = site.table("shapes", model=MEASURED)
        density = shapes[shapes["kind"] == "density"]
        trace = {"type": "bar", "x": pack(density["x"]), "y": pack(density["y"]), "marker": {"color": PALETTE[0]}}
        yield Figure("Density of the measurements", [trace], axes(site.quantity, f"Density (per {site.unit})"))
        yield qq_plot("QQ plot of the measurements", {"measured": shapes}, site.unit)
        row = {
            f"{name} ({site.unit})": number(moments[column]) for name, column in (("mean", "mean"), ("spread", "std"))
        }
        yield Table("Normality of the measurements", [row | shape_cells(moments)], KS_NOTE, labels=0)


def _chaos(site: SiteTables) -> Iterator[Block]:
    table = site.table("chaos")
    if table.empty:
        return
    rows = table[table["model"] == table["model"].iloc[0]]
    real = rows[~rows["surrogate"]].iloc[0]
    others = rows.loc[rows["surrogate"], "exponent"]
    if real["exponent"] < others.min() or real["exponent"] > others.max():
        finding = "lies outside theirs, so the series is unlike linear Gaussian noise. That alone does not show chaos"
    else:
        finding = "does not stand out from theirs, so it is no evidence of chaos"
    note = (
        f"The C-C method gave a delay of {real['delay']} steps and a dimension of {real['dimension']}. Surrogates are "
        f"noise with the same spectrum; {(others > 0).sum()} of {len(others)} have a positive exponent too. "
        f"The series' exponent, {number(real['exponent'], 4)}, {finding}."
    )
    traces = [
        dots("surrogates", others, [0] * len(others), INK, size=9, opacity=0.4),
        dots("measured series", [real["exponent"]], [0], PALETTE[1], size=15, opacity=1, symbol="diamond"),
    ]
    layout = axes("Largest Lyapunov exponent (nats per step)", "", yaxis={"visible": False}, height=190)
    yield Figure("Delay, dimension and Lyapunov exponent", traces, layout, note, wide=True)


def data(site: SiteTables) -> Section:
    """Data quality, the power curve, the correlations, the distribution and the phase space."""
    return Section("Data", [*_quality(site), *_correlations(site), *_distribution(site), *_chaos(site)])
