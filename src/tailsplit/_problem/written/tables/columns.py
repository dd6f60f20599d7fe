"""Which columns of a table hold the times and the values."""

import re

from tailsplit._base.errors import InputError, quoted, suggestion
from tailsplit._base.users import Given
from tailsplit._formula.text.tokens import normalise
from tailsplit._problem.written.tables.rows import DATE, Sheet, is_datum

_TIMES = (  # the surer first
    ("t", "time", "times", "zeit"),
    ("date", "datetime", "timestamp", "decimal date", "datum"),
    ("year", "years", "month", "day", "days", "hour", "hours", "second", "seconds"),
)


def _title(text: str) -> str:
    """Without its unit."""
    return re.split(r"\s*[(\[]", normalise(text))[0].lower()


class Columns:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, body = sheet, sheet.body
        self._width = width = max(len(row.cells) for row in body)
        self._header = (sheet.header + [""] * width)[:width]
        self._titles = [*map(_title, self._header)]
        self._used = [i for i in range(width) if any(is_datum(row.cell(i)) for row in body)]
        # Cells have then moved to other columns.
        if sheet.separator == " " or not sheet.header:
            self._ragged = any(len(row.cells) != width for row in body)
        else:
            self._ragged = width > len(sheet.header)

    @property
    def labels(self) -> list[int]:
        return [index for index in range(self._width) if index not in self._used]

    def chosen(self, name: str, time: Given, value: Given) -> tuple[int, int]:
        """`time` and `value` are the user's choice, if any. `name` is that of the parameter."""
        times, values = self._named("time", time), self._named("value", value)
        left = [each for each in self._without_an_index() if each not in (*times, *values)]
        own = [each for each in left if self._titles[each] == name.lower()]
        times = times or self._of_the_time([x for x in left if x not in own[:1] or values])
        left = [each for each in left if each not in times]
        values = values or [each for each in left if each in own] or left
        if len(values) != 1 or not times or (self._ragged and len(self._used) > 2):
            raise InputError(self._unclear(times, values))
        if times == values:
            raise InputError("time and value name the same column")
        return times[0], values[0]

    def _named(self, key: str, given: Given) -> list[int]:
        if given is None:
            return []
        if type(given) is int and 1 <= given <= self._width:
            return [given - 1]
        text = " ".join(str(given).split())
        exact = [i for i, each in enumerate(self._header) if " ".join(each.split()) == text]
        found = exact or [i for i, each in enumerate(self._titles) if each == text.lower()]
        if len(found) != 1 or not isinstance(given, str):
            hint = suggestion(text, [*filter(None, self._header)]) if any(self._header) else ""
            raise InputError(
                f"{key} = {quoted(given)} is no header of one column, and no number from 1 to "
                f"{self._width}{hint}"
            )
        return found

    def _without_an_index(self) -> list[int]:
        """As pandas and R write one."""
        used, body = self._used, self._sheet.body
        unnamed = self._sheet.header and self._titles[used[0]] in ("", "unnamed: 0", "index", "#")
        counts = [[str(n + first) for n in range(len(body))] for first in (0, 1)]
        counted = len(used) > 2 and unnamed and [row.cell(used[0]) for row in body] in counts
        return used[1:] if counted else used

    def _of_the_time(self, columns: list[int]) -> list[int]:
        headed = [[each for each in columns if self._titles[each] in words] for words in _TIMES]
        dated = [each for each in columns if DATE.fullmatch(self._sheet.body[0].cell(each))]
        return next((each[:1] for each in (dated, *headed, columns) if each), [])

    def _unclear(self, times: list[int], values: list[int]) -> str:
        widest = max(self._sheet.body, key=lambda row: row.numbers)
        said = f"{widest.place}: there are {len(self._used)} columns of numbers"
        commas = "With decimal commas, separate the columns by semicolons"
        if self._ragged:
            return f"{said}, but not in every row. Write NA in a gap. {commas}"
        if not (times and values):
            return f"{said}, and it takes one of times and another of values"
        names = [quoted(x) if (x := self._header[i]) else str(i + 1) for i in (*times, *values)]
        example = f'{{ file = "…", time = {names[0]}, value = {names[1]} }}'
        said += f". Choose among {', '.join(names[1:9])}, as in {example}"
        return said if self._sheet.header else f"{said}. {commas}"
