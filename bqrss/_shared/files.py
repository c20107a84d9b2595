"""Writing a file so that a failure leaves the earlier one as it was."""

from __future__ import annotations

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .errors import InputError, InputTypeError


def as_path(path: Any) -> Path:
    """Return a user's path in full."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be the path of a file; got {type(path).__name__}.")
    return Path(path).expanduser().resolve()


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[IO[bytes]]:
    """Open a file beside the target, and move it into place once it is whole."""
    if not target.parent.is_dir() or target.is_dir():
        raise InputError(
            f"{target} cannot be written: it must name a file in a folder that exists."
        )
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with open(temporary, "xb") as file:
            if target.exists():
                os.chmod(temporary, target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
