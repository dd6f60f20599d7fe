"""What happens to the paths of a run between two legs: bank, weigh and resample.

A run's estimate is the sum of w over its paths in the event. Resampling keeps the expectation of
every path's w, so the estimate is unbiased whatever u is, and whatever decides when to resample.
"""

import math
from typing import NamedTuple

import numpy as np

from tailsplit._engines.contract import FAILED, HIT, RUNNING, SCORE, STATUS, STEP
from tailsplit._engines.vector.lanes import word
from tailsplit._native.jit import Index, jit, row

_EVEN = 0.5  # the share of effective paths below which a run is resampled
_FLOOR = 12.0  # nats below its value at the start, at which u is held
_NEGLIGIBLE = 1e-3  # of its first forecast: below it, a run with no end lets its paths dwindle


class Runs(NamedTuple):
    key: np.ndarray
    alive: np.ndarray  # paths in the run's first slots
    hits: np.ndarray
    steps: np.ndarray
    log_banked: np.ndarray  # of the sum of w over its hits
    log_forecast: np.ndarray  # of the sum of w·u at the start
    log_open: np.ndarray  # the same, as it was last weighed
    heaviest: np.ndarray  # the largest share that one path had of the run's Σ w·u


class Workspace(NamedTuple):
    """Room to work in, and what a leg leaves behind."""

    bank: np.ndarray  # [hit, column]: rows of paths that have just hit, then their run and slot
    parent: np.ndarray  # [slot]: the slot that its path had during the leg
    living: np.ndarray  # [path]: slots
    share: np.ndarray  # [path]: w·u, in any unit
    log_u: np.ndarray
    copies: np.ndarray  # [path]
    banked: np.ndarray  # [1]: the rows of `bank` in use


FINE = -1


@jit
def _sum_of_logs(a: float, b: float) -> float:
    top = max(a, b)
    return top if top == -np.inf else top + math.log1p(math.exp(min(a, b) - top))


@jit
def _at(slot: Index, lanes: int, columns: int) -> Index:
    """Where a slot's first column is. Lanes are a power of two."""
    lane = slot & (lanes - 1)
    return (slot - lane) * columns + lane


@jit
def regroup(
    state: np.ndarray, runs: Runs, room: Workspace, n: int, step: int, began: int, endless: bool
) -> int:
    """After the leg from `began` to `step`. Returns FINE, or the slot of a path that failed."""
    slots = len(room.parent) // len(runs.key)
    room.banked[0] = 0
    for run in range(len(runs.key)):
        if runs.alive[run]:
            alive = _sort_out(state, runs, room, run, run * slots, began)
            if alive < 0:
                return -alive - 1
            wanted = _wanted(runs, room, run, alive, n, step, endless) if alive else 0
            runs.alive[run] = wanted or alive
            if wanted:
                unit = _resample(room, alive, wanted, word(runs.key[run], -1 - step))
                _reweigh(state, room, alive, unit)
            _place_copies(state, room, run * slots, alive, runs.alive[run])
    return FINE


@jit
def _sort_out(
    state: np.ndarray, runs: Runs, room: Workspace, run: int, first: int, began: int
) -> int:
    """Bank the hits, and list the living with log (w·u). Returns their number."""
    _, columns, lanes = state.shape
    cells, width = row(state, 0), room.bank.shape[1] - 2
    floor, alive, steps, first_hit = runs.log_forecast[run] - _FLOOR, 0, 0.0, room.banked[0]
    for slot in range(first, first + runs.alive[run]):
        at = _at(slot, lanes, columns)
        status = cells[at + STATUS * lanes]
        steps += cells[at + STEP * lanes] - began
        if status == RUNNING:
            log_u = max(cells[at + SCORE * lanes], floor)
            room.living[alive], room.log_u[alive], room.copies[alive] = slot, log_u, 1
            room.share[alive] = cells[at + (width - 1) * lanes] + log_u
            alive += 1
        elif status == HIT:
            banked = room.bank[room.banked[0]]
            for column in range(width):
                banked[column] = cells[at + column * lanes]
            banked[width], banked[width + 1] = run, slot
            room.banked[0] += 1
        elif status >= FAILED:
            return -slot - 1
    runs.steps[run] += int(steps)
    _add_hits(runs, run, room.bank[first_hit : room.banked[0], width - 1])
    return alive


@jit
def _add_hits(runs: Runs, run: int, log_weights: np.ndarray) -> None:
    top, mass = -np.inf, 0.0
    for each in log_weights:
        top = max(top, each)
    for each in log_weights:
        mass += math.exp(each - top)
    if mass:
        runs.hits[run] += len(log_weights)
        runs.log_banked[run] = _sum_of_logs(runs.log_banked[run], top + math.log(mass))


@jit
def _wanted(
    runs: Runs, room: Workspace, run: int, alive: int, n: int, step: int, endless: bool
) -> int:
    """The number of paths to resample to, or 0 to leave them. Turns log (w·u) into shares."""
    top, mass, squares = -np.inf, 0.0, 0.0
    for path in range(alive):
        top = max(top, room.share[path])
    for path in range(alive):
        room.share[path] = share = math.exp(room.share[path] - top)
        mass, squares = mass + share, squares + share * share
    room.share[alive] = top
    runs.log_open[run] = forecast = top + math.log(mass)
    if step == 0:
        runs.log_forecast[run] = forecast
    open_share = math.exp(forecast - _sum_of_logs(forecast, runs.log_banked[run]))
    runs.heaviest[run] = max(runs.heaviest[run], open_share / mass)
    wanted = max(n - runs.hits[run], n * open_share)
    if endless:
        wanted = min(
            wanted, n * math.exp(min(forecast - runs.log_forecast[run], 0.0)) / _NEGLIGIBLE
        )
    count = max(1, math.ceil(wanted))
    uneven = mass * mass < _EVEN * count * squares
    too_few, too_many = 2 * alive <= count, alive > 2 * count
    return count if uneven or too_few or too_many else 0


@jit
def _resample(room: Workspace, alive: int, wanted: int, bits: Index) -> float:
    """Systematic resampling. Returns log (w·u) of every copy."""
    mass = 0.0
    for path in range(alive):
        mass += room.share[path]
    reached, given = np.int64(bits >> np.uint64(11)) * 2.0**-53, 0
    for path in range(alive):
        reached += room.share[path] * (wanted / mass)
        room.copies[path] = (min(int(reached), wanted) if path < alive - 1 else wanted) - given
        given += room.copies[path]
    return float(room.share[alive] + math.log(mass / wanted))


@jit
def _reweigh(state: np.ndarray, room: Workspace, alive: int, unit: float) -> None:
    _, columns, lanes = state.shape
    cells, weight = row(state, 0), room.bank.shape[1] - 3
    for path in range(alive):
        cells[_at(room.living[path], lanes, columns) + weight * lanes] = unit - room.log_u[path]


@jit
def _place_copies(state: np.ndarray, room: Workspace, first: int, alive: int, count: int) -> None:
    """Put the copies in the run's first `count` slots. A path that is in one already stays."""
    _, columns, lanes = state.shape
    cells, width = row(state, 0), room.bank.shape[1] - 2
    room.parent[first : first + count] = -1
    for path in range(alive):
        slot = room.living[path]
        if room.copies[path] and slot < first + count:
            room.parent[slot] = slot
            room.copies[path] -= 1
    free = first
    for path in range(alive):
        for _ in range(room.copies[path]):
            while room.parent[free] >= 0:
                free += 1
            room.parent[free] = room.living[path]
            source, target = _at(room.living[path], lanes, columns), _at(free, lanes, columns)
            for column in range(width):
                cells[target + column * lanes] = cells[source + column * lanes]
