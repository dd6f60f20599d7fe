"""Open and pool saved answers."""

import os
from collections.abc import Callable

from tailsplit._api.estimates import answer_of
from tailsplit._api.inquiries.rate_curve import RateCurve
from tailsplit._api.inquiries.sensitivity import Sensitivity
from tailsplit._api.inquiries.solution import Solution
from tailsplit._api.mean_times import MeanTime
from tailsplit._api.result import Result
from tailsplit._api.studies import assembled
from tailsplit._base.errors import InputError
from tailsplit._base.users import Given
from tailsplit._jobs.merge import pooled
from tailsplit._jobs.work import Work
from tailsplit._results.files import storage
from tailsplit._results.record import Study

_INQUIRIES: dict[str, Callable[[Study, list[Work]], object]] = {
    "sensitivity": Sensitivity,
    "solve": Solution,
    "rate curve": RateCurve,
}


def open_result(path: str | os.PathLike[str]) -> Given:
    """Read a saved Result, MeanTime or study. Opening a file runs no code."""
    study, records = storage.read(path)
    works = [Work(record) for record in records]
    if study is None:
        return answer_of(works[0])
    return _INQUIRIES.get(study.kind, assembled)(study, works)


def merge(*results: Result | MeanTime | str | os.PathLike[str] | list[Given]) -> Given:
    """Pool results or result files of one problem that have different seeds."""
    items: list[Given] = []
    for each in results:
        items += each if isinstance(each, list | tuple) else [each]
    named = []
    for number, item in enumerate(items, start=1):
        is_file = isinstance(item, str | os.PathLike)
        name, result = (str(item), open_result(item)) if is_file else (f"result {number}", item)
        if not isinstance(result, Result | MeanTime):
            raise InputError(f"{name} is not a single estimate, so it cannot be merged")
        named.append((name, result._work))
    return answer_of(pooled(named))
