import os
from pathlib import Path

import pytest

# The tests leave the user's own cache alone. Subprocesses inherit this too.
os.environ["TAILSPLIT_CACHE"] = str(Path(__file__).parent.parent / "build" / "test-cache")
os.environ["TAILSPLIT_STRICT"] = "1"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(autouse=True)
def step_check_where_it_matters(request, monkeypatch):
    """It would double the time of tests that are about something else, and start no command."""
    part = request.path.relative_to(Path(__file__).parent).parts[0]
    apart = part in ("answers", "display", "kernel", "problem", "statistics")
    if apart and not request.node.get_closest_marker("step_check"):
        monkeypatch.setattr("tailsplit._jobs.job.checked", lambda record, *rest: record)
