"""Paths that are kept as their normals, so that these can be nudged and multiplied by a heat."""

import ctypes
from typing import NamedTuple

import numpy as np

from tailsplit._base import randomness
from tailsplit._dynamics.chain import STEP, Chain
from tailsplit._engines import contract
from tailsplit._engines.contract import HIT, RUNNING
from tailsplit._engines.vector import source
from tailsplit._engines.vector.source import SCORE, STATUS, VALUE
from tailsplit._engines.vector.splitting import first_rows, lanes_for
from tailsplit._formula.expr import Expr, node, substitute, variable, where
from tailsplit._native import machine, normals, program
from tailsplit._native.ir import Function
from tailsplit._native.program import SIGNATURE, Place, Writer

_KEPT, _OLD, _FRESH, _HEAT = map(variable, ("#kept", "#old share", "#fresh share", "#heat"))
_CALL = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 7, *[ctypes.c_int64] * 3)
_CHUNK = 8  # steps whose normals are drawn together


class Population(NamedTuple):
    noise: np.ndarray  # [block, step, present or proposed, normal, lane]
    kept: np.ndarray  # [path]: whether the proposed normals are to replace the present ones


class HeatedKernel:
    def __init__(self, chain: Chain, steps: int) -> None:
        """Paths are followed for `steps`, which may be fewer than the chain allows."""
        self.chain, self.steps, self.noises = chain, steps, len(chain.normals)
        self._chunks = -(-steps // _CHUNK)
        self.lanes = lanes_for(program.size(chain.fast_update))
        self._columns = [STEP, SCORE, STATUS, VALUE, *chain.state, _KEPT, _OLD, _FRESH, _HEAT]
        self._writer = self._written()
        self._call = _CALL(machine.loaded(self._writer.module.text()))
        self._constants = self._writer.constants(chain.values)

    def population(self, count: int) -> Population:
        blocks = -(-count // self.lanes)
        noise = machine.aligned((blocks, self._chunks * _CHUNK, 2, self.noises, self.lanes))
        return Population(noise, np.zeros(blocks * self.lanes, bool))

    def propose(
        self, paths: Population, starts: np.ndarray, nudge: float, heat: float, key: int, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Run √(1 − nudge²)·present + nudge·fresh. Returns which hit in `steps`, and when."""
        count, lanes = len(paths.kept), self.lanes
        rows = np.empty((count, len(self._columns)))
        rows[:, :-4] = first_rows(self.chain, starts)
        rows[:, -4], rows[:, -3:] = paths.kept, (np.sqrt(1 - nudge**2), nudge, heat)
        state = machine.aligned((count // lanes, len(self._columns), lanes))
        state[:] = rows.reshape(-1, lanes, len(self._columns)).swapaxes(1, 2)
        generator = machine.aligned((count // lanes, 4, lanes), np.uint32)
        generator.view(np.uint64).ravel()[:] = randomness.words(key, np.arange(2 * count))
        drawn = machine.aligned((_CHUNK * self.noises + 2, lanes), np.float32)
        scratch = machine.aligned((self._writer.scratch_rows, lanes))
        arrays = state, drawn, paths.noise, self._constants, self._constants, scratch, generator
        self._call(
            *(each.ctypes.data for each in arrays), len(state), self._chunks, -(-steps // _CHUNK)
        )
        paths.kept[:] = False
        ends = state[:, contract.STEP].ravel().astype(int)
        return (state[:, contract.STATUS].ravel() == HIT) & (ends <= steps), ends

    def copy(self, paths: Population, sources: np.ndarray, targets: np.ndarray) -> None:
        """Of the present normals, so no proposal may be waiting."""
        (a, i), (b, j) = np.divmod(sources, self.lanes), np.divmod(targets, self.lanes)
        paths.noise[b, :, 0, :, j] = paths.noise[a, :, 0, :, i]

    def present(self, paths: Population, chosen: np.ndarray) -> np.ndarray:
        """[path, step, normal]."""
        block, lane = np.divmod(chosen, self.lanes)
        return paths.noise[block, : self.steps, 0, :, lane]

    def _written(self) -> Writer:
        chain, count = self.chain, self.noises
        places: dict[Expr, Place] = {
            x: ("%state", "double", i) for i, x in enumerate(self._columns)
        }
        stores, heated = {}, {}
        for row, z in enumerate(chain.normals):
            old, new = variable(f"#present{row}"), variable(f"#proposed{row}")
            places |= {old: ("%output", "double", row), new: ("%output", "double", count + row)}
            places[z] = "%input", "float", row
            stores[old] = where(_KEPT > 0, new, old)
            stores[new] = _OLD * stores[old] + _FRESH * z
            heated[z] = _HEAT * stores[new]
        plain = chain.after_step()
        plain |= source.step_test(chain)
        going = node("eq", STATUS, RUNNING) & (STEP < source.STEPS)
        moved = zip(plain, substitute(list(plain.values()), heated), strict=True)
        move = {x: where(going, new, x) for x, new in moved}
        move |= dict(sorted(stores.items(), key=lambda each: places[each[0]]))
        writer = Writer(self.lanes, places)
        writer.program("move", [(places[x], value) for x, value in move.items()])
        writer.program("settle", [(places[STATUS], source.ending(chain)[1])])

        head = (
            f"void @entry_point({SIGNATURE}, ptr %generator, i64 %blocks, i64 %chunks, i64 %taken)"
        )
        f = Function(writer.module, "entry_point", head)
        with f.repeat("%blocks") as block:
            state = f.address("double", "%state", f.let(f"mul i64 {block}, {len(self._columns)}"))
            generator = f.address("i32", "%generator", f.let(f"mul i64 {block}, 4"))
            with f.repeat("%taken") as chunk:
                normals.fill(f, generator, "%input", str(max(1, _CHUNK * count // 2)))
                passed = f.let(f"add i64 {f.let(f'mul i64 {block}, %chunks')}, {chunk}")
                with f.repeat(_CHUNK) as offset:
                    step = f.let(f"add i64 {f.let(f'mul i64 {passed}, {_CHUNK}')}, {offset}")
                    kept = f.address("double", "%output", f.let(f"mul i64 {step}, {2 * count}"))
                    fresh = f.address("float", "%input", f.let(f"mul i64 {offset}, {count}"))
                    writer.call(f, "move", state=state, input=fresh, output=kept)
            writer.call(f, "settle", state=state)
        f.close()
        return writer
