"""A table of times and values, from a file as people save it. What is ambiguous is refused."""

import csv
import math
import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tailsplit._base import limits
from tailsplit._base.errors import InputError, located, quoted
from tailsplit._base.users import Given
from tailsplit._formula.text.names import Curve
from tailsplit._problem.written.text_files import decoded, read_at_most

# An empty line or a comment, which a spreadsheet's #N/A or #VALUE! is not.
_NO_DATA = re.compile(r"\s*(?:$|%|#(?!(?:N/?[AV]|[A-Z/\d]+[!?])(?:[,;\s]|$)))")
_FILE = re.compile(r".+\.(csv|tsv|txt|dat|tab|xlsx?|ods)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eEdD][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+({1}\d*)?"
_SAMPLED_LINES = 200
_TIMES = ("t", "time", "times", "year", "years", "month", "day", "days", "hour", "second", "zeit")


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells)

    @property
    def place(self) -> str:
        return f"line {self.line}, {quoted(' | '.join(self.cells))}"


def with_tables(
    parameters: Mapping[str, Given], folder: str | os.PathLike[str]
) -> dict[str, Given]:
    """Each name of a file gives way to its content, which is what a result keeps."""
    found = dict(parameters)
    for name, value in parameters.items():
        text = os.fspath(value) if isinstance(value, os.PathLike) else value
        if isinstance(text, str) and _FILE.fullmatch(text := text.strip()):
            with located(f"parameter {name}: {quoted(text)}"):
                found[name] = _read(Path(folder, text), str(name))
        elif isinstance(value, Mapping):
            found[name] = {key: np.asarray(each, object).tolist() for key, each in value.items()}
    return found


def curve_of(table: Mapping[str, Given]) -> Curve:
    try:
        times, values = (np.array(table[key], float) for key in ("times", "values"))
        if len(table) > 2 or times.ndim != 1 or times.shape != values.shape or len(times) < 2:
            raise ValueError
    except (KeyError, TypeError, ValueError):
        raise InputError(
            'a table is a file such as "forcing.csv", or { times = […], values = […] } with two '
            "lists of numbers of one length, 2 or more"
        ) from None
    if len(times) > limits.TABLE_ROWS:
        raise InputError(f"a table is limited to {limits.TABLE_ROWS:,} rows")
    if not np.isfinite([times, values]).all():
        raise InputError("a table's times and values must be finite")
    _check_order(times, [f"entry {index + 1}" for index in range(len(times))])
    return Curve(times, values)


def _check_order(times: np.ndarray, places: list[str]) -> None:
    for index in np.flatnonzero(np.diff(times) <= 0)[:1]:
        earlier, later = times[index : index + 2]
        jump = ". For a jump, put the second a little later" if earlier == later else ""
        raise InputError(
            f"{places[index + 1]}: the times are out of order: they must rise, and {later:.12g} "
            f"follows {earlier:.12g}{jump}"
        )


def _read(path: Path, name: str) -> dict[str, list[float]]:
    if path.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise InputError("a workbook cannot be read: save its sheet as CSV")
    if path.exists() and not path.is_file():
        raise InputError("it is not a file")
    lines = decoded(read_at_most(path, limits.TABLE_BYTES, "a table")).split("\n")
    kept = [(n, line) for n, line in enumerate(lines, 1) if not _NO_DATA.match(line)]
    separator = _separator([line for _, line in kept[:_SAMPLED_LINES]])
    rows = [row for n, line in kept if any((row := _Row(n, _cells(line, separator))).cells)]
    first = next((i for i, row in enumerate(rows) if row.numbers >= 2), len(rows))
    head, body = rows[:first], rows[first:]
    if (
        head
        and body
        and head[-1].numbers
        and (len(head[-1].cells) == len(body[0].cells) or _NUMBER.fullmatch(head[-1].cells[0]))
    ):
        body.insert(0, head.pop())  # a first row that is damaged, and no header
    while body and not body[-1].numbers:  # a note below the table
        body.pop()
    body = [row for row in body if not head or row.cells != head[-1].cells]
    if len(body) < 2:
        raise InputError("a table needs two rows or more, each with a time and a value as numbers")
    if len(body) > limits.TABLE_ROWS:
        raise InputError(f"its {len(body):,} rows are above the limit of {limits.TABLE_ROWS:,}")
    columns = _columns(head[-1].cells if head else [], body, name)
    cells = [[(row.cells + [""] * (max(columns) + 1))[i] for i in columns] for row in body]
    mark = _decimal_mark(body, cells, separator)
    numbers = [
        [_number(cell, mark, row) for cell in own] for row, own in zip(body, cells, strict=True)
    ]
    times, values = np.transpose(numbers)
    _check_order(times, [f"line {row.line}" for row in body])
    return {"times": times.tolist(), "values": values.tolist()}


def _cells(line: str, separator: str) -> list[str]:
    try:
        text = line.strip().replace("\t", " ") if separator == " " else line
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{quoted(line)} is no row of a table ({error})") from None
    cells = [unicodedata.normalize("NFKC", cell).strip(" \t\u200b\ufeff'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator(lines: list[str]) -> str:
    """That which gives most rows of numbers. A comma comes last, since it may be a decimal one."""
    if lines and re.fullmatch(r"sep=[,;\t|]", lines[0].strip(' "')):
        return lines[0].strip(' "')[-1]

    def rows(separator: str) -> int:
        split = (_cells(line, separator) for line in lines)
        whole = (cells for cells in split if not any(c[-1:] == "," for c in cells))
        return sum(_Row(0, cells).numbers >= 2 for cells in whole)

    return max(";\t| ,", key=rows)


def _columns(header: list[str], body: list[_Row], name: str) -> tuple[int, int]:
    """Those of the times and of the values."""
    width = max(len(row.cells) for row in body)
    table = [row.cells + [""] * (width - len(row.cells)) for row in body]
    used = [i for i in range(width) if any(_NUMBER.fullmatch(row[i]) for row in table)]
    if len(header) == width - 1 > 1:
        header = ["", *header]
    titles = [re.split(r"\s*[(\[]", each)[0].lower() for each in header] + [""] * width
    counts = [[str(n + first) for n in range(len(body))] for first in (0, 1)]
    unnamed = bool(header) and titles[used[0]] in ("", "unnamed: 0", "index", "#")
    ragged = [row for row in body if row.numbers != body[0].numbers]
    if len(used) > 2 and unnamed and [row[used[0]] for row in table] in counts and not ragged:
        used.pop(0)  # the index that pandas and R write
    named = [i for i in used if titles[i] == name.lower()]
    if len(used) == 2 and titles[used[1]] in _TIMES and titles[used[0]] not in _TIMES:
        return used[1], used[0]
    if len(used) == 2 and named != used[:1]:
        return used[0], used[1]
    if len(named) == 1 and (len(used) == 2 or (named != used[:1] and not ragged)):
        return next(i for i in used if i not in named), named[0]
    widest = max(body, key=lambda row: row.numbers)
    raise InputError(
        f"{widest.place}: there are {len(used)} columns of numbers. Keep the times and the values "
        f'alone, or put the times first and head the values "{name}". With decimal commas, '
        "separate the columns by semicolons"
    )


def _decimal_mark(body: list[_Row], cells: list[list[str]], separator: str) -> str:
    """A mark is the decimal one if it stands anywhere as no mark of thousands could."""
    every = [(row, cell) for row, own in zip(body, cells, strict=True) for cell in own]
    marked = [
        (row, cell) for row, cell in every if _NUMBER.fullmatch(cell) and re.search("[.,]", cell)
    ]
    for _, cell in marked:
        mark = re.findall("[.,]", cell)[-1]
        if not re.fullmatch(_GROUPED.format(re.escape(mark), "$"), cell):
            return mark
    for row, cell in marked:
        if cell.count(".") > 1 or cell.count(",") > 1:
            return "," if "." in cell else "."
        if "," in cell or separator == ";":
            raise InputError(
                f"{row.place}: {quoted(cell)} may have decimals or thousands. Leave out marks of "
                "thousands, or add a 0 to the decimals"
            )
    return "."


def _number(cell: str, mark: str, row: _Row) -> float:
    others = "[,' ]" if mark == "." else "[.' ]"
    grouped = re.fullmatch(_GROUPED.format(others, re.escape(mark)), cell)
    text = re.sub(others, "", cell) if grouped else cell
    if _NUMBER.fullmatch(text) and not re.search(others, text) and text.count(mark) < 2:
        number = float(text.replace(mark, ".").lower().replace("d", "e"))
        if math.isfinite(number):
            return number
    said = "a time or a value is missing" if not cell else f"{quoted(cell)} is not a number"
    mixed = " like the others, whose decimal mark is " + ("a point" if mark == "." else "a comma")
    raise InputError(f"{row.place}: {said}{mixed if _NUMBER.fullmatch(cell) else ''}")
