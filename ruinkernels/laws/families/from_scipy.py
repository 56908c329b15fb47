"""Any continuous `scipy.stats` law on [0, inf).

SciPy's survival function may be 1 - cdf, or a fresh quadrature for every point. So the density is
sampled once into a table, the tail is its integral from the right, and the total must come to 1.
Only beside a pole of the density, which no table follows, is SciPy's own tail used.
"""

import difflib
import math
import warnings
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ruinkernels.floats import LARGEST_VALUE, Array
from ruinkernels.laws.continuous import ContinuousLaw
from ruinkernels.laws.families.far_tail import RAGGED, judge_far_tail
from ruinkernels.numerics.density_table import DensityTable, tabulate
from ruinkernels.validation import ParameterError, finite

# Laws of test statistics: SciPy takes minutes for a table of their density, good to a few digits.
TOO_SLOW = ("ksone", "kstwo", "studentized_range")
DEEPEST = -2e4  # the least log density in the table: a tilt needs the tail far past underflow
HALVINGS = 2.0 ** -np.arange(60)  # first edges close in on an end of the support by these shares
POLE_RISE = 0.01  # of the log density, between 2^-24 and 2^-28 of the way from an end
MASS_TOLERANCE = 1e-7  # a density that misses a total of 1 by more is refused
NOISE_TOLERANCE = 1e-6  # so is one that leaves a larger relative error in the tail
BOUNDED_DEPTH = -20.0  # a bounded law's error counts as absolute where its log tail is below this
MGF_MARGIN = 1e-6  # this near `mgf_limit`, no mesh can tell whether the integral converges


@cache
def scipy_family(name: str) -> tuple[Any, list[str]]:
    """Return SciPy's distribution of this name, and the names of its parameters in order."""
    from scipy import stats

    known = [key for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]
    if name not in known:
        nearest = difflib.get_close_matches(name, known, n=1)
        hint = f"did you mean `{nearest[0]}`?" if nearest else "see scipy.stats"
        raise ParameterError("name", f"is `{name}`, not a continuous law of scipy.stats", hint)
    if name in TOO_SLOW:
        cause = f"is `{name}`, whose density SciPy computes too slowly and too roughly"
        raise ParameterError("name", cause, "use another law, or `empirical` on a sample of it")
    family = getattr(stats, name)
    return family, [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


def _checked_value(key: str, value: Any) -> float:
    """Return a parameter as a float. A shape may be infinite, as a truncated law's end may be."""
    if key not in ("loc", "scale") and value in (math.inf, -math.inf, "inf", "-inf"):
        return float(value)
    try:
        return finite("params", value)
    except ParameterError as error:
        raise ParameterError("params", f"has `{key}`, which {error.cause}", error.hint) from None


def _checked_params(name: str, params: Mapping[str, float] | Sequence[float]) -> dict[str, float]:
    _, names = scipy_family(name)
    given = dict(params if isinstance(params, Mapping) else zip(names, params, strict=False))
    if len(params) > len(names) or not set(names[:-2]) <= set(given) <= set(names):
        raise ParameterError("params", f"do not fit `{name}`", "it takes " + ", ".join(names))
    return {key: _checked_value(key, given[key]) for key in names if key in given}


class ScipyLaw(ContinuousLaw, family="scipy"):
    """The `scipy.stats` law `name`, with `params` by name or in SciPy's order.

    Parameters
    ----------
    name : str
        A continuous law of `scipy.stats`. With these `params` it must give no negative claims.
    params : mapping or sequence of float, optional
        All its shape parameters, then `loc` and `scale` if they are not 0 and 1.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.ScipyLaw("fisk", {"c": 3, "scale": 2})
    >>> law.tail([2, 4]).round(6).tolist()
    [0.5, 0.111111]
    """

    def __init__(self, name: str, params: Mapping[str, float] | Sequence[float] = ()) -> None:
        self.name, self.params = name, _checked_params(name, params)
        family, _ = scipy_family(name)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            self.low, self.high = (float(end) + 0.0 for end in family.support(**self.params))
        if math.isnan(self.low):
            hint = "see its page in SciPy's manual"
            raise ParameterError("params", f"are out of range for `{name}`", hint)
        if self.low < 0:
            cause = f"is `{name}`, which gives negative claims here"
            raise ParameterError("name", cause, "use a law on [0, inf)")
        self._decile = float(self._call_scipy("isf", 0.1))  # one claim in ten is larger
        if not 1 / LARGEST_VALUE < self._decile < LARGEST_VALUE:
            raise ParameterError("params", "give claims outside 1e-100 to 1e100", "change the unit")
        self._end, self._is_ragged, self.mgf_limit = self.high, True, math.inf
        if math.isinf(self.high):
            far = judge_far_tail(self._log_density, self._decile)
            self.tail_index, self.mgf_limit, self._end, self._is_ragged = far
        self._table: DensityTable | None = None
        if not self._has_pole(self.high):
            with np.errstate(all="ignore"):
                self._tabulate()
        elif not self._has_own_tail:
            raise self._refusal(
                "has a pole at the largest claim, and SciPy has no formula for its tail"
            )

    def _refusal(self, fault: str) -> ParameterError:
        cause = f"give `{self.name}` a density that {fault}"
        return ParameterError("params", cause, "use other values, or another law")

    def _call_scipy(self, function: str, x: Any) -> Array:
        """Call a method of SciPy's law at x, without warnings. NaN becomes -inf."""
        family, _ = scipy_family(self.name)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                values = getattr(family, function)(x, **self.params)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            cause = f"make SciPy's `{self.name}.{function}` fail: {error}"
            raise ParameterError("params", cause, "use other values, or another law") from None
        return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)

    @property
    def _has_own_tail(self) -> bool:
        """True if SciPy has a formula for the tail, and need not integrate for every point."""
        from scipy import stats

        own = type(scipy_family(self.name)[0])
        return own._cdf is not stats.rv_continuous._cdf or own._sf is not stats.rv_continuous._sf

    def _has_pole(self, end: float) -> bool:
        """Return whether the density seems unbounded at this end of the support."""
        if math.isinf(end):
            return False
        near, nearer = self._log_density(end + (self._decile - end) * HALVINGS[[24, 28]])
        return bool(nearer > near + POLE_RISE) or self._decile == end

    def _first_edges(self, start: float) -> Array:
        body = start + (self._decile - start) * np.append(HALVINGS, np.linspace(0, 1, 17))
        if math.isfinite(self.high):
            far = self.high - (self.high - self._decile) * np.append(HALVINGS, 0)
        else:
            far = np.append(self._decile / HALVINGS**0.5, self._decile * 2.0 ** np.arange(30, 120))
            far = np.append(far[far < self._end], self._end)
            too_deep = np.flatnonzero(self._log_density(far) < DEEPEST)
            far = far[: too_deep[0] + 1] if len(too_deep) else far
        return np.unique(np.append(body, far))

    def _tabulate(self) -> None:
        """Build the density's table, and refuse a density that is noisy or does not add up to 1."""
        beside_pole = self._has_own_tail and self._has_pole(self.low)
        edges = self._first_edges(self._decile if beside_pole else self.low)
        log_rest = -math.inf
        if math.isinf(self.high):
            self._end, self._decay = float(edges[-1]), self._decay_at(float(edges[-1]))
            if not 0 < self._decay < math.inf:
                raise self._refusal("SciPy computes too roughly far out")
            length = 1 / self._decay if self.light_tailed else self._end / self._decay
            log_rest = float(self._log_density(edges[-1])) + math.log(length)
        depth = BOUNDED_DEPTH if math.isfinite(self.high) else -math.inf
        floor = RAGGED if self._is_ragged else -LARGEST_VALUE
        self._table = table = tabulate(self._log_density, edges, log_rest, floor, depth)
        log_start = float(self._call_scipy("logsf", edges[0])) if beside_pole else 0.0
        self._log_excess = float(table.log_tails[0]) - log_start
        if not table.error <= NOISE_TOLERANCE:
            raise self._refusal("SciPy computes too roughly far out")
        if not abs(self._log_excess) <= MASS_TOLERANCE:
            total = 1 + math.exp(log_start) * np.expm1(self._log_excess)
            raise self._refusal(f"adds up to {total:.9g} as SciPy computes it, and not to 1")
        self.tail_error = max(table.error, abs(self._log_excess))

    def _decay_at(self, end: float) -> float:
        """Return the tail's decay past the table: a rate if the tail is light, and else a power."""
        if math.isfinite(self.tail_index):
            return self.tail_index
        x = end * np.array([1 - 1e-6, 1])
        power = float(-np.diff(self._log_density(x))[0] / np.diff(np.log(x))[0])
        return power / end if self.light_tailed else power - 1

    @cached_property
    def typical(self) -> float:
        return 2.0 ** math.ceil(math.log2(self._decile))

    def describe(self) -> dict[str, Any]:
        params = {key: x if math.isfinite(x) else str(x) for key, x in self.params.items()}
        return super().describe() | {"params": params}

    def _log_density(self, x: Array) -> Array:
        return self._call_scipy("logpdf", x)

    def _log_tail(self, x: Array) -> Array:
        if self._table is None:
            return self._call_scipy("logsf", x)
        logs, start = self._table.log_tail(x) - self._log_excess, self._table.edges[0]
        if start > self.low and np.any(x < start):
            logs = np.where(x < start, self._call_scipy("logsf", np.minimum(x, start)), logs)
        if math.isfinite(self.high):
            return logs
        beyond = np.maximum(x, self._end)
        distance = beyond - self._end if self.light_tailed else np.log(beyond / self._end)
        return logs - self._decay * distance

    def _mgf_excess(self, r: float) -> float:
        return math.inf if r > self.mgf_limit * (1 - MGF_MARGIN) else super()._mgf_excess(r)
