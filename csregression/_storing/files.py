"""Writing a state to a file and reading it back, whole or not at all.

A file is a pickled dict, the envelope. It holds the name and the version of the format, the state
as a pickle of its own, and that pickle's checksum.
"""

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
from csregression._storing.values import PICKLE_PROTOCOL

#: The class that loads each kind of file.
_CLASS_BY_KIND = {"results": "CurrentStatusResults", "bootstrap": "BootstrapResults"}


def write(path: str | os.PathLike[str], state: dict[str, Any], kind: str) -> None:
    """Write a packed ``state`` to a file of the ``kind`` "results" or "bootstrap".

    A draft is written beside the target and renamed, so a failure leaves an earlier file whole.
    """
    target = _as_path(path).resolve()
    pickled_state = pickle.dumps(state, PICKLE_PROTOCOL)
    envelope = {
        "format": f"csregression {kind}",
        "version": state["version"],
        "crc32": zlib.crc32(pickled_state),
        "state": pickled_state,
    }
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if target.is_file():
        # Renaming needs no right to the file itself, and would replace a protected one.
        target.open("r+b").close()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            # An earlier file's permissions are kept.
            with contextlib.suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            pickle.dump(envelope, file, PICKLE_PROTOCOL)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], kind: str) -> dict[str, Any]:
    """Return the packed state in a file, after checking its ``kind``, version and checksum."""
    raw_bytes = _as_path(path).read_bytes()
    try:
        envelope = _unpickle_builtins(raw_bytes)
        saved_kind = envelope["format"].removeprefix("csregression ")
        if saved_kind not in _CLASS_BY_KIND:
            raise _damaged(path)
        if saved_kind != kind:
            raise CurrentStatusError(
                f"{path} holds other results. Use {_CLASS_BY_KIND[saved_kind]}.load."
            )
        require_known(envelope["version"])
        if zlib.crc32(envelope["state"]) != envelope["crc32"]:
            raise _damaged(path)
        return _unpickle_builtins(envelope["state"])
    except CurrentStatusError:
        raise
    except Exception as error:  # a damaged pickle can raise almost anything
        raise _damaged(path) from error


class _BuiltinsUnpickler(pickle.Unpickler):
    """Reads builtin values, and nothing that would have to be imported."""

    def find_class(self, module: str, name: str) -> Any:
        """Refuse every class and function."""
        raise pickle.UnpicklingError(f"{module}.{name} is not plain data")


def _unpickle_builtins(pickled: bytes) -> Any:
    """Load a pickle that may hold only builtin values."""
    return _BuiltinsUnpickler(io.BytesIO(pickled)).load()


def _as_path(path: Any) -> Path:
    """Return the user's ``path`` as a `Path`, and refuse anything but the name of a file."""
    if not isinstance(path, str | os.PathLike):
        raise CurrentStatusError(
            f"path must be the name of a file; got {path!r}. For an open file, use pickle."
        )
    return Path(path)


def _damaged(path: str | os.PathLike[str]) -> CurrentStatusError:
    """Return the error for a file that cannot be read."""
    return CurrentStatusError(
        f"{path} is damaged, or was not written by a save method. Restore it from "
        "a copy, or fit again. A file from pickle.dump is read with pickle.load."
    )
