"""Random streams: Doty-Humphrey's SFC64, one state for each lane.

A lane is seeded from a 192-bit key and a replication's index, so no draw depends on how the work
was cut. The four words of all lanes lie in four rows, so that stepping them vectorises.
"""

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.elementary import ONE_BITS, float_of
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.floats import Array

# Replications that advance together: enough to spread a loop's overhead, few enough for their rows
# to stay in the fastest cache. Another number would give other draws.
LANES = 256
WARM_UP = 12  # outputs discarded after seeding, as in NumPy's SFC64
VECTOR = 16  # lanes that a vectorised loop may take in one turn; a power of two
LINE_WORDS = 8  # to a cache line
U = np.uint64


@inline
def _step(a: U, b: U, c: U, counter: U) -> tuple[U, U, U, U]:
    """Return SFC64's output, and the next three words of its state."""
    output = a + b + counter
    return output, b ^ (b >> U(11)), c + (c << U(3)), ((c << U(24)) | (c >> U(40))) + output


@inline
def _scramble(z: U) -> U:
    """Apply the output function of SplitMix64."""
    z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
    return z ^ (z >> U(31))


@inline
def next_word(state: Array, lane: int) -> U:
    """Advance a lane, and return its next 64 random bits.

    `state` is flat, with a constant stride, so that LLVM sees that its rows do not overlap.
    """
    i, stride = U(lane), U(LANES)
    counter = state[i + U(3) * stride]
    output, a, b, c = _step(state[i], state[i + stride], state[i + U(2) * stride], counter)
    state[i], state[i + stride], state[i + U(2) * stride] = a, b, c
    state[i + U(3) * stride] = counter + U(1)
    return output


@inline
def next_uniform(state: Array, lane: int) -> float:
    """Draw the midpoint of one of 2^52 equal parts of (0, 1)."""
    mantissa = np.int64(next_word(state, lane) >> U(12))
    return float_of(mantissa | ONE_BITS) - (1 - 2.0**-53)


@inline
def next_exponential(state: Array, lane: int) -> float:
    return -elementary.log(next_uniform(state, lane))


@kernel
def aligned_zeros(size: int) -> Array:
    """Return zeros that start on a cache line. A vector across two lines takes twice as long."""
    room = np.zeros(size + LINE_WORDS)
    skipped = -np.int64(room.ctypes.data >> U(3)) % LINE_WORDS
    return room[skipped : skipped + size]


@kernel
def reseed(state: Array, key: Array, first: int) -> None:
    for lane in range(LANES):
        # SplitMix64, whose increment is 2^64 over the golden ratio, sets neighbours far apart.
        index = _scramble(key[0] + U(first + lane) * U(0x9E3779B97F4A7C15))
        state[lane], state[lane + LANES] = index, key[1] ^ index
        state[lane + 2 * LANES], state[lane + 3 * LANES] = key[2], U(1)
    for _ in range(WARM_UP):
        for lane in range(LANES):
            next_word(state, lane)


@kernel
def seeded(key: Array, first: int) -> Array:
    """Return the state of `LANES` streams, one for each replication from `first` on."""
    state = np.empty(4 * LANES, dtype=np.uint64)  # `aligned_zeros` slows the kernels of one path
    reseed(state, key, first)
    return state


@inline
def lane_for(state: Array, key: Array, first: int, path: int) -> int:
    """Return the lane of the replication `first + path`, and reseed once all lanes are used.

    `state` must come from `seeded(key, first)`, and `path` must count up from 0.
    """
    lane = path % LANES
    if path and not lane:
        reseed(state, key, first + path)
    return lane


@inline
def move_lane(state: Array, source: int, target: int) -> None:
    for word in range(4):
        state[target + word * LANES] = state[source + word * LANES]


@kernel
def padded(count: int) -> int:
    """Round `count` up to whole vectors, which are quicker. A finished lane does no harm."""
    return (count + VECTOR - 1) & -VECTOR


@kernel
def fill_uniform(state: Array, count: int, out: Array) -> None:
    for lane in range(min(count, LANES)):
        out[lane] = next_uniform(state, lane)


@kernel
def fill_exponential(state: Array, count: int, out: Array) -> None:
    fill_uniform(state, count, out)
    for lane in range(count):
        out[lane] = -elementary.log(out[lane])


@kernel
def uniforms(key: Array, first: int, count: int) -> Array:
    """Return `count` uniform draws, taken from the lanes in turn."""
    state = seeded(key, first)
    out = np.empty(count + LANES)
    for start in range(0, count, LANES):
        fill_uniform(state, LANES, out[start:])
    return out[:count]
