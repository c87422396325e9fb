"""Let the processor load the next worlds while it works on one. No result depends on this.

A large batch does not fit in the processor's cache, and the order in which a world's arrays are
read is too irregular for the processor to guess.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.paths import path_count
from v2x_gym.simulation.state import DECIDING, State, is_between_epochs

_CACHE_LINE_BYTES = 64


@inlined_kernel
def prefetch_epoch(state: State, present: int) -> None:
    """Load the traffic of the next world that waits for an epoch."""
    for w in range(present + 1, len(state.status)):
        status = state.status[w]
        if is_between_epochs(status):
            _load(state.vehicles[w, : status.vehicles])
            _load(state.running[w, : status.trend.running])
            _load(state.booked[w])
            return


@inlined_kernel
def prefetch_requests(state: State, present: int) -> None:
    """Load the next worlds' requests in three stages, since each tells where the next one lies."""
    if present + 3 >= len(state.status):
        return
    w, status = present + 3, state.status[present + 3]
    _load(state.queue[w, status.decided : status.requests])

    w, status = present + 2, state.status[present + 2]
    if status.phase == DECIDING:
        request = state.queue[w, status.decided]
        task = status.trend.running - status.requests + status.decided
        _load(state.vehicles[w, request : request + 1])
        _load(state.subtasks[w, request])
        _load(state.paths[w, request])
        _load(state.running[w, task : task + 1])
        _load(state.booked[w])

    w, status = present + 1, state.status[present + 1]
    if status.phase == DECIDING:
        request = state.queue[w, status.decided]
        vehicle = state.vehicles[w, request]
        for path in state.paths[w, request, vehicle.first_helper : path_count(vehicle)]:
            _load(state.vehicles[w, path.helper : path.helper + 1])


def _load(array: Any) -> None:
    """Ask for a contiguous array. Outside a kernel there is nothing to do."""


@overload(_load, strict=False, jit_options={"forceinline": True})
def _compiled_load(array: Any) -> Any:
    def load(array: Any) -> None:
        for offset in range(0, array.size * array.itemsize, _CACHE_LINE_BYTES):
            _load_line(array.ctypes.data + offset)

    return load


@intrinsic
def _load_line(_typing: Any, _address: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, addresses: Any) -> Any:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], signature)
        address = builder.inttoptr(addresses[0], pointer)
        to_read, into_level_2, as_data = flag(0), flag(2), flag(1)
        builder.call(hint, [address, to_read, into_level_2, as_data])
        return context.get_dummy_value()

    return types.void(types.uintp), emit
