"""NumPy's bit generators, made to be keyed again in place, at a tenth of the cost of a new one.

All that a user's function can get from one follows from its latest key: copies and children too.
"""

import hashlib
from typing import Any

import numpy as np


class _Keyed:
    exposed = False  # whether a user's function has read or set the state, as a copy does
    _sequence: np.random.SeedSequence | None = None
    _own: Any  # the state, as the base class has it

    def rekey(self, state: dict[str, Any]) -> None:
        type(self)._own.__set__(self, state)
        self.exposed, self._sequence = False, None

    @property
    def state(self) -> Any:
        self.exposed = True
        return type(self)._own.__get__(self)

    @state.setter
    def state(self, state: Any) -> None:
        self.exposed = True
        type(self)._own.__set__(self, state)

    @property
    def seed_seq(self) -> np.random.SeedSequence:
        if self._sequence is None:
            digest = hashlib.blake2s(repr(type(self)._own.__get__(self)).encode()).digest()
            self._sequence = np.random.SeedSequence(int.from_bytes(digest[:16]))
        return self._sequence

    _seed_seq = seed_seq  # which SciPy reads

    def __reduce__(self) -> Any:
        return _restored, (type(self), self.state, self.seed_seq)


def _restored(kind: Any, state: dict[str, Any], sequence: np.random.SeedSequence) -> Any:
    (bits := kind(0)).state = state
    bits._sequence = sequence
    return bits


class PathBits(_Keyed, np.random.PCG64DXSM):
    """For a whole path, or a start."""

    _own = np.random.PCG64DXSM.state

    def spawn(self, n_children: int) -> list["PathBits"]:
        return [PathBits(each) for each in self.seed_seq.spawn(n_children)]


class Bits(_Keyed, np.random.SFC64):
    """For one step, since it is the quickest of all to key."""

    _own = np.random.SFC64.state

    def spawn(self, n_children: int) -> list["Bits"]:
        return [Bits(self.random_raw(4)) for _ in range(n_children)]

    def jumped(self, jumps: int = 1) -> "Bits":
        return self.spawn(1)[0]

    def differs_from(self, seed: int) -> bool:
        """Whether anything has come of it since it was made from that seed. Ask only once."""
        used = self.exposed or self._sequence is not None
        return used or bool(self.random_raw() != Bits(seed).random_raw())


class Generators:
    """One NumPy generator, which is keyed anew for each use."""

    def __init__(self) -> None:
        self._bits = PathBits(0)
        self._generator = np.random.Generator(self._bits)

    def __call__(self, key: int, purpose: bytes) -> np.random.Generator:
        digest = hashlib.blake2s(int(key).to_bytes(8, "little"), person=purpose).digest()
        state, increment = (int.from_bytes(part, "little") for part in (digest[:16], digest[16:]))
        own = {"state": state, "inc": increment | 1}
        self._bits.rekey(
            {"bit_generator": "PathBits", "state": own, "has_uint32": 0, "uinteger": 0}
        )
        return self._generator
