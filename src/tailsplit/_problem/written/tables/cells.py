"""Cells as numbers: with either decimal mark, or as dates."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from tailsplit._base.errors import InputError, quoted, suggestion
from tailsplit._base.users import Given
from tailsplit._problem.written.tables.rows import DATE, NUMBER, Row

_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+({1}\d*)?"
_UNITS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "years": 365.25 * 86_400}
_DAYS = """%Y/%m/%d %Y/%m %m/%Y %d/%m/%Y %m/%d/%Y %d/%m/%y %m/%d/%y %d/%b/%Y %d/%B/%Y %d/%b/%y
%b/%d/%Y %B/%d/%Y %b/%Y %B/%Y %Y/%b %b/%y""".split()  # noqa: SIM905
_HOURS = "", "%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p"
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M"}
Cells = Sequence[tuple[Row, str]]


def decimal_mark(cells: Cells, separator: str) -> str:
    """A mark is the decimal one if it stands anywhere as no mark of thousands could."""
    marked = [(row, x) for row, x in cells if NUMBER.fullmatch(x) and re.search("[.,]", x)]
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


def as_number(cell: str, mark: str, row: Row, hint: str = "") -> float:
    others = "[,' ]" if mark == "." else "[.' ]"
    grouped = re.fullmatch(_GROUPED.format(others, re.escape(mark)), cell)
    text = re.sub(others, "", cell) if grouped else cell
    if NUMBER.fullmatch(text) and not re.search(others, text) and text.count(mark) < 2:
        number = float(text.replace(mark, ".").lower().replace("d", "e"))
        if math.isfinite(number):
            return number
    said = "its time is missing" if not cell else f"{quoted(cell)} is not a number"
    mixed = " like the others, whose decimal mark is " + ("a point" if mark == "." else "a comma")
    raise InputError(f"{row.place}: {said}{mixed if NUMBER.fullmatch(cell) else hint}")


def elapsed(cells: Cells, unit: Given) -> np.ndarray:
    """From dates to the time since the first, or since the last if they fall."""
    if (name := f"{str(unit).strip().lower().removesuffix('s')}s") not in _UNITS:
        raise InputError(f"unknown unit {quoted(unit)}{suggestion(name, _UNITS)}")
    forms = ["iso", *(f"{day} {hour}".strip() for day in _DAYS for hour in _HOURS), *_HOURS[1:]]
    if (first := cells[0][1]).isdecimal() and len(first) in _DIGITS:
        forms = [_DIGITS[len(first)]]
    elif NUMBER.fullmatch(first) and not DATE.fullmatch(first):
        raise InputError("unit is for dates, and these times are plain numbers: leave it out")
    if all(re.match(r"\d\d?\.", cell) for _, cell in cells):  # with points, the day comes first
        forms = [each for each in forms if not each.startswith("%m/%d")]
    readings = {tuple(_seconds(cells, form)) for form in forms}
    if (most := max(map(len, readings))) < len(cells):
        row, cell = cells[most]
        raise InputError(f"{row.place}: {quoted(cell)} is no date like those above, or 2024-12-31")
    whole = sorted(each for each in readings if len(each) == most)
    rising = [each for each in whole if abs(np.sign(np.diff(each)).sum()) == most - 1]
    if len(rising) > 1:
        raise InputError(
            f"{cells[1][0].place}: the day or the month may come first. Write dates as 2024-12-31"
        )
    found = np.array((rising or whole)[0]) / _UNITS[name]
    return np.asarray(found - found.min()) if rising else found


def _seconds(cells: Cells, form: str) -> list[float]:
    """Since the first, for as far as they have this form."""
    found = []
    with suppress(ValueError):
        for _, cell in cells:
            if form == "iso":
                date = datetime.fromisoformat(cell.removesuffix("UTC").strip())
            else:
                day, hour = re.match(r"(.*?)[ T]?(\d\d?:.*|)$", cell).groups()  # type: ignore[union-attr]
                date = datetime.strptime(f"{re.sub('[-., ]+', '/', day)} {hour}".strip(), form)
            found.append(date.replace(tzinfo=date.tzinfo or UTC).timestamp())
    return [each - found[0] for each in found]
