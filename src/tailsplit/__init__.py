"""Probabilities and mean times of very rare events in stochastic models."""

# Nothing is imported until it is used, so that the command can first take charge of Ctrl-C.
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tailsplit._api.public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if not name.startswith("_") or name in ("__all__", "__version__"):
            __dir__()
        if name not in globals():
            raise AttributeError(f"module 'tailsplit' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        public = import_module("tailsplit._api.public")
        globals().update({name: getattr(public, name) for name in ("__all__", *public.__all__)})
        return public.__all__
