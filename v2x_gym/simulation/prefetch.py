"""Let the processor load the next worlds while it works on one. No result depends on this.

A large batch does not fit in the processor's cache, and the order in which a world's arrays are
read is too irregular for the processor to guess.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from v2x_gym._jit import INTERPRETED, inlined_kernel
from v2x_gym.model.limits import MAX_RSUS
from v2x_gym.model.paths import path_count
from v2x_gym.model.records import NEAREST, Placement, Plan, Stage
from v2x_gym.simulation.state import DECIDING, State, is_between_epochs

_CACHE_LINE_BYTES, _USUAL_PATHS, _USUAL_REQUESTS = 64, 5, 16
_MOST_LATER = 6
"""The processor overlaps the loads of a longer queue by itself."""
_STAGE_BYTES = Stage.dtype.itemsize
_PLACEMENT_BYTES = Placement.dtype.itemsize - (MAX_RSUS - 2) * _STAGE_BYTES


@inlined_kernel
def prefetch_epoch(state: State, present: int) -> None:
    """Load the traffic of the next world that waits for an epoch."""
    for w in range(present + 1, len(state.status)):
        status = state.status[w]
        if is_between_epochs(status):
            prefetch(state.vehicles[w, : status.vehicles])
            prefetch(state.running[w, : status.trend.running])
            prefetch(state.booked[w])
            return


@inlined_kernel
def prefetch_requests(state: State, present: int) -> None:
    """Load the next worlds' requests in three stages, since each tells where the next one lies."""
    if present + 3 >= len(state.status):
        return
    prefetch(state.status[present + 4 : present + 5])
    prefetch(state.systems[present + 2 : present + 3])
    w, status = present + 3, state.status[present + 3]
    prefetch(state.queue[w, status.decided : status.requests])

    w, status = present + 2, state.status[present + 2]
    if status.phase == DECIDING:
        task = status.trend.running - status.requests + status.decided
        prefetch(state.running[w, task : task + 1])
        prefetch(state.booked[w])
        prefetch(state.subtasks[w, state.queue[w, status.decided]])
        for request in state.queue[
            w, status.decided : min(status.requests, status.decided + _MOST_LATER)
        ]:
            prefetch(state.vehicles[w, request : request + 1])
            prefetch(state.paths[w, request, NEAREST:_USUAL_PATHS])

    w, status = present + 1, state.status[present + 1]
    if status.phase == DECIDING:
        request = state.queue[w, status.decided]
        vehicle = state.vehicles[w, request]
        for path in state.paths[w, request, vehicle.first_helper : path_count(vehicle)]:
            prefetch(state.vehicles[w, path.helper : path.helper + 1])


@inlined_kernel
def prefetch_pending(state: State, present: int) -> None:
    """Load the next worlds' undecided requests, all of them."""
    if present + 2 >= len(state.status):
        return
    prefetch(state.status[present + 2 : present + 3])
    prefetch(state.systems[present + 2 : present + 3])
    prefetch(state.queue[present + 2, :_USUAL_REQUESTS])
    prefetch(state.resources[present + 2])

    w, status = present + 1, state.status[present + 1]
    for request in state.queue[w, : status.requests]:
        prefetch(state.vehicles[w, request : request + 1])
        prefetch(state.subtasks[w, request])
        prefetch(state.paths[w, request, :_USUAL_PATHS])


@inlined_kernel
def prefetch_placement(placements: Plan, present: int) -> None:
    """Load the parts of the next world's placement that most decisions use."""
    if present + 1 < len(placements):
        start = placements.ctypes.data + (present + 1) * placements.itemsize
        prefetch_bytes(start, _PLACEMENT_BYTES)
        prefetch_bytes(start + placements.itemsize - _STAGE_BYTES, _STAGE_BYTES)


@inlined_kernel
def prefetch(array: Any) -> None:
    """Ask for a contiguous array."""
    prefetch_bytes(array.ctypes.data, array.size * array.itemsize)


@inlined_kernel
def prefetch_bytes(start: int, count: int) -> None:
    """Ask for the memory from an address on."""
    for offset in range(0, 0 if INTERPRETED else count, _CACHE_LINE_BYTES):
        _load_line(start + offset)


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
