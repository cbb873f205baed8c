"""Writing a state to a file and reading it back, whole or not at all."""

import contextlib
import io
import os
import pickle
import shutil
import uuid
import zlib
from pathlib import Path
from typing import Any

from csregression._exceptions import CurrentStatusError
from csregression._storing.schema import require_known

_CLASSES = {"results": "CurrentStatusResults", "bootstrap": "BootstrapResults"}
_PROTOCOL = 4


def write(path: Any, state: dict[str, Any], kind: str) -> None:
    """Write beside the target and rename, so that a failure leaves an earlier file whole."""
    target, content = _as_path(path).resolve(), pickle.dumps(state, _PROTOCOL)
    envelope = {
        "format": f"csregression {kind}",
        "version": state["version"],
        "crc32": zlib.crc32(content),
    }
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            with contextlib.suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            pickle.dump(envelope | {"state": content}, file, _PROTOCOL)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: Any, kind: str) -> dict[str, Any]:
    """Return the state in a file, after checking its format, version and checksum."""
    raw = _as_path(path).read_bytes()
    try:
        envelope = _PlainUnpickler(io.BytesIO(raw)).load()
        found = envelope["format"].removeprefix("csregression ")
        if found != kind and found in _CLASSES:
            raise CurrentStatusError(f"{path} holds other results. Use {_CLASSES[found]}.load.")
        if found == kind:
            require_known(envelope["version"])
            if zlib.crc32(envelope["state"]) == envelope["crc32"]:
                return _PlainUnpickler(io.BytesIO(envelope["state"])).load()
    except CurrentStatusError:
        raise
    except Exception as error:  # a damaged pickle can raise almost anything
        raise _damaged(path) from error
    raise _damaged(path)


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        raise pickle.UnpicklingError(f"{module}.{name} is not plain data")


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise CurrentStatusError(
            f"path must be the name of a file; got {path!r}. For an open file, use pickle."
        )
    return Path(path)


def _damaged(path: Any) -> CurrentStatusError:
    return CurrentStatusError(
        f"{path} is damaged, or was not written by a save method. Restore it from "
        "a copy, or fit again. A file from pickle.dump is read with pickle.load."
    )
