"""The five published systems: each one's preset, and the departures that lie between it and its paper."""

from collections.abc import Collection
from dataclasses import dataclass

from wind.core.parts import per_budget
from wind.recipes.overrides import RecipeData, apply


@dataclass(frozen=True)
class Departure:
    """One way in which a preset improves on its paper."""

    name: str
    undo: RecipeData
    """The overrides that go back to what the paper does."""


@dataclass(frozen=True)
class System:
    """A published system."""

    summary: str
    preset: RecipeData
    departures: tuple[Departure, ...]
    """In the order in which the departures study adds them."""

    @property
    def departure_names(self) -> list[str]:
        return [departure.name for departure in self.departures]

    def with_departures(self, kept: Collection[str]) -> RecipeData:
        """The paper's system with only the departures that are named in ``kept``."""
        overrides: RecipeData = {}
        for departure in self.departures:
            if departure.name not in kept:
                overrides |= departure.undo
        return apply(self.preset, overrides)


def _range(low: object, high: object, *, log: bool = False, integer: bool = False) -> RecipeData:
    return {"low": low, "high": high, "log": log, "integer": integer}


# Departures that several systems share. docs/methods.md explains each.
CHANGES = Departure("changes", {"features.changes": False})
RAW_LAGS = Departure("raw-lags", {"features.raw_lags": False})
EARLY_STOPPING = Departure("early-stopping", {"early_stopping": False})
EXTRA_LEADS = Departure("extra-leads", {"extra_leads": False})
JOINT_REFIT = Departure("joint-refit", {"joint": False})
ALL_ERRORS = Departure("all-errors", {"error_block": "calibration"})
INTERVALS_BY_LEVEL = Departure("intervals-by-level", {"intervals.by_level": False})
INTERVALS_BY_GUSTINESS = Departure("intervals-by-gustiness", {"intervals.by_gustiness": False})
ADAPTATION = Departure("adaptation", {"adaptive": False, "widening": False})
"""Every system's last departure."""

SSA_TASMA_VMD_SCN = System(
    "SSA denoising, VMD tuned by TASMA, a stochastic configuration network per mode, KDE intervals",
    {
        # The paper's rank is lost. Half of the 24 eigentriples forecast better than a quarter, on three sites.
        "denoiser": {"kind": "ssa", "rank": 12},
        "decomposition": {"kind": "vmd"},
        "learner": {"kind": "scn"},
        "joint": True,
        "tuning": {
            "decomposition": {
                "optimizer": "tasma",
                "agents": per_budget(8, 10, 10),
                "iterations": per_budget(6, 10, 15),
                "fitness": "entropy",
            }
        },
        "intervals": {"kind": "kde", "by_gustiness": True},
        "error_block": "whole",
    },
    (
        Departure("remainder", {"remainder": False}),
        CHANGES,
        RAW_LAGS,
        # The paper's output weights are plain least squares. This penalty only keeps the equations solvable.
        Departure("regularisation", {"early_stopping": False, "learner.shrink": [1], "learner.l2": 1e-9}),
        JOINT_REFIT,
        Departure("all-errors", {"error_block": "fit"}),
        INTERVALS_BY_LEVEL,
        INTERVALS_BY_GUSTINESS,
        EXTRA_LEADS,
        ADAPTATION,
    ),
)

NOA_WT_BITCN_BIGRU = System(
    "Wavelet denoising, phase space and a quantile BiTCN-BiGRU, tuned by NOA (Xu, Ma and Huang 2025)",
    {
        "denoiser": {"kind": "wavelet"},
        "features": {"phase_space": True, "gustiness": True},
        "learner": {"kind": "bitcn-bigru"},
        "tuning": {
            "denoiser": {
                "optimizer": "noa",
                "agents": per_budget(15, 20, 30),
                "iterations": per_budget(6, 8, 10),
                "fitness": "snr",
            },
            "learner": {
                "optimizer": "noa",
                "agents": per_budget(3, 4, 5),
                "iterations": per_budget(1, 3, 5),
                "space": {
                    "learning_rate": _range(0.001, 0.1, log=True),
                    "units": _range(3, 18, integer=True),
                    "filters": _range(1, 10, integer=True),
                    "l2": _range(1e-5, 0.01, log=True),
                },
            },
        },
        "intervals": {"kind": "quantile"},
        "error_block": "whole",
    },
    (
        CHANGES,
        RAW_LAGS,
        Departure("gustiness", {"features.gustiness": False}),
        Departure("second-block", {"learner.blocks": 1}),
        EARLY_STOPPING,
        Departure("pinball-fitness", {"tuning.learner.fitness": "rmse"}),
        Departure("conformal-quantiles", {"intervals.conformalize": False, "error_block": "calibration"}),
        EXTRA_LEADS,
        ADAPTATION,
    ),
)

ISSA_OTDBO_BITCN_BILSTM = System(
    "DBSCAN, input selection, adaptive SSA, a BiTCN-BiLSTM per component, OTDBO, AdaBoost (Mai et al. 2025)",
    {
        "cleaning": {"mask": True},
        "features": {"covariates": True, "selection": True},
        "decomposition": {"kind": "adaptive-ssa"},
        "learner": {"kind": "bitcn-bilstm"},
        "booster": {"kind": "adaboost"},
        "joint": True,
        "tuning": {
            "learner": {
                "optimizer": "otdbo",
                "agents": per_budget(4, 8, 30),
                "iterations": per_budget(1, 3, 10),
                "space": {
                    "learning_rate": _range(0.001, per_budget(0.03, 0.03, 0.3), log=True),
                    "units": _range(10, per_budget(16, 48, 150), integer=True),
                    "filters": _range(per_budget(4, 8, 20), per_budget(8, 32, 120), integer=True),
                    "l2": _range(1e-4, 0.005, log=True),
                },
            }
        },
        "intervals": {"kind": "conformal", "by_level": True, "by_gustiness": True},
        "error_block": "whole",
    },
    (
        # The paper has a component for every eigentriple. The smaller budgets leave the last ones in the remainder.
        Departure(
            "grouped-components", {"decomposition.grouping": "single", "decomposition.modes": per_budget(3, 5, 47)}
        ),
        CHANGES,
        RAW_LAGS,
        EARLY_STOPPING,
        Departure("validated-correction", {"booster.validated": False}),
        JOINT_REFIT,
        ALL_ERRORS,
        INTERVALS_BY_LEVEL,
        INTERVALS_BY_GUSTINESS,
        EXTRA_LEADS,
        ADAPTATION,
    ),
)

CGT_BF = System(
    "Fuzzy granules into BiLSTM, CNN-GRU, LSTM-XGBoost and a random forest, blended by IMOSFO (Geng et al.)",
    {
        "features": {"granules": True},
        "blend": {
            "members": {
                "bilstm": {"learner": {"kind": "bilstm"}},
                "cnn-gru": {"learner": {"kind": "cnn-gru"}},
                "lstm-xgboost": {"learner": {"kind": "lstm-xgboost"}},
                "random-forest": {"learner": {"kind": "random-forest"}},
            },
            "method": "pareto",
            "optimizer": {
                "optimizer": "imosfo",
                "agents": per_budget(20, 50, 100),
                "iterations": per_budget(15, 40, 100),
            },
        },
        "intervals": {"kind": "kde", "by_gustiness": True},
        "error_block": "whole",
    },
    (
        CHANGES,
        Departure(
            "regularisation",
            {
                "early_stopping": False,
                "blend.members.lstm-xgboost.learner.shrink": [1],
                "blend.members.random-forest.learner.shrink": [1],
            },
        ),
        ALL_ERRORS,
        INTERVALS_BY_LEVEL,
        INTERVALS_BY_GUSTINESS,
        EXTRA_LEADS,
        ADAPTATION,
    ),
)

WOA_CNN_BILSTM = System(
    "Forecast weather into a multi-scale CNN-BiLSTM tuned by WOA, KDE intervals (Zhang et al. 2024)",
    {
        "features": {"weather": True, "clock": True},
        "learner": {"kind": "cnn-bilstm", "structure": "mcp", "l2": 0.001},
        "refit": True,
        "tuning": {
            "learner": {
                "optimizer": "woa",
                "agents": per_budget(3, 6, 10),
                "iterations": per_budget(1, 3, 10),
                "space": {
                    "units": _range(8, per_budget(24, 64, 200), integer=True),
                    "learning_rate": _range(0.001, 0.03, log=True),
                    "l2": _range(1e-4, 0.01, log=True),
                },
            }
        },
        "intervals": {"kind": "kde", "by_gustiness": True},
        "error_block": "whole",
    },
    (
        RAW_LAGS,
        CHANGES,
        Departure("time-of-day", {"features.clock": False}),
        EARLY_STOPPING,
        Departure("refit", {"refit": False}),
        ALL_ERRORS,
        INTERVALS_BY_LEVEL,
        INTERVALS_BY_GUSTINESS,
        EXTRA_LEADS,
        ADAPTATION,
    ),
)

SYSTEMS = {
    "ssa-tasma-vmd-scn": SSA_TASMA_VMD_SCN,
    "noa-wt-bitcn-bigru": NOA_WT_BITCN_BIGRU,
    "issa-otdbo-bitcn-bilstm": ISSA_OTDBO_BITCN_BILSTM,
    "cgt-bf": CGT_BF,
    "woa-cnn-bilstm": WOA_CNN_BILSTM,
}
