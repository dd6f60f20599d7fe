import os
from pathlib import Path

import pytest

# The tests leave the user's own cache alone. Subprocesses inherit this too.
os.environ["TAILSPLIT_CACHE"] = str(Path(__file__).parent.parent / "build" / "test-cache")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
