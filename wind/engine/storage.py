"""A model's two files: a JSON document and its arrays. Neither holds code."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from safetensors import SafetensorError

from wind.core.errors import ModelError
from wind.core.files import replacing
from wind.core.state import State, fingerprint, pack, unpack
from wind.engine.legacy import upgraded

FORMAT = 2
DOCUMENT = "model.json"
TENSORS = "model.safetensors"


def encode(fitted: State, about: State) -> dict[str, bytes]:
    """``fitted`` decides the forecasts, and its digest is the model's version; ``about`` only describes it."""
    document, tensors = pack({"format": FORMAT, "version": fingerprint(fitted), "about": about, "fitted": fitted})
    return {DOCUMENT: document, TENSORS: tensors}


def decode(files: Mapping[str, bytes]) -> State:
    """The ``version``, ``about`` and ``fitted`` of a model whose files are whole, in the present format."""
    try:
        written = json.loads(files[DOCUMENT])["format"]
        if written > FORMAT:
            raise ModelError(
                f"{DOCUMENT} has model format {written}, and this windlake reads up to {FORMAT}; upgrade it."
            )
        stored = unpack(files[DOCUMENT], files[TENSORS])
        if fingerprint(stored["fitted"]) != stored["version"]:
            raise ValueError("the contents do not match their checksum")
    except (KeyError, TypeError, ValueError, SafetensorError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).splitlines()[0]
        raise ModelError(f"{DOCUMENT} or {TENSORS} is damaged ({reason}); restore them or train again.") from None
    return stored | {"fitted": upgraded(stored["fitted"], written)}


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Both files are written in full before either replaces an older one."""
    try:
        with ExitStack() as drafts:
            for name, content in files.items():
                drafts.enter_context(replacing(folder / name)).write_bytes(content)
    except OSError as error:
        raise ModelError(f"Cannot save the model in {folder} ({error.strerror}); choose another folder.") from None


def read_folder(folder: Path) -> dict[str, bytes]:
    try:
        return {name: (folder / name).read_bytes() for name in (DOCUMENT, TENSORS)}
    except OSError as error:
        raise ModelError(
            f"Cannot read {error.filename} ({error.strerror}); give the folder of a saved model."
        ) from None
