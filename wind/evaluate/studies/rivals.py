"""The models that each published system is compared with, as changes to its recipe."""

from typing import Any

Changes = dict[str, Any]

_BARE: Changes = {"denoiser": "none", "decomposition": "none", "tuning": "none", "booster": "none"}
_NO_FEATURES: Changes = {"features.phase_space": False, "features.granules": False, "features.selection": False}


def _alone(*learners: str, **changes: Any) -> dict[str, Changes]:
    """Each learner on the raw series, with no other stage."""
    return {kind: {**_BARE, **_NO_FEATURES, "blend": "none", "learner": kind, **changes} for kind in learners}


_MAI = (
    *("bp", "tcn", "lstm", "bitcn", "bilstm", "tcn-lstm", "bitcn-bilstm"),
    *("cnn-bigru", "cnn-bilstm", "transformer", "svr"),
)
_UNDENOISED: Changes = {"denoiser": "none", "tuning": "none"}

RIVALS: dict[str, dict[str, Changes]] = {
    "noa-wt-bitcn-bigru": {
        **_alone("tcn", "gru", "tcn-gru", "bitcn", "bigru", "bitcn-bigru", "transformer", intervals="quantile"),
        # The paper's NOA-QRTransformer: only the network changes, and denoising, phase space and both searches stay.
        "noa-wt-transformer": {"learner": "transformer"},
    },
    "ssa-tasma-vmd-scn": {
        **_alone("scn", "gru", "lstm", "grnn"),
        **{
            f"scn-{kernel}": _alone("scn")["scn"] | {"intervals": "kde", "intervals.kernel": kernel}
            for kernel in ("epanechnikov", "triangular")
        },
        "emd-scn": {**_UNDENOISED, "decomposition": "emd"},
        "vmd-scn": _UNDENOISED,
        "vmd-scn-no-remainder": {**_UNDENOISED, "remainder": False},
        "ssa-vmd-scn": {"tuning": "none"},
        "ssa-sma-vmd-scn": {"tuning.decomposition.optimizer": "sma"},
    },
    "issa-otdbo-bitcn-bilstm": {
        **_alone(*_MAI, "tft", "informer"),
        "no-adaboost": {"booster": "none"},
        **{f"{kind}-adaboost": changes for kind, changes in _alone(*_MAI, booster="adaboost").items()},
    },
    "cgt-bf": _alone("bilstm", "cnn-gru", "lstm-xgboost", "random-forest", "gru", "xgboost"),
    "woa-cnn-bilstm": {
        **_alone("lstm", "bilstm", "cnn-lstm", "bp", "pso-bp", "wavelet-network", "bayesian-elm", "gan"),
        **_alone("gnn", **{"features.covariates": True}),
        **{
            f"untuned-{structure}": {"tuning": "none", "learner.structure": structure}
            for structure in ("sc", "scp", "scmp", "mcp")
        },
    },
}
GENERAL_RIVALS = _alone("bp", "lstm", "gru", "random-forest", "xgboost", intervals="conformal")
"""For a model that comes from no paper."""
