import os
import signal
from pathlib import Path

import pytest

# Subprocesses inherit both. The tests leave the user's own cache alone, and let no builder of a
# committor hide an unexpected exception.
os.environ["TAILSPLIT_CACHE"] = str(Path(__file__).parent.parent / "build" / "test-cache")
os.environ["TAILSPLIT_STRICT"] = "1"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def ctrl_c():
    """A shell has its background jobs ignore SIGINT, and tailsplit leaves an ignored signal so."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
