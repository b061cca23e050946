"""Chronos-2 (Ansari et al. 2025) as a learner that needs no training. Importing this loads neither it nor torch."""

import hashlib
import json
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field

from wind.core.errors import ConfigError, ModelError, install_advice
from wind.core.quantiles import normal_scores, read
from wind.core.state import Array, State
from wind.core.work import Device
from wind.models.base import FitContext, Inputs, Learner, Samples

if TYPE_CHECKING:
    from chronos import Chronos2Model

CONFIG = "config.json"
WEIGHTS = "model.safetensors"
"""The only files that are fetched or read. Neither can hold code."""
_ONE_USER = Lock()


class WeightsError(ModelError):
    """A pretrained model's weights cannot be had, or are not the ones that were recorded."""


def _from_hub(name: str, revision: str | None) -> Path:
    """The snapshot's folder, which is named after its commit. The network is asked only for what the cache lacks."""
    from huggingface_hub import hf_hub_download

    def fetch(file: str, revision: str | None) -> Path:
        try:
            return Path(hf_hub_download(name, file, revision=revision, local_files_only=True))
        except FileNotFoundError:
            return Path(hf_hub_download(name, file, revision=revision))

    return fetch(WEIGHTS, fetch(CONFIG, revision).parent.name).parent


@lru_cache(maxsize=8)
def _digest(file: Path, _changed: int) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()[:20]


def _locate(name: str, revision: str | None) -> tuple[Path, str]:
    """The folder with the weights, and their revision: the hub's commit, or a digest of a folder's files."""
    folder = Path(name).expanduser()
    try:
        if not (folder.is_dir() or folder.is_absolute() or name.startswith(".")):
            return (folder := _from_hub(name, revision)), folder.name
        found = "".join(_digest(folder / file, (folder / file).stat().st_mtime_ns) for file in (CONFIG, WEIGHTS))
    except Exception as error:  # noqa: BLE001  The hub's client raises its own errors and its HTTP library's.
        reason = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
        raise WeightsError(
            f"The weights of '{name}' cannot be had ({reason}); check the name and the way to the hub, "
            f"or set the learner's model to a folder with {CONFIG} and {WEIGHTS}."
        ) from None
    if revision not in (None, found):
        raise WeightsError(f"The files in '{name}' are not the revision {revision}; put those back, or train again.")
    return folder, found


@lru_cache(maxsize=1)
def _load(name: str, revision: str | None, device: str) -> "Chronos2Model":
    folder = _locate(name, revision)[0]
    try:
        from chronos.chronos2 import Chronos2CoreConfig, Chronos2Model
        from transformers.utils import logging

        settings = json.loads((folder / CONFIG).read_text())
        if settings.get("architectures") != ["Chronos2Model"]:
            raise ValueError("it is not of the architecture Chronos2Model")
        # A private key of the file could name an attention kernel to download and run.
        config = Chronos2CoreConfig(**{key: value for key, value in settings.items() if not key.startswith("_")})
        logging.disable_progress_bar()
        model = Chronos2Model.from_pretrained(folder, config=config, use_safetensors=True, local_files_only=True)
    except Exception as error:  # noqa: BLE001  Damaged files fail in many ways, in three libraries.
        advice = install_advice("pretrained") if isinstance(error, ImportError) else "replace its files"
        raise WeightsError(f"The model '{name}' cannot be loaded ({str(error).splitlines()[0]}); {advice}.") from None
    return model.to(device).eval()


class Chronos(Learner):
    """Its first channel of ``past`` is the target. The others go on in ``future``. It scales each of them itself."""

    head: Literal["quantile"] = "quantile"
    model: str = Field("amazon/chronos-2", min_length=1, description="A name on the Hugging Face hub, or a folder.")
    revision: str | None = Field(None, description="The weights' commit or digest. A trained model records it.")
    context_hours: int = Field(2048, ge=48, le=8192, description="How much history it reads.")
    every_hours: int = Field(6, ge=1, le=24, description="It runs when weather arrives, at most once in this time.")
    fit_runs: int = Field(48, ge=8, description="About how often it runs on the held-out blocks of one training.")
    gpu_batch: int = Field(16, ge=1, description="Issue times per pass on a GPU. A CPU gains nothing from several.")

    uses_gpu = True
    takes_missing = True

    def check_installed(self) -> None:
        if find_spec("chronos") is None:
            raise ConfigError(
                f"The learner '{self.kind}' needs the extra 'pretrained'; {install_advice('pretrained')}."
            )

    def pinned(self) -> Self:
        """With the revision that is at hand, after a download if need be."""
        return self.updated(revision=_locate(self.model, self.revision)[1])

    def batch_on(self, device: str) -> int:
        return self.gpu_batch if device == "cuda" else 1

    def fit(self, train: Samples, valid: Samples | None, context: FitContext) -> State:
        return {"levels": list(context.levels)}

    def predict(self, state: State, inputs: Inputs, device: Device = "cpu") -> Array:
        """Each row is a group of its own: within a group the model shares what it sees, and that would leak."""
        import torch

        from wind.models.neural import runtime

        chosen = runtime.choose_device(device)
        _, steps, channels = inputs.past.shape
        future = np.concatenate([np.full((len(inputs), inputs.leads, 1), np.nan, np.float32), inputs.future], axis=2)
        series = torch.tensor(np.concatenate([inputs.past, future], axis=1), dtype=torch.float32).transpose(1, 2)
        with _ONE_USER, runtime.one_thread(), torch.no_grad():
            model = _load(self.model, self.revision, chosen.type)
            sizes = model.chronos_config
            parts = []
            patches = min(-(-inputs.leads // sizes.output_patch_size), sizes.max_output_patches)
            for batch in series.split(self.batch_on(chosen.type)):
                lines = batch.flatten(0, 1).to(chosen)
                made = model(
                    context=lines[:, :steps],
                    future_covariates=lines[:, steps : steps + patches * sizes.output_patch_size],
                    group_ids=torch.arange(len(batch), device=chosen).repeat_interleave(channels),
                    num_output_patches=patches,
                )
                parts.append(made.quantile_preds[::channels, :, : inputs.leads].transpose(1, 2).cpu().numpy())
        quantiles = read(np.sort(np.concatenate(parts)), normal_scores(sizes.quantiles), normal_scores(state["levels"]))
        beyond = inputs.leads - quantiles.shape[1]
        return np.pad(quantiles, ((0, 0), (0, beyond), (0, 0)), constant_values=np.nan).astype(np.float32)
