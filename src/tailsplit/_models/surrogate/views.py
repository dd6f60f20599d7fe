"""Which few sums of a state's numbers a surrogate takes as its variables.

A view is a matrix [number, variable]. The first number is the event's own quantity.
"""

import numpy as np

from tailsplit._models.surrogate.calls import TrainingSet, solved
from tailsplit._models.surrogate.edges import planes

_FEW, _FEW_IF_LINEAR = 12, 24  # numbers, that are all taken as they are
_LAGS, _TELLING = 12, 0.03  # times ahead; the share of a forecast that is worth a variable
_MOST_SUMS, _MOST_IF_LINEAR, _EXACT = 3, 6, 1e-3


def independent(calls: TrainingSet) -> np.ndarray:
    """The features that move, but for those that are sums of others."""
    columns = calls.moving()
    if not len(columns := columns[columns > 0]):
        return columns
    values = calls.after[:, columns]
    scaled = (values - values.mean(axis=0)) / values.std(axis=0)
    gram, kept = scaled.T @ scaled / len(scaled), []
    for index in range(len(columns)):
        if gram[index, index] > 1e-9:
            kept.append(index)
            gram = gram - np.outer(gram[index], gram[index] / gram[index, index])
    return np.asarray(columns[kept])


def of_columns(calls: TrainingSet, columns: np.ndarray | list[int]) -> np.ndarray:
    return np.eye(calls.after.shape[1])[:, columns]


def wide(calls: TrainingSet, horizon: int) -> tuple[np.ndarray, bool]:
    """All features if they are few, or else the event's own sums and those that foretell them.

    And whether the whole state is known to move linearly, so that any curve in a fit is false.
    """
    columns = independent(calls)
    if len(columns) <= _FEW:
        return of_columns(calls, columns if len(columns) else [0]), False
    before, after = calls.before[:, columns], calls.after[:, columns]
    inputs, targets = (calls.unforced(x) for x in (np.hstack([before, calls.draws]), after))
    weights = solved(inputs, targets)
    left = (targets - inputs @ weights[:-1]).std(axis=0) / (after - before).std(axis=0)
    linear = bool(left.max() < _EXACT)
    if linear and len(columns) <= _FEW_IF_LINEAR:
        return of_columns(calls, columns), True
    whole, phi = of_columns(calls, columns), calls.after[:, 0]
    slopes, error = planes(after, phi, 1)
    if error > _EXACT * phi.std():
        pair, rest = planes(after, phi, 2)
        slopes, error = (pair, rest) if rest < _EXACT * phi.std() else (slopes, error)
    own = whole @ slopes[:-1] if error <= _EXACT * phi.std() else of_columns(calls, [0])
    forecasts = whole @ _forecasts(weights[: len(columns)], slopes[:-1], horizon)
    most = _MOST_IF_LINEAR if linear else _MOST_SUMS
    return _spanning(calls.after, own, forecasts, most), linear and error <= _EXACT * phi.std()


def _forecasts(step: np.ndarray, slopes: np.ndarray, horizon: int) -> np.ndarray:
    """The sums of the features that tell the event's own, at ever later times."""
    found, lags = [], set(np.geomspace(1, horizon, _LAGS).round().astype(int).tolist())
    size = np.linalg.norm(slopes)
    for lag in range(1, horizon + 1):
        slopes = step @ slopes
        slopes *= min(size / (np.linalg.norm(slopes) + 1e-300), 1)
        if lag in lags:
            found.append(slopes)
    return np.hstack(found)


def _spanning(numbers: np.ndarray, own: np.ndarray, others: np.ndarray, most: int) -> np.ndarray:
    centred = numbers - numbers.mean(axis=0)
    view = own[:, :1]
    for candidates, room in ((own[:, 1:], own.shape[1]), (others, most)):
        size = np.linalg.norm(centred @ candidates, axis=0).max(initial=0)
        rest = candidates - view @ np.linalg.lstsq(centred @ view, centred @ candidates)[0]
        _, strengths, mixes = np.linalg.svd(centred @ rest, full_matrices=False)
        telling = mixes[strengths > _TELLING * size][: max(room - view.shape[1], 0)]
        view = np.hstack([view, rest @ telling.T])
    return view
