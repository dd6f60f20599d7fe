"""What the command prints. A user's text goes out as text, never as Rich's markup."""

import json
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from tailsplit._results.display import text
from tailsplit._results.estimate import Estimate, Json
from tailsplit._results.mean_time import Wait
from tailsplit._workers.control import LISTENING, Watcher

if TYPE_CHECKING:
    from rich.progress import Progress as Bar

_LOG_SECONDS = 30  # between progress lines, where they go to a file
_STYLES = {"probability": "bold", "mean time": "bold", "verdict": "yellow"}  # by a row's name
_STYLES |= {"reliable": "green", "NOT reliable": "bold red"}  # or by its value


def complain(kind: str, message: str) -> None:
    clean = "".join(c if c.isprintable() or c == "\n" else " " for c in message)
    print(f"{kind}: {clean}", file=sys.stderr)


def show_json(content: Json) -> None:
    print(json.dumps(content, allow_nan=False, indent=2))


def show_rows(rows: text.Rows) -> None:
    if not sys.stdout.isatty():
        print(text.plain(rows))
        return
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    for name, value in rows:
        table.add_row(Text(name, "dim"), Text(value, _STYLES.get(value, _STYLES.get(name, ""))))
    Console().print(table)


class Progress(Watcher):
    """A live line on a terminal; elsewhere, a line now and then."""

    def __init__(self) -> None:
        self._prefix = ""
        self._bar: Bar | None = None
        self._live = sys.stderr.isatty()
        self._next = time.monotonic() + (0 if self._live else _LOG_SECONDS)
        self._said: set[str] = set()

    def __enter__(self) -> "Progress":
        self._token = LISTENING.set(self)
        if self._live:
            from rich import progress
            from rich.console import Console

            words = progress.TextColumn("{task.description}", markup=False)
            columns = (
                progress.SpinnerColumn(),
                words,
                progress.BarColumn(20),
                progress.TimeElapsedColumn(),
            )
            self._bar = progress.Progress(
                *columns,
                console=Console(stderr=True),
                transient=True,
                refresh_per_second=5,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("starting", total=None)
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        LISTENING.reset(self._token)
        if self._bar is not None:
            self._bar.stop()

    def job(self, name: str) -> None:
        self._prefix = f"{text.printable(name)}: " if name else ""

    def stage(self, text: str) -> None:
        if self._bar is not None:
            self._bar.update(self._task, description=self._prefix + text, completed=0)
        elif time.monotonic() >= self._next:
            print(self._prefix + text, file=sys.stderr, flush=True)
            self._next = time.monotonic() + _LOG_SECONDS

    def progress(self, report: Callable[[], Estimate | Wait], target: int) -> None:
        if (began := time.monotonic()) < self._next:
            return
        result = report()
        line = f"{self._prefix}{result.runs:,} of {target:,} runs"
        line += f", {text.headline(result)}" if result.runs else ""
        line += f", step {result.step:.3g}" if result.continuous and result.step else ""
        if self._bar is None:
            print(line, file=sys.stderr, flush=True)
        else:
            self._bar.update(
                self._task, description=line, completed=result.runs, total=target + 1e-9
            )
        now = time.monotonic()
        self._next = now + max(0.25 if self._live else _LOG_SECONDS, min(100 * (now - began), 5))

    def notice(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            complain("warning", text)
