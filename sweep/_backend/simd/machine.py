"""Turn a task into object code with llvmlite, and run that code."""

import ctypes
import sys
from functools import cache
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np

from sweep._backend.simd import libm, pool
from sweep._backend.table import Layout
from sweep._backend.task import Check, Task

_ROUNDS_PER_CALL = 8192
_CACHE_LINE = 64
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 2)


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


class ObjectCode(NamedTuple):
    code: bytes
    lanes: int
    slots: int
    results: Layout


@cache
def host() -> Processor:
    features = llvm.get_host_cpu_features().flatten()
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


@cache
def _initialise() -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in libm.FUNCTIONS:
        llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)


def _target_machine(processor: Processor) -> llvm.TargetMachine:
    _initialise()
    return llvm.Target.from_triple(processor.triple).create_target_machine(
        processor.name, processor.features, opt=1, jit=True
    )


def _lanes(task: Task, processor: Processor) -> int:
    if task.alone:
        return 4  # LLVM can abort on vectors of one flag
    # A value that takes two registers runs out of them sooner, and takes longer to compile.
    register = 8 if "+avx512f" in processor.features else 4
    return 2 * register if task.light else register


def _remove_dead_code(module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    """The translator leaves no other work that would repay an optimiser's time."""
    tuning = llvm.create_pipeline_tuning_options(1)
    with (
        llvm.create_pass_builder(machine, tuning) as builder,
        llvm.create_new_module_pass_manager() as passes,
    ):
        passes.add_aggressive_dce_pass()
        passes.run(module, builder)


def build(task: Task, shared: Layout, points: Layout, processor: Processor) -> ObjectCode:
    lanes = _lanes(task, processor)
    source, machine = pool.source(task, shared, points, lanes), _target_machine(processor)
    # Closed here and in this order: the garbage collector may free the context first, and crash.
    with llvm.create_context() as context, llvm.parse_assembly(source.text, context) as module:
        module.triple, module.data_layout = processor.triple, str(machine.target_data)
        _remove_dead_code(module, machine)
        return ObjectCode(machine.emit_object(module), lanes, source.slots, source.results)


class Loaded:
    def __init__(self, built: ObjectCode) -> None:
        self.results, self._lanes, self._slots = built.results, built.lanes, built.slots
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine(host()))
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(built.code))
        self._engine.finalize_object()
        self._function = _SIGNATURE(self._engine.get_function_address(pool.ENTRY))

    def __call__(self, shared: np.ndarray, points: np.ndarray, check: Check) -> np.ndarray:
        count, words = points.shape[-1], self._slots * self._lanes
        results, room = (
            np.empty((self.results.rows, count)),
            np.zeros(words + _CACHE_LINE, np.int64),
        )
        scratch = room[-room.ctypes.data % _CACHE_LINE // room.itemsize :]
        addresses = [array.ctypes.data for array in (scratch, shared, points, results)]
        while scratch[pool.HANDED_OUT * self._lanes] < count or scratch[pool.BUSY * self._lanes]:
            check()
            self._function(*addresses, count, _ROUNDS_PER_CALL)
        return results
