"""The candidates among guides, for a model with jumps."""

import math
from collections.abc import Iterator

import numpy as np

from tailsplit._base.errors import UnsuitableError
from tailsplit._choice.budget import SMALL_EFFORT
from tailsplit._choice.candidates.guides import Guides
from tailsplit._choice.pilots import lengths_of
from tailsplit._committor.parts import sides_of
from tailsplit._formula.expr import ZERO
from tailsplit._kernel.guide import Guide, Looks
from tailsplit._kernel.jumping.model import JumpModel
from tailsplit._model.chain import Chain
from tailsplit._model.jumps.substep import SLICES, WITHIN

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
# Moves × steps of the master equation, at about 10 ns each; and the spread that spares them.
_BUDGETS = ((3e7, 0), (1.5e8, 3), (8e8, 15))
_FAIR, _ROUGHLY = 10.0, 10  # a spread with which no other guide is needed; its factor in rough jobs
_LEGS, _SHORTEST_LEG, _LONGEST_LEG = 16, 4, 64
_STEERED_PATHS, _STEERED_RUNS, _RECORDS, _CLOUD = 64, 2, 128, 4000
_MOST_BOXES, _MOST_SIDES = 6, 4
COMPLETE = "master equation"  # on a box that blurs no route


def _outer(guides: Guides) -> Chain:
    model = guides.search.model
    assert isinstance(model, JumpModel)
    return model.outer


def _is_within(guides: Guides, spread: float) -> bool:
    return guides.within(spread * (_ROUGHLY if guides.search.effort < SMALL_EFFORT else 1))


def _looks(guides: Guides) -> Looks:
    """A committor is read at every jump, so these only tell where runs may be weighed."""
    length = np.quantile(lengths_of([*guides.rare, *guides.search.survey.lineages]), 0.75)
    span = max(2 ** math.ceil(math.log2(length + 1)), _LEGS * _SHORTEST_LEG)
    steps = np.arange(0, span, min(span // _LEGS, _LONGEST_LEG))
    return Looks(steps, 0 * steps, 0 * steps, span)


def _lasting(guides: Guides) -> float:
    """The time within which most of the witness's paths end."""
    slices = np.nanmax(guides.states[1][0][:, :, guides.chain.state.index(SLICES)], axis=1) + 1
    return float(guides.chain.goal.clock.step * np.quantile(slices, 0.75))


def _steered(guides: Guides, name: str) -> list[np.ndarray]:
    """The latest guide's paths, which arrive where the witness's may have fallen short."""
    if (trial := guides.latest(name)) is None or not math.isfinite(trial.spread):
        return []
    every = max(1, trial.sampler.guide.looks.span // _RECORDS)
    states, steps = trial.sampler.states(_STEERED_PATHS, every, 0, _STEERED_RUNS)
    guides.pilots.steps += steps
    return [states]


def _clouds(guides: Guides, steered: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """States [sample, variable] of ordinary and rare paths; and those of them at even times.

    The extremes of each variable are always among them, since they place the edges of a box.
    """
    typical, rare, _ = guides.states
    rng, size, within = np.random.default_rng(0), len(_outer(guides).state), []
    for paths in (typical, *rare, *steered):
        flat = paths[np.isfinite(paths).all(axis=2)]
        if len(flat):
            ends = np.append(flat.argmin(axis=0), flat.argmax(axis=0))
            within.append(flat[np.append(ends, rng.permutation(len(flat))[:_CLOUD])])
    cloud = np.vstack(within)
    even = cloud[cloud[:, guides.chain.state.index(WITHIN)] == 0]
    return cloud[:, :size], (even if len(even) > _RECORDS else cloud)[:, :size]


def master_equation(guides: Guides) -> Iterator[Guide]:
    """Each box is placed by the paths of those before it, until they keep clear of its edges."""
    from tailsplit._committor.jumping import box, master, moves, tabled  # imports Numba

    outer, steered, level = _outer(guides), list[np.ndarray](), 0
    own, table, first = moves.Moves(outer), None, guides.states[0][0, :1]
    for _ in range(_MOST_BOXES):
        cloud, even = _clouds(guides, steered)
        if table is not None and guides.within(math.inf):
            cloud = cloud[table.matter(cloud, first)]
        wanted = box.box_for(own, cloud)
        if table is not None and table.box.covers(wanted):
            level += 1
            if table.finest or level == len(_BUDGETS) or _is_within(guides, _BUDGETS[level][1]):
                return
        seen = master.Seen(cloud, even, _lasting(guides))
        try:
            equation = master.Master(own, wanted, seen, _BUDGETS[level][0])
            if not equation.box.is_fine and len(sides_of(outer)) > 1:
                raise UnsuitableError("a coarse grid would weigh the sides of the event wrongly")
        except UnsuitableError:
            if (level := level + 1) == len(_BUDGETS):
                raise
            continue
        table = equation.solved(guides.search.check)
        variables = tuple(outer.state[axis.column] for axis in table.box.axes)
        committor = tabled.Tabled(variables, table.box, len(table.roots), outer.goal.clock.end or 0)
        yield Guide(
            name := COMPLETE if table.box.is_fine else "coarse master equation",
            ZERO,
            [],
            _looks(guides),
            table.roots.ravel(),
            committor.values,
            of_the_sde=True,
            of_jumps=committor,
        )
        steered += _steered(guides, name)


def likeliest_paths(guides: Guides) -> Iterator[Guide]:
    """One for each side of an "or"."""
    from tailsplit._committor.jumping import likeliest, moves, tilted

    if _is_within(guides, _FAIR):
        return
    outer, search = _outer(guides), guides.search
    clock, own, typical = outer.goal.clock, moves.Moves(outer), guides.states[0]
    if len(sides := sides_of(outer)) > _MOST_SIDES:
        raise UnsuitableError("the event has too many sides")
    start = np.median(typical[:, 0, : len(outer.state)], axis=0)
    units = _clouds(guides, [])[0].std(axis=0)
    hamilton = likeliest.Hamilton(own, start, np.where(units > 0, units, 1))
    longest = _lasting(guides) if clock.end is None else clock.end - clock.start
    found = [
        search.attempt("a side's guide", hamilton.path, x, longest, search.check) for x in sides
    ]
    if paths := tuple(filter(None, found)):
        reach = outer.goal.kind == "reach"
        committor = tilted.Tilted(tuple(own.read), paths, reach, clock.end is None)
        yield Guide("likeliest path", ZERO, [], _looks(guides), committor.table, of_jumps=committor)
