"""Checkpoints are pickles, and so name classes. This reads those of every release."""

import io
import pickle
from typing import Any

from tailsplit._engines.python.guided import Called
from tailsplit._samplers.guided.population import Population

# Where the classes of earlier releases are now, by their module.
_MOVED = {
    "_kernel.walker": "_engines.python.walker",
    "_splitting.loop": "_samplers.splitting.chores",
    "_splitting.records": "_samplers.splitting.records",
    "_kernel.python.walker": "_engines.python.walker",
    "_kernel.contract": "_engines.contract",
    "_kernel.paths": "_engines.paths",
    "_kernel.called.box": "_engines.python.black_box",
    "_kernel.called.herd": "_engines.python.ensemble",
    "_samplers.steered.exploring": "_tuning.training.exploration",
}


def loads(data: bytes) -> Any:
    return _Unpickler(io.BytesIO(data)).load()


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if not module.startswith("tailsplit."):
            return super().find_class(module, name)
        old = module.removeprefix("tailsplit.")
        if name in _REPLACED:
            return _REPLACED[name]
        if old == "_samplers.guided.population" and name != "Population":
            return super().find_class("tailsplit._samplers.guided.resampling", name)
        found = super().find_class(f"tailsplit.{_MOVED.get(old, old)}", _RENAMED.get(name, name))
        return _with_an_ensemble(found) if old == "_samplers.steered.exploring" else found


def _with_an_ensemble(kind: type) -> type:
    def restore(self: object, state: dict[str, Any]) -> None:
        state["ensemble"] = state.pop("herd")
        vars(self).update(state)
        self.__class__ = kind

    return type(kind.__name__, (kind,), {"__setstate__": restore})


class _Attributes:
    """Of an object whose class is gone."""


class _SteeredGroup(Population):
    def __setstate__(self, old: dict[str, Any]) -> None:
        ledger, self.n, self.step = vars(old["_ledger"]), old["_n"], old["_looked"]
        self.runs, self.room, self.hits = ledger["runs"], ledger["room"], ledger["_hits"]
        own = old["herd"], old["_slots"], old["_held"], old["_rows"]
        self.slots, self.particles = self.n, Called(*own, self.runs.key, self.n, self.step)
        self.__class__ = Population  # type: ignore[assignment]


_RENAMED = {"Herd": "Ensemble"}
_REPLACED = {"Ledger": _Attributes, "SteeredGroup": _SteeredGroup}
