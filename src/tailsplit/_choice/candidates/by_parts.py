"""The candidates that give each part of the event a committor of its own."""

from collections.abc import Iterator
from functools import partial

from tailsplit._base.errors import UnsuitableError
from tailsplit._choice.candidates.guides import GOOD_SPREAD, Guides
from tailsplit._choice.candidates.samples import samples_for
from tailsplit._committor import composer
from tailsplit._committor.guides import by_terms, on_grid
from tailsplit._committor.reduction import Reducer, Reduction
from tailsplit._kernel.guide import Guide
from tailsplit._model.chain import Chain

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_FINE_SPREAD, _MOST_VARIABLES = 10, 64
_GRID_VARIABLES, _GRID_BUDGET = 2, 4e7


def of_the_sde(guides: Guides) -> Iterator[Guide]:
    """It was tried before any witness, since it tells at once if a step is too long."""
    if guides.own is not None:
        yield guides.own
        if guides.within(GOOD_SPREAD):
            guides.closed = "the committor is exact"
        elif not guides.exact:
            guides.ask_for_shorter_steps()


def parts(guides: Guides) -> Iterator[Guide]:
    if guides.own is None and not guides.exact and not guides.within(_FINE_SPREAD):
        _refuse_many(guides)
        on_a_grid = partial(guides.search.attempt, "grid for a part", _on_a_grid, guides)
        yield composer.approximate(guides.timed, guides.cloud, on_a_grid, guides.search.check)


def terms(guides: Guides) -> Iterator[Guide]:
    if not guides.exact and not guides.within(GOOD_SPREAD):
        _refuse_many(guides)
        starts = guides.states[1][-1][:, 0]
        yield by_terms.build(guides.timed, guides.cloud, starts, guides.search.check)


def _refuse_many(guides: Guides) -> None:
    """Before the states of all paths are rebuilt, which takes much memory."""
    if len(guides.timed.relevant) > _MOST_VARIABLES:
        raise UnsuitableError(f"more than {_MOST_VARIABLES} variables matter")


def _on_a_grid(guides: Guides, part: Chain) -> Guide | None:
    view = Reducer(part, *guides.flat_states).exact() or Reduction.none(part)
    if guides.endless or len(view.chain.relevant) > _GRID_VARIABLES:
        return None
    samples = samples_for(guides, view, [])
    return view.lifted(
        on_grid.build(view.chain, samples, _GRID_BUDGET, None, guides.search.check)[0]
    )
