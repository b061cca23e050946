"""The models that each published system is compared with, as overrides of its recipe."""

from typing import Any

Overrides = dict[str, Any]

_NO_STAGES: Overrides = {
    "denoiser": "none",
    "decomposition": "none",
    "tuning": "none",
    "booster": "none",
    "blend": "none",
    "features.phase_space": False,
    "features.granules": False,
    "features.selection": False,
}


def alone(learner: str) -> Overrides:
    """The learner on the raw series, with no other stage."""
    return {**_NO_STAGES, "learner": learner}


def _rivals_of_ssa_tasma_vmd_scn() -> dict[str, Overrides]:
    rivals = {learner: alone(learner) for learner in ("scn", "gru", "lstm", "grnn")}
    for kernel in ("epanechnikov", "triangular"):
        rivals[f"scn-{kernel}"] = alone("scn") | {"intervals.kernel": kernel}
    plain_vmd = {"denoiser": "none", "tuning": "none"}
    rivals["emd-scn"] = plain_vmd | {"decomposition": "emd"}
    rivals["vmd-scn"] = plain_vmd | {"remainder": True}
    rivals["vmd-scn-no-remainder"] = plain_vmd | {"remainder": False}
    rivals["ssa-vmd-scn"] = {"tuning": "none"}
    rivals["ssa-sma-vmd-scn"] = {"tuning.decomposition.optimizer": "sma"}
    return rivals


def _rivals_of_noa_wt_bitcn_bigru() -> dict[str, Overrides]:
    learners = ("tcn", "gru", "tcn-gru", "bitcn", "bigru", "bitcn-bigru", "transformer")
    rivals = {learner: alone(learner) for learner in learners}
    # The paper's NOA-QRTransformer: only the network changes, and denoising, phase space and both searches stay.
    rivals["noa-wt-transformer"] = {"learner": "transformer"}
    return rivals


def _rivals_of_issa_otdbo_bitcn_bilstm() -> dict[str, Overrides]:
    also_boosted = ["bp", "tcn", "lstm", "bitcn", "bilstm", "tcn-lstm", "bitcn-bilstm"]
    also_boosted += ["cnn-bigru", "cnn-bilstm", "transformer", "svr"]
    rivals = {learner: alone(learner) for learner in [*also_boosted, "tft", "informer"]}
    rivals["no-adaboost"] = {"booster": "none"}
    for learner in also_boosted:
        rivals[f"{learner}-adaboost"] = alone(learner) | {"booster": "adaboost"}
    return rivals


def _rivals_of_cgt_bf() -> dict[str, Overrides]:
    learners = ("bilstm", "cnn-gru", "lstm-xgboost", "random-forest", "gru", "xgboost")
    return {learner: alone(learner) for learner in learners}


def _rivals_of_woa_cnn_bilstm() -> dict[str, Overrides]:
    learners = ("lstm", "bilstm", "cnn-lstm", "bp", "pso-bp", "wavelet-network", "bayesian-elm", "gan")
    rivals = {learner: alone(learner) for learner in learners}
    rivals["gnn"] = alone("gnn") | {"features.covariates": True}
    for structure in ("sc", "scp", "scmp", "mcp"):
        rivals[f"untuned-{structure}"] = {"tuning": "none", "learner.structure": structure}
    return rivals


RIVALS: dict[str, dict[str, Overrides]] = {
    "noa-wt-bitcn-bigru": _rivals_of_noa_wt_bitcn_bigru(),
    "ssa-tasma-vmd-scn": _rivals_of_ssa_tasma_vmd_scn(),
    "issa-otdbo-bitcn-bilstm": _rivals_of_issa_otdbo_bitcn_bilstm(),
    "cgt-bf": _rivals_of_cgt_bf(),
    "woa-cnn-bilstm": _rivals_of_woa_cnn_bilstm(),
}
GENERAL_RIVALS = {
    learner: alone(learner) | {"intervals": "conformal"}
    for learner in ("bp", "lstm", "gru", "random-forest", "xgboost")
}
"""For a model that comes from no paper."""
