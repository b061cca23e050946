"""What each paper claims, and the experiment that stands in for its own. ``claims.py`` runs these."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from wind import Site, demo
from wind.core.parts import Budget

Overrides = Mapping[str, Any]
SYSTEM = "The system"
"""The variant with every stage. It runs first, and the others take over its tuned settings."""

METRICS = {
    "mae": "MAE",
    "rmse": "RMSE",
    "mape": "MAPE, %",
    "width90": "90% width",
    "score90": "90% interval score",
    "cover90": "90% coverage",
    "cover95": "95% coverage",
    "rmse_4h": "RMSE to 4 h",
    "rmse_24h": "RMSE to 24 h",
}


@dataclass(frozen=True)
class Claim:
    """A figure of a paper."""

    text: str
    kind: Literal["error", "coverage", "gain"]
    metric: str
    paper: float | None
    """None where the paper's text gives the direction of a gain, and its table is lost."""
    over: str | None = None
    """For a gain, the variant whose error is cut by so many percent."""
    of: str = SYSTEM
    """The variant that the claim is about."""


@dataclass(frozen=True)
class Experiment:
    """One paper's experiment, on the closest real data that we have."""

    load: Callable[[Path], Site]
    """Gives the training and the test period, and nothing else."""
    target: str
    horizon: str
    test_start: str
    unit: str
    budget: Budget
    variants: Mapping[str, Overrides]
    claims: tuple[Claim, ...]
    metrics: tuple[str, ...]
    """The columns of the table of scores."""
    overrides: Overrides = field(default_factory=dict)
    """Where the run departs from its budget, in every protocol."""
    issue_every: str | None = None
    """By default every step."""
    scale: float = 1.0
    """Errors are divided by this, to give ``unit``."""
    preprocesses: bool = True
    """Whether there is a stage that could be run on the whole series."""


def _buoy(data: Path) -> Site:
    """January and February 2019, with the paper's first noise: a tenth of a normal draw of variance 0.2."""
    rows = pd.read_csv(data / "ndbc_46029_2019.txt", sep=r"\s+", skiprows=[1], na_values={"WSPD": [99.0]})
    parts = {"#YY": "year", "MM": "month", "DD": "day", "hh": "hour", "mm": "minute"}
    times = pd.to_datetime(rows[list(parts)].rename(columns=parts), utc=True)
    speed = pd.Series(rows["WSPD"].to_numpy(), times.dt.ceil("h").rename("time"))["2019-01":"2019-02"]
    noise = 0.1 * np.random.default_rng(0).normal(0, np.sqrt(0.2), len(speed))
    return Site((speed + noise).clip(lower=0).to_frame("wind_speed_ms").reset_index())


def _demo_speeds(file: Path, first_day: str, count: int) -> Site:
    """So many 10-minute wind speeds."""
    rows = pd.read_csv(file, usecols=["time", "wind_speed_ms"])
    return Site(rows[rows["time"] >= first_day].head(count))


def chinese_farm(data: Path, first: str, last: str, *, weather: bool) -> Site:
    """The farm's capacity is not published. It is taken as 49.5 MW, and twice that after its extension."""
    rows = pd.read_csv(data / "farm_15min_with_weather.csv.gz", parse_dates=["date"], index_col="date")[first:last]
    measured = pd.DataFrame({"power_kw": 1000 * rows["target"], "wind_speed_ms": rows["ture_w_speed"]})
    direction = np.radians(rows["pred_w_dir"])
    forecast = pd.DataFrame(
        {
            "u100": -rows["pred_w_speed"] * np.sin(direction),
            "v100": -rows["pred_w_speed"] * np.cos(direction),
            "temperature_c": rows["pred_temp"],
            "pressure_hpa": rows["pred_pressure"],
        }
    )
    return Site(
        measured.rename_axis("time").reset_index(),
        capacity_kw=49_500,
        capacity_changes={"2020-10-01": 99_000},
        weather=forecast.rename_axis("valid_time").reset_index() if weather else None,
    )


def _member_alone(name: str) -> Overrides:
    return {"blend": "none", "learner": name}


_TUNED_NETWORK = "Without ISSA and AdaBoost"
_PLAIN_NETWORK = "BiTCN-BiLSTM alone"

EXPERIMENTS = {
    "ssa-tasma-vmd-scn": Experiment(
        load=_buoy,
        target="wind_speed",
        horizon="1h",
        test_start="2019-02-20T03:00",
        unit="m/s",
        budget="paper",
        variants={
            SYSTEM: {},
            "SCN alone": {"denoiser": "none", "decomposition": "none"},
            "Without TASMA": {"tuning": "none"},
            "Without SSA": {"denoiser": "none"},
            "With a stronger SSA": {"denoiser.rank": 6},
        },
        claims=(
            Claim("90% interval narrower than a plain SCN's", "gain", "width90", 66.1, over="SCN alone"),
            Claim("90% interval score better than a plain SCN's", "gain", "score90", 66.5, over="SCN alone"),
            Claim("TASMA improves the interval score", "gain", "score90", None, over="Without TASMA"),
            Claim("SSA improves the interval score", "gain", "score90", None, over="Without SSA"),
        ),
        metrics=("mae", "width90", "score90", "cover90"),
    ),
    "noa-wt-bitcn-bigru": Experiment(
        load=lambda _: _demo_speeds(demo.TURBINE, "2015-03-01", 3312),
        target="wind_speed",
        horizon="10min",
        test_start="2015-03-19T09:30",
        unit="m/s",
        budget="paper",
        variants={
            SYSTEM: {},
            "Without NOA": {"tuning.learner": "none"},
            "Without the wavelet": {"denoiser": "none"},
            "Without phase space": {"features.phase_space": False},
        },
        claims=(
            Claim("NOA cuts the RMSE", "gain", "rmse", 47.2, over="Without NOA"),
            Claim("The wavelet cuts the RMSE", "gain", "rmse", 23.2, over="Without the wavelet"),
            Claim("Phase space cuts the RMSE", "gain", "rmse", 6.0, over="Without phase space"),
            Claim("Coverage of the 95% interval", "coverage", "cover95", 97.2),
        ),
        metrics=("mae", "rmse", "cover95"),
    ),
    "issa-otdbo-bitcn-bilstm": Experiment(
        load=lambda data: chinese_farm(data, "2020-03", "2020-03", weather=False),
        target="power",
        horizon="45min",
        test_start="2020-03-25T19:00",
        unit="MW",
        scale=1000,
        budget="quick",
        overrides={"learner.epochs": 20, "learner.batch_size": 128, "learner.decay_every": 15},
        variants={
            SYSTEM: {},
            "Without AdaBoost": {"booster": "none"},
            _TUNED_NETWORK: {"decomposition": "none", "booster": "none"},
            _PLAIN_NETWORK: {"decomposition": "none", "booster": "none", "tuning": "none"},
        },
        claims=(
            # From the paper's Table 4, for March: the sums of the MAEs at one, two and three steps.
            Claim("MAE lower than a plain BiTCN-BiLSTM's", "gain", "mae", 36.8, over=_PLAIN_NETWORK),
            Claim("ISSA cuts the MAE", "gain", "mae", 17.2, over=_TUNED_NETWORK, of="Without AdaBoost"),
            Claim("OTDBO cuts the MAE", "gain", "mae", 5.8, over=_PLAIN_NETWORK, of=_TUNED_NETWORK),
            Claim("AdaBoost cuts the MAE", "gain", "mae", 18.9, over="Without AdaBoost"),
        ),
        metrics=("mae", "rmse"),
    ),
    "cgt-bf": Experiment(
        load=lambda _: _demo_speeds(demo.FARM, "2014-01-02", 1215),
        target="wind_speed",
        horizon="10min",
        test_start="2014-01-08T17:50",
        unit="m/s",
        budget="paper",
        variants={
            SYSTEM: {},
            "BiLSTM alone": _member_alone("bilstm"),
            "MODA for IMOSFO": {"blend.optimizer": "moda"},
        },
        claims=(
            Claim("MAPE, %", "error", "mape", 3.91),
            Claim("MAPE lower than the best single learner's, BiLSTM", "gain", "mape", 6.5, over="BiLSTM alone"),
            Claim("MAPE lower than with the best rival optimizer, MODA", "gain", "mape", 3.4, over="MODA for IMOSFO"),
            Claim("Coverage of the 95% interval", "coverage", "cover95", 90.1),
        ),
        metrics=("mape", "rmse", "cover95"),
    ),
    "woa-cnn-bilstm": Experiment(
        load=lambda data: chinese_farm(data, "2020-01", "2021-05", weather=True),
        target="power",
        horizon="72h",
        test_start="2021-01-01",
        issue_every="24h",
        unit="% of capacity",
        scale=990,
        budget="quick",
        overrides={"backups": False},
        preprocesses=False,
        variants={
            SYSTEM: {},
            "Without WOA": {"tuning": "none"},
            "CNN-LSTM": {"tuning": "none", "learner": "cnn-lstm"},
        },
        claims=(
            Claim("RMSE over 72 hours, % of capacity", "error", "rmse", 5.13),
            Claim("WOA cuts the RMSE", "gain", "rmse", 14.8, over="Without WOA"),
            Claim("RMSE lower than the best rival's, CNN-LSTM", "gain", "rmse", 19.5, over="CNN-LSTM"),
            Claim("Coverage of the 95% interval", "coverage", "cover95", 95.5),
        ),
        metrics=("rmse_4h", "rmse_24h", "rmse", "cover95"),
    ),
}
