"""A round of a few claims for each lane, with their times and present values.

Each function takes a whole round, since a call costs as much as a step of a hundred lanes. A round
is held in one flat *sheet*, with constant strides, so that LLVM sees that its rows do not overlap.
"""

from ruinkernels.compiled import elementary
from ruinkernels.compiled.elementary import multiply_add
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import TABULATED, UNIFORM, Sampler, look_up_in_place
from ruinkernels.compiled.streams import LANES, aligned_zeros, next_uniform
from ruinkernels.floats import Array

# Trades the cost of looking for finished paths against the claims drawn for them in vain.
STEPS = 6
FIELD = STEPS * LANES  # the length of a field, which has a row of lanes for each step
LAST_ROW = FIELD - LANES
# Where each field of a sheet starts. At each claim they hold its time and size, the discount
# factor, the discounted claims so far, and the present value of a premium of 1 so far.
TIME, CLAIM, DISCOUNT, PAID, ANNUITY, SHEET = range(0, 6 * FIELD, FIELD)
# 1 - exp(-z) cancels at a small z = growth time. Below `SERIES_REACH` three terms of its series are
# right to z^3 / 24 = 4e-14. From `SMALL_GROWTH` on, the error is at most 2e-11 of the unit of time.
SERIES_REACH = 1e-4
SMALL_GROWTH = 1e-5


@kernel
def new_sheet() -> Array:
    return aligned_zeros(SHEET)


@kernel
def _fill_uniforms(state: Array, count: int, sheet: Array) -> None:
    for step in range(STEPS):
        row = step * LANES
        for lane in range(min(count, LANES)):
            sheet[TIME + row + lane] = next_uniform(state, lane)
            sheet[CLAIM + row + lane] = next_uniform(state, lane)


@kernel
def _scale(take_logs: bool, scale: float, offset: float, count: int, field: Array) -> None:
    """Turn uniform draws into `offset` + `scale` times a uniform or an exponential variate."""
    for step in range(STEPS):
        row = step * LANES
        for lane in range(count):
            variate = -elementary.log(field[row + lane]) if take_logs else field[row + lane]
            field[row + lane] = multiply_add(scale, variate, offset)


@inline
def _to_law(sampler: Sampler, count: int, field: Array) -> None:
    """Turn uniform draws into the sampler's, as `fill_claims` does."""
    if sampler.form == TABULATED:
        _scale(True, 1.0, 0.0, count, field)
        for row in range(0, FIELD, LANES):
            look_up_in_place(sampler.quantiles, field[row:], count)
    else:
        _scale(sampler.form != UNIFORM, sampler.scale, sampler.offset, count, field)


@kernel
def _add_up_waits(time: Array, count: int, sheet: Array) -> None:
    for lane in range(min(count, LANES)):
        now = time[lane]
        for step in range(STEPS):
            now += sheet[TIME + step * LANES + lane]
            sheet[TIME + step * LANES + lane] = now
        time[lane] = now


@inline
def draw(
    state: Array, waits: Sampler, claims: Sampler, count: int, time: Array, sheet: Array
) -> None:
    """Fill the fields TIME and CLAIM for the first `count` lanes, and advance their `time`."""
    _fill_uniforms(state, count, sheet)
    _to_law(waits, count, sheet[TIME:])
    _to_law(claims, count, sheet[CLAIM:])
    _add_up_waits(time, count, sheet)


@kernel
def accrue(growth: float, count: int, paid: Array, sheet: Array) -> None:
    """Fill the other fields for one force of interest, and advance each lane's `paid`."""
    count = min(count, LANES)
    for step in range(STEPS):
        for lane in range(count):
            at = step * LANES + lane
            time = sheet[TIME + at]
            discount = elementary.exp(-growth * time) if growth else 1.0
            sheet[DISCOUNT + at] = discount
            sheet[ANNUITY + at] = (1 - discount) * (1 / growth) if growth else time
    if 0 < growth < SMALL_GROWTH:
        for at in range(FIELD):
            z = growth * sheet[TIME + at]
            series = sheet[TIME + at] * (1 - z * (1 / 2 - z * (1 / 6)))
            sheet[ANNUITY + at] = series if z < SERIES_REACH else sheet[ANNUITY + at]
    for lane in range(count):
        total = paid[lane]
        for step in range(STEPS):
            at = step * LANES + lane
            total = multiply_add(sheet[DISCOUNT + at], sheet[CLAIM + at], total)
            sheet[PAID + at] = total
        paid[lane] = total
