"""Write a picture or a table whole, or say why not and leave everything as it was."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NOT_ALLOWED = "you may not write there. Change the folder's permissions, or choose another path"
_ADVICE = {
    errno.ENOSPC: "the disk is full. Make room, or choose a path on another disk",
    errno.EDQUOT: "your disk quota is used up. Make room, or choose a path on another disk",
    errno.EFBIG: "it is larger than a file may be there. Choose a path on another disk",
    errno.EROFS: "the disk is read-only. Choose a path on another disk",
    errno.EACCES: _NOT_ALLOWED,
    errno.EPERM: _NOT_ALLOWED,
}


@contextmanager
def explained(name: object, folder: Path | None = None) -> Iterator[None]:
    """Word the system's refusals to write `name`. Errors about files outside `folder` pass."""
    try:
        yield
    except OSError as error:
        # An export reads as it writes, and a failure to read is no fault of the output.
        elsewhere = folder and error.filename and Path(error.filename).parent != folder
        if not error.errno or error.errno == errno.EPIPE or elsewhere:
            raise
        advice = _ADVICE.get(error.errno, f"{os.strerror(error.errno)}. Choose another path")
        raise OSError(f"Cannot write {name}: {advice}.") from None


def require_writable(path: Path) -> None:
    """Fail now, and not after the work, if no file can be made for `path`."""
    if not _is_stream(path):
        with _draft(path) as (draft, _):
            draft.write_bytes(b"\0")  # an empty file fits on a full disk


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` once it is whole."""
    if _is_stream(path):
        with explained(path):
            yield path
        return
    with _draft(path) as (draft, target):
        yield draft
        # A network disk may report that it is full only now.
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        draft.replace(target)


def _is_stream(path: Path) -> bool:
    """A pipe or a device must be written to, never replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


@contextmanager
def _draft(path: Path) -> Iterator[tuple[Path, Path]]:
    """A hidden file that does not outlast the block, and the file that `path` leads to."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with explained(path, target.parent):
            draft.touch()
            yield draft, target
    finally:
        with suppress(OSError):  # a read-only disk refuses even to remove what is not there
            draft.unlink()
