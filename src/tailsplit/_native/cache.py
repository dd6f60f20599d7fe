"""Compiled code on disk. A cache that is missing, read-only or damaged only costs time."""

import contextlib
import functools
import hashlib
import os
import re
import stat
import tempfile
import time
import warnings
from pathlib import Path

_KINDS = (".kernel", ".engine", ".part")
_MOST_BYTES, _LONGEST_IDLE = 200_000_000, 60 * 24 * 3600  # seconds


def folder() -> Path:
    """Raises OSError where the user has no home, and names no other place."""
    if chosen := os.environ.get("TAILSPLIT_CACHE"):
        return Path(chosen)
    import platformdirs

    try:
        place = platformdirs.user_cache_path("tailsplit", appauthor=False)
    except RuntimeError as error:
        raise FileNotFoundError(str(error)) from None
    if not place.is_absolute():  # older versions leave a "~" in it
        raise FileNotFoundError("there is no home folder")
    return place


def _is_ours(status: os.stat_result) -> bool:
    """Entries are run as code. On Windows, it is the profile's own folder that protects them."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _trusted() -> Path:
    if not _is_ours((place := folder()).stat()):
        _complain(place)
        raise PermissionError
    return place


@functools.cache
def _complain(place: Path) -> None:
    warnings.warn(
        f"The cache {place} is not used, since others can write to it, so every start compiles. "
        "Set TAILSPLIT_CACHE to a folder of your own.",
        RuntimeWarning,
        stacklevel=2,
    )


@functools.cache  # once for each process that adds to it
def _prune(place: Path) -> None:
    entries = [(each.stat(), each) for each in place.iterdir() if each.suffix in _KINDS]
    total = 0
    for status, each in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        old = total > _MOST_BYTES or time.time() - status.st_mtime > _LONGEST_IDLE
        if old and re.fullmatch(r"[0-9a-f]{32}|tmp\w{8}", each.stem):
            each.unlink(missing_ok=True)


def name_for(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def read(name: str) -> bytes | None:
    try:
        with open(path := _trusted() / name, "rb") as file:
            stored = file.read() if _is_ours(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return stored[32:] if stored[:32] == _checksum(name, stored[32:]) else None


def write(name: str, content: bytes) -> None:
    with contextlib.suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        handle, temporary = tempfile.mkstemp(dir=_trusted(), suffix=".part")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(name, content) + content)
            os.replace(temporary, folder() / name)
        finally:
            Path(temporary).unlink(missing_ok=True)
        _prune(folder())


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()
