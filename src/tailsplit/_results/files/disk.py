"""Files that are never left half-written, and never written by two jobs at once."""

import contextlib
import errno
import os
import stat
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from tailsplit._base.errors import InputError, StorageError

_SAVE_SECONDS = 5.0
_SAVE_SHARE = 0.02
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # as on some cluster file systems
_RETRY_SECONDS = (0.05, 0.1, 0.2, 0.5, 1, 2, 4)


class BusyError(StorageError):
    """The file cannot be replaced just now."""


class SaveTimer:
    """Every five seconds, or less often if saving would take more than 2% of the time."""

    def __init__(self, at_once: bool = False) -> None:
        self._next = 0.0 if at_once else time.perf_counter() + _SAVE_SECONDS
        self._warm = False  # the first save also pays for imports

    def due(self) -> bool:
        return time.perf_counter() >= self._next

    def saved(self, began: float) -> None:
        now = time.perf_counter()
        self._next = now + max(_SAVE_SECONDS, (now - began) / _SAVE_SHARE if self._warm else 0)
        self._warm = True


def checked(name: str | os.PathLike[str], overwrite: bool) -> Path:
    """Refuse a path that could not be written, before any work is done for it."""
    path = Path(os.path.realpath(name))
    if not path.parent.is_dir():
        raise InputError(f"{name}: the folder {Path(name).parent} does not exist")
    if path.exists() and not path.is_file():
        raise InputError(f"{name} is not a regular file")
    if path.exists() and not overwrite:
        raise InputError(f"{name} exists: choose another name, or go on with its job by --resume")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{name}: the folder cannot be written to")
    return path


@contextlib.contextmanager
def claimed(name: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Hold the lock on a result file. The system frees it if the process dies."""
    import filelock

    path = checked(name, overwrite=True)
    file = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(file, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{name} is being written by another job") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise InputError(f"{name} cannot be written: {error.strerror}") from None
    try:
        yield checked(name, overwrite)
    finally:
        with contextlib.suppress(OSError):  # on Windows, it is the release that removes it
            file.unlink()
        lock.release()


def write_atomically(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".{path.name}.part")
    mode = 0o600 if path.exists() else 0o666
    try:
        temporary.unlink(missing_ok=True)
        with open(temporary, "xb", opener=partial(os.open, mode=mode)) as file:
            _keep_access(path, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(temporary, path)
        _sync(path.parent)
    except OSError as error:
        kind = BusyError if isinstance(error, PermissionError) and path.exists() else StorageError
        kept = " The file that was there is unchanged." if path.exists() else ""
        raise kind(f"cannot write {path}: {error.strerror}.{kept}") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink(missing_ok=True)


def _keep_access(old: Path, new: Path) -> None:
    with contextlib.suppress(OSError):
        status = old.stat()
        mode = stat.S_IMODE(status.st_mode)
        try:
            if hasattr(os, "chown") and status.st_gid != new.stat().st_gid:
                os.chown(new, -1, status.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG  # they would go to another group
        new.chmod(mode)


def _replace(new: Path, path: Path) -> None:
    """Windows refuses while a reader has the file open."""
    for seconds in _RETRY_SECONDS:
        with contextlib.suppress(PermissionError):
            return os.replace(new, path)
        time.sleep(seconds)
    os.replace(new, path)


def _sync(folder: Path) -> None:
    """A rename lasts only once its folder is on disk. Not every system can sync a folder."""
    with contextlib.suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
