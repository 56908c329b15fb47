"""Any continuous `scipy.stats` law on [0, inf).

SciPy does not say how heavy a tail is, and for some laws its survival function is 1 - cdf. Both are
therefore worked out from the density.
"""

import difflib
import math
import warnings
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ruinkernels.checks import ParameterError, finite, suggest
from ruinkernels.floats import Array
from ruinkernels.laws.base import ContinuousLaw
from ruinkernels.laws.tail_mesh import LARGEST, tail_mesh
from ruinkernels.numerics.quadrature import log_integrals

RAGGED = -650.0  # a log density below which underflow may have spoilt it


@cache
def scipy_family(name: str) -> tuple[Any, list[str]]:
    """The distribution, and the names of its parameters in order."""
    from scipy import stats

    known = [key for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]
    if name not in known:
        hint = (
            suggest(name, known).split(" Or choose")[0]
            if difflib.get_close_matches(name, known)
            else "see scipy.stats"
        )
        raise ParameterError("name", f"is `{name}`, not a continuous law of scipy.stats", hint)
    family = getattr(stats, name)
    return family, [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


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
        family, names = scipy_family(name)
        given = (
            dict(params) if isinstance(params, Mapping) else dict(zip(names, params, strict=False))
        )
        if len(params) > len(names) or not set(names[:-2]) <= set(given) <= set(names):
            raise ParameterError("params", f"do not fit `{name}`", "it takes " + ", ".join(names))
        self.name, self.params = (
            name,
            {key: finite("params", given[key]) for key in names if key in given},
        )
        with np.errstate(all="ignore"):
            self.low, self.high = (float(end) + 0.0 for end in family.support(**self.params))
        if math.isnan(self.low):
            raise ParameterError(
                "params", f"are out of range for `{name}`", "see its page in SciPy's manual"
            )
        if self.low < 0:
            raise ParameterError(
                "name", f"is `{name}`, which gives negative claims here", "use a law on [0, inf)"
            )
        self._far, self._last_rate = self.high, 0.0
        self.mgf_limit = math.inf
        if math.isinf(self.high):
            self._classify_tail()

    def _ask(self, function: str, x: Any) -> Array:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            values = getattr(scipy_family(self.name)[0], function)(x, **self.params)
        return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)

    @cached_property
    def typical(self) -> float:
        size = float(self._ask("isf", 0.1))
        if not 1e-100 < size < 1e100:
            raise ParameterError("params", "give claims outside 1e-100 to 1e100", "change the unit")
        return 2.0 ** math.ceil(math.log2(size))

    def _classify_tail(self) -> None:
        """From how the log density falls over the farthest three points where SciPy gives it."""
        x = self.typical * 2.0 ** np.arange(0, 120, 0.25)
        logs = self._ask("logpdf", x)
        # A density that was computed before its logarithm turns ragged just short of underflow.
        ragged = np.isinf(logs).any() and logs[np.isfinite(logs)].min(initial=0) > -760
        usable = int(np.append(logs > (RAGGED if ragged else -1e200), False).argmin())
        if ragged and usable < 9:  # a narrow law underflows within a few of those steps
            x = np.geomspace(self._ask("isf", 0.1), x[usable], 40)
            logs = self._ask("logpdf", x)
            usable = int((logs > RAGGED).argmin())
        step = max(min(4, (usable - 1) // 2), 1)
        places = np.maximum(usable - 1 - step * np.arange(2, -1, -1), 0)
        x, logs = x[places], logs[places]
        with np.errstate(all="ignore"):
            powers, rates = -np.diff(logs) / np.diff(np.log(x)), -np.diff(logs) / np.diff(x)
        slack = 0.01 if ragged else 1e-9
        if abs(powers[1] / powers[0] - 1) < 1e-3 and powers[1] > 1:
            self.tail_index, self.mgf_limit, self._far = (
                float(f"{powers[1] - 1:.13g}"),
                0.0,
                float(x[2]),
            )
        elif not rates[1] > rates[0] * (1 - slack):
            self.mgf_limit = 0.0
        elif rates[1] < rates[0] * (1 + slack):
            self.mgf_limit = float(min(rates[1], 2 * rates[1] - rates[0]))
        elif ragged:
            self._continue_past_underflow(float(x[2]))

    def _continue_past_underflow(self, start: float) -> None:
        """Along the tangent of the log density: quadrature never settles on subnormal noise."""
        x = start * np.linspace(0.5, 1.2, 4000)
        logs = self._ask("logpdf", x)
        last = int(np.flatnonzero(logs > RAGGED)[-1])
        self._far = float(x[last])
        self._last_rate = float((logs[last - 1] - logs[last]) / (x[last] - x[last - 1]))

    def _log_density(self, x: Array) -> Array:
        logs = self._ask("logpdf", np.minimum(x, self._far))
        if math.isinf(self.tail_index):
            return (
                logs - self._last_rate * np.maximum(x - self._far, 0) if self._last_rate else logs
            )
        return logs - (self.tail_index + 1) * np.log(np.maximum(x / self._far, 1))

    def _log_mass(self, left: Array, right: Array) -> Array:
        return log_integrals(lambda x, rows: self.log_density(x), left, right, tolerance=1e-9)

    @cached_property
    def _integrated_density(self) -> tuple[Array, Array] | None:
        """Edges and the tail at each; None where SciPy's own tail agrees with them."""
        if math.isfinite(self.high):
            edges = self.high - (self.high - self._ask("isf", 0.1)) * np.append(
                2.0 ** -np.arange(30), 0
            )
            if np.diff(self.log_density(edges[[-6, -2]])) > 0.01:
                return None  # quadrature would miss a pole of the density at the end
        else:
            edges = self.typical * 2.0 ** np.arange(
                0, math.log2(LARGEST / max(self.typical, 1)) + 1, 0.25
            )
            last = int(np.append(self.log_density(edges) > -2e4, False).argmin())
            edges = edges[: max(last, 1) + 1]
            if self._last_rate and self._far > edges[0]:
                edges = np.union1d(edges, self._far)
        rest = -math.inf
        if math.isfinite(self.tail_index):
            rest = float(self.log_density(edges[-1])) + math.log(edges[-1] / self.tail_index)
        logs = np.logaddexp.accumulate(
            np.append(self._log_mass(edges[:-1], edges[1:]), rest)[::-1]
        )[::-1]
        inside = logs > -5000
        agrees = np.allclose(
            self._ask("logsf", edges[inside]), logs[inside], rtol=1e-12, atol=1e-12
        )
        return None if agrees else (edges, logs)

    def _log_tail(self, x: Array) -> Array:
        if self._integrated_density is None:
            return self._ask("logsf", x)
        edges, tails = self._integrated_density
        logs = np.array(self._ask("logsf", np.minimum(x, edges[0])))
        logs[x >= edges[-1]] = -np.inf
        far = (x > edges[0]) & (x < edges[-1])
        if far.any():
            following = np.searchsorted(edges, x[far], side="right")
            logs[far] = np.logaddexp(self._log_mass(x[far], edges[following]), tails[following])
        return logs

    def _log_past_mesh(self, order: float, x: Array) -> Array:
        """log of the integral of order y^(order - 1) S(y) past x and the mesh, for a power tail."""
        start = tail_mesh(self).edges[-2]
        x = np.maximum(x, tail_mesh(self).edges[-1])
        log_tail = self.log_tail(start) - self.tail_index * np.log(x / start)
        return log_tail + order * np.log(x) + math.log(order / (self.tail_index - order))

    def _log_integrated_tail(self, x: Array) -> Array:
        inside = super()._log_integrated_tail(x)
        return (
            inside
            if math.isinf(self.tail_index)
            else np.logaddexp(inside, self._log_past_mesh(1, x))
        )

    def _moment(self, order: float) -> float:
        rest = (
            0.0
            if math.isinf(self.tail_index)
            else float(np.exp(self._log_past_mesh(order, np.zeros(()))))
        )
        return super()._moment(order) + rest

    def _mgf_excess(self, r: float) -> float:
        # The mesh cannot tell whether the integral converges at the limit itself.
        return math.inf if r > self.mgf_limit * (1 - 1e-6) else super()._mgf_excess(r)
