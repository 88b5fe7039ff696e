"""Writing a file whole or not at all."""

from __future__ import annotations

import errno
import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

_FULL = "Free some space, or save on another disk."
_LOCKED = "Change that, or save under another name."
_CAUSES = {
    errno.ENOSPC: f"the disk is full. {_FULL}",
    errno.EDQUOT: f"your quota of the disk is full. {_FULL}",
    errno.EFBIG: "the file would pass the limit on size. Raise it, or save on another disk.",
    errno.EACCES: f"the file or its folder is read-only. {_LOCKED}",
    errno.EPERM: f"the file is locked, or is another user's. {_LOCKED}",
    errno.EISDIR: "it is a folder. Name a file inside it.",
    errno.EEXIST: "it is a device or a pipe. Name an ordinary file.",
}


def write_whole(path: Path, fill: Callable[[BinaryIO], object]) -> None:
    """Fill a hidden file beside `path` and then rename it, which the system does in one step."""
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise FileNotFoundError(f"cannot save to '{path}': there is no folder '{path.parent}'.")
    try:
        _check_replaceable(target)
        _replace(target, fill)
    except OSError as error:  # It names the hidden file, or none.
        cause = _CAUSES.get(error.errno or 0, f"{error.strerror or error}.")
        raise OSError(error.errno, f"cannot save to '{path}': {cause}") from error


def _check_replaceable(target: Path) -> None:
    """Refuse what a rename would destroy, since it asks only for the folder's permission."""
    if not target.exists():
        return
    if not target.is_file():
        raise OSError(errno.EISDIR if target.is_dir() else errno.EEXIST, "not an ordinary file")
    if not target.stat().st_mode & 0o222:  # The system would let an administrator through.
        raise OSError(errno.EACCES, "read-only")
    os.close(os.open(target, os.O_WRONLY))


def _replace(target: Path, fill: Callable[[BinaryIO], object]) -> None:
    temporary = target.with_name(f".colloc-{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            fill(file)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
