"""The named recipes, and the way from a name and overrides to a checked ``Recipe``."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from wind.core.errors import ConfigError, unknown
from wind.core.parts import BUDGETS, Budget, per_budget
from wind.optimize import OPTIMIZERS, PARETO_OPTIMIZERS
from wind.recipes import auto
from wind.recipes.overrides import Data, apply, complete
from wind.recipes.recipe import STAGES, Recipe


@dataclass(frozen=True)
class Preset:
    summary: str
    data: Data


def _search(optimizer: str, agents: tuple[int, ...], iterations: tuple[int, ...], **rest: Any) -> Data:
    """``agents`` and ``iterations`` are for the quick, standard and paper budgets."""
    return {"optimizer": optimizer, "agents": per_budget(*agents), "iterations": per_budget(*iterations), **rest}


def _log(low: float, high: Any) -> Data:
    return {"low": low, "high": high, "log": True}


def _whole(low: Any, high: Any) -> Data:
    return {"low": low, "high": high, "integer": True}


PRESETS: dict[str, Preset] = {
    **{name: Preset(*entry) for name, entry in auto.PRESETS.items()},
    "persistence": Preset(
        "The latest value, with the quantiles of past changes",
        {"learner": {"kind": "persistence"}, "intervals": {"kind": "empirical"}, "adaptive": False},
    ),
    "climatology": Preset(
        "The mean and the quantiles of all past values",
        {
            "features": {"history": False},
            "learner": {"kind": "climatology"},
            "intervals": {"kind": "empirical"},
            "adaptive": False,
        },
    ),
    "linear": Preset("Ridge regression on recent lags, with conformal intervals", {"learner": {"kind": "ridge"}}),
    "ssa-tasma-vmd-scn": Preset(
        "SSA denoising, VMD tuned by TASMA, a stochastic configuration network per mode, KDE intervals",
        {
            "denoiser": {"kind": "ssa"},
            "decomposition": {"kind": "vmd"},
            "learner": {"kind": "scn"},
            "joint": True,
            "tuning": {"decomposition": _search("tasma", (8, 10, 10), (6, 10, 15), fitness="entropy")},
            "intervals": {"kind": "kde"},
        },
    ),
    "noa-wt-bitcn-bigru": Preset(
        "Wavelet denoising, phase space and a quantile BiTCN-BiGRU, tuned by NOA (Xu, Ma and Huang 2025)",
        {
            "denoiser": {"kind": "wavelet"},
            "features": {"phase_space": True},
            "learner": {"kind": "bitcn-bigru"},
            "tuning": {
                "denoiser": _search("noa", (15, 20, 30), (6, 8, 10), fitness="snr"),
                "learner": _search(
                    "noa",
                    (3, 4, 5),
                    (1, 3, 5),
                    space={
                        "learning_rate": _log(0.001, 0.1),
                        "units": _whole(3, 18),
                        "filters": _whole(1, 10),
                        "l2": _log(1e-5, 0.01),
                    },
                ),
            },
            "intervals": {"kind": "quantile"},
        },
    ),
    "issa-otdbo-bitcn-bilstm": Preset(
        "DBSCAN, input selection, adaptive SSA, a BiTCN-BiLSTM per component, OTDBO, AdaBoost (Mai et al. 2025)",
        {
            "cleaning": {"mask": True},
            "features": {"covariates": True, "selection": True},
            "decomposition": {"kind": "adaptive-ssa"},
            "learner": {"kind": "bitcn-bilstm"},
            "booster": {"kind": "adaboost"},
            "joint": True,
            "intervals": {"kind": "conformal", "by_level": True},
            "tuning": {
                "learner": _search(
                    "otdbo",
                    (4, 8, 30),
                    (1, 3, 10),
                    space={
                        "learning_rate": _log(0.001, per_budget(0.03, 0.03, 0.3)),
                        "units": _whole(10, per_budget(16, 48, 150)),
                        "filters": _whole(per_budget(4, 8, 20), per_budget(8, 32, 120)),
                        "l2": _log(1e-4, 0.005),
                    },
                )
            },
        },
    ),
    "cgt-bf": Preset(
        "Fuzzy granules into BiLSTM, CNN-GRU, LSTM-XGBoost and a random forest, blended by IMOSFO (Geng et al.)",
        {
            "features": {"granules": True},
            "blend": {
                "members": {
                    kind: {"learner": {"kind": kind}} for kind in ("bilstm", "cnn-gru", "lstm-xgboost", "random-forest")
                },
                "method": "pareto",
                "optimizer": _search("imosfo", (20, 50, 100), (15, 40, 100)),
            },
            "intervals": {"kind": "kde"},
        },
    ),
    "woa-cnn-bilstm": Preset(
        "Forecast weather into a multi-scale CNN-BiLSTM tuned by WOA, KDE intervals (Zhang et al. 2024)",
        {
            "features": {"weather": True, "clock": True},
            "learner": {"kind": "cnn-bilstm", "structure": "mcp", "l2": 0.001},
            "refit": True,
            "tuning": {
                "learner": _search(
                    "woa",
                    (3, 6, 10),
                    (1, 3, 10),
                    space={
                        "units": _whole(8, per_budget(24, 64, 200)),
                        "learning_rate": _log(0.001, 0.03),
                        "l2": _log(1e-4, 0.01),
                    },
                )
            },
            "intervals": {"kind": "kde"},
        },
    ),
}


def _data(name: str, custom: Mapping[str, Mapping[str, Any]], within: tuple[str, ...] = ()) -> Data:
    if name in within:
        raise ConfigError(f"The recipe '{name}' is built from itself ({' > '.join((*within, name))}); rename one.")
    if name in custom:
        changes = dict(custom[name])
        base = _data(str(changes.pop("base")), custom, (*within, name)) if "base" in changes else {}
        return apply(base, changes, lambda member: _data(member, custom, (*within, name)))
    if name not in PRESETS:
        raise unknown("model", name, [*PRESETS, *custom])
    return deepcopy(PRESETS[name].data)


def resolve(
    name: str,
    budget: Budget = "standard",
    overrides: Mapping[str, Any] | None = None,
    custom: Mapping[str, Mapping[str, Any]] | None = None,
) -> Recipe:
    """A preset, or one of the ``custom`` recipes, with ``overrides`` applied; refused if it cannot work."""
    if budget not in BUDGETS:
        raise unknown("budget", budget, BUDGETS)
    recipes = custom or {}
    data = _data(name, recipes)
    try:
        return Recipe.parse(complete(apply(data, overrides or {}, lambda member: _data(str(member), recipes))), budget)
    except ConfigError as error:
        raise ConfigError(f"Model '{name}': {error}") from None


def catalogue() -> dict[str, dict[str, str]]:
    """Every kind of part with a line about it, by the recipe key that takes it."""
    registries = {**STAGES, "tuning.STAGE.optimizer": OPTIMIZERS, "blend.optimizer": PARETO_OPTIMIZERS}
    parts = {key: {kind: entry.summary for kind, entry in found.entries.items()} for key, found in registries.items()}
    parts["decomposition"]["ga-vmd"] = "VMD with its mode count and penalty tuned by a genetic algorithm"
    return parts
