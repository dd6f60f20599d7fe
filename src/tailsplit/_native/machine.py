"""Compile a module for this processor and load it. NUMBA_CPU_NAME chooses another processor."""

import os
import threading
from functools import cache as memoised
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from tailsplit._base import stopping
from tailsplit._native import cache

_lock = threading.Lock()
_engines: dict[str, Any] = {}


@memoised
def processor() -> tuple[str, str]:
    """The name and features of the processor to compile for."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), features


def has_wide_vectors() -> bool:
    return "+avx512f" in processor()[1]


def _target() -> Any:
    name, features = processor()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=name, features=features, opt=2, codemodel="jitdefault", jit=True
    )


def _optimised(text: str, target: Any) -> Any:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = llvm.get_process_triple(), str(target.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    builder = llvm.create_pass_builder(target, options)
    builder.getModulePassManager().run(module, builder)
    return module


def assembly(text: str) -> str:
    target = _target()
    return str(target.emit_assembly(_optimised(text, target)))


def loaded(text: str) -> int:
    """The address of the module's `entry_point`. Code is small, and stays loaded for good."""
    name = cache.name_for(text, processor(), llvmlite.__version__, llvm.get_process_triple())
    if name not in _engines:
        stopping.unless_stopped(lambda: _load(name, text))
    return int(_engines[name].get_function_address("entry_point"))


def _load(name: str, text: str) -> None:
    with _lock:
        if name not in _engines:
            target = _target()
            content = cache.read(f"{name}.kernel")
            if content is None:
                content = target.emit_object(_optimised(text, target))
                cache.write(f"{name}.kernel", content)
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
            engine.add_object_file(llvm.ObjectFileRef.from_data(content))
            engine.finalize_object()
            _engines[name] = engine


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
