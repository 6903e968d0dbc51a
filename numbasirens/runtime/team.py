"""Several threads that run one chain together, and get the result that one thread would.

The events and the injections are cut into a number of *blocks* that does not depend on the threads. Every
member of a team runs the same code with the same random numbers, but works only on its own blocks. Where a
sum over all of them is needed, each member writes its blocks' partial sums, waits for the others, and adds
all blocks in the same order. So all members hold the same totals, to the last bit, and take the same steps.
"""

import ctypes
import sys
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from numbasirens.runtime.compiling import inlined, inner

_COUNTER_SPACING = 16  # whole numbers; keeps each member's counter on a cache line of its own
_SPINS_BEFORE_YIELDING = 4000


class Team(NamedTuple):
    """One member's view. The two arrays are shared by all members."""

    member: int
    first_block: int
    end_block: int
    sums_done: np.ndarray  # (member, padding): how many sums each member has contributed to
    partial_sums: np.ndarray  # (2, block, item); sums take turns, since a member can be one sum ahead
    yield_address: int  # of the system's call that hands the core to another thread


def form_team(size: int, blocks: int, longest_sum: int) -> list[Team]:
    """Up to `size` members that share `blocks` blocks, with room for sums of `longest_sum` items."""
    size = min(size, blocks)
    sums_done = np.zeros((size, _COUNTER_SPACING), np.int64)
    partial_sums = np.zeros((2, blocks, longest_sum + _COUNTER_SPACING))
    return [
        Team(
            member=member,
            first_block=member * blocks // size,
            end_block=(member + 1) * blocks // size,
            sums_done=sums_done,
            partial_sums=partial_sums,
            yield_address=_yield_address(),
        )
        for member in range(size)
    ]


@cache
def _yield_address() -> int:
    if sys.platform == "win32":
        return ctypes.cast(ctypes.windll.kernel32.SwitchToThread, ctypes.c_void_p).value or 0
    return ctypes.cast(ctypes.CDLL(None).sched_yield, ctypes.c_void_p).value or 0


@intrinsic
def _publish(_: Any, counter: Any, value: Any) -> Any:
    """`counter[0] = value`, seen by other threads only after everything that was written before it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        builder.store_atomic(arguments[1], data, "release", 8)
        return context.get_dummy_value()

    return types.void(counter, types.int64), generate


@intrinsic
def _observe(_: Any, counter: Any) -> Any:
    """`counter[0]`, read afresh from memory, together with all that was written before it was published."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.load_atomic(data, "acquire", 8)

    return types.int64(counter), generate


@intrinsic
def _call_without_arguments(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.call(builder.inttoptr(arguments[0], ir.FunctionType(ir.IntType(32), []).as_pointer()), [])
        return context.get_dummy_value()

    return types.void(address), generate


@inlined
def block_start(team: Team, block: int, count: int) -> int:
    """The first of `count` items, over the whole team, that belongs to `block`."""
    return block * count // team.partial_sums.shape[1]


@inlined
def turn(team: Team) -> int:
    """A block's part of the next `add_up` goes to `team.partial_sums[turn(team), block]`."""
    return team.sums_done[team.member, 0] & 1


@inner
def add_up(team: Team, totals: np.ndarray) -> None:
    """Wait for every block's partial sum, and fill `totals` with their sum. All members must call it."""
    done = team.sums_done[team.member, 0]
    _publish(team.sums_done[team.member], done + 1)  # type: ignore[call-arg]
    for other in range(len(team.sums_done)):
        spins = 0
        while _observe(team.sums_done[other]) <= done:  # type: ignore[call-arg]
            spins += 1
            if spins > _SPINS_BEFORE_YIELDING:  # the other member may be waiting for this very core
                _call_without_arguments(team.yield_address)  # type: ignore[call-arg]
    for i in range(len(totals)):
        totals[i] = 0.0
    for block in range(team.partial_sums.shape[1]):
        part = team.partial_sums[done & 1, block]
        for i in range(len(totals)):
            totals[i] += part[i]


@inlined
def keyed_uniform(key: float, event: int, number: int) -> float:
    """An event's uniform number `number` (0 to 15), the same whichever member asks for it.

    `key` is one uniform draw from the chain's generator. The mixing is SplitMix64's (Steele et al. 2014).
    """
    bits = np.uint64(key * 2.0**53) + np.uint64(16 * event + number + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53  # type: ignore[return-value]
