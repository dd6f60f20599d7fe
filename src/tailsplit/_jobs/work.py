"""A record, together with what no file can hold."""

from dataclasses import dataclass, replace

from tailsplit._models.model import Model
from tailsplit._results.record import Record
from tailsplit._samplers.sampler import Sampler


@dataclass(frozen=True)
class Work:
    record: Record
    model: Model | None = None
    sampler: Sampler | None = None
    cores: int | None = None  # that its job was allowed, and that later runs for it may use

    def with_record(self, record: Record) -> "Work":
        return replace(self, record=record)
