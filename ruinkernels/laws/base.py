"""The interface of a claim law. Only the tail is required; the rest follows by quadrature."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.checks import ParameterError
from ruinkernels.core.identity import Identified
from ruinkernels.floats import Array
from ruinkernels.laws.atoms import (
    NO_ATOMS,
    Atoms,
    Lattice,
    atoms_at,
    find_jump,
    has_nothing_between,
    lattice_of,
)
from ruinkernels.laws.tail_mesh import tail_mesh

FAMILIES: dict[str, type["Law"]] = {}
SEARCHED_FOR_JUMPS = 2.0 ** np.arange(-120, 240, 0.5)  # in typical claims


class Law(Identified, ABC):
    """A claim size distribution on [0, inf).

    `class Mine(Law, family="mine")` adds a family. Its constructor's annotated arguments are the
    keys of a definition, and must be kept as attributes of the same names.
    """

    family: ClassVar[str]
    tail_index: float = math.inf  # moments of this order and above are infinite
    mgf_limit: float = 0.0  # M(r) is finite below this
    low: float = 0.0  # the support
    high: float = math.inf

    def __init_subclass__(cls, family: str | None = None) -> None:
        if family is not None:
            cls.family = family
            FAMILIES[family] = cls

    @abstractmethod
    def _log_tail(self, x: Array) -> Array:
        """log P(X > x) for x >= 0."""

    def _log_density(self, x: Array) -> Array:
        """Needed only for fitting, and for the sum model's solver at full accuracy."""
        raise NotImplementedError

    def _log_integrated_tail(self, x: Array) -> Array:
        return tail_mesh(self).log_integral_from(x)

    def _moment(self, order: float) -> float:
        mesh = tail_mesh(self)
        head = float(mesh.edges[1])  # the tail is flat there, and x^(order - 1) may not be
        return head**order * float(self.tail(0.0)) + order * math.exp(
            mesh.log_integral(order - 1, first_cell=1)
        )

    def _mgf_excess(self, r: float) -> float:
        return float(np.exp(tail_mesh(self, r).log_integral()))

    def tilted_moments(self, r: float) -> tuple[float, float, float]:
        """log M(r) and its first two derivatives, for 0 < r <= `mgf_limit`."""
        mesh = tail_mesh(self, r)
        zeroth, first, second = (mesh.log_integral(power) for power in range(3))
        log_mgf = float(np.logaddexp(0, math.log(r) + zeroth))
        mean = math.exp(zeroth - log_mgf) + r * math.exp(first - log_mgf)
        square = 2 * math.exp(first - log_mgf) + r * math.exp(second - log_mgf)
        return log_mgf, mean, square - mean**2

    def log_tail(self, x: ArrayLike) -> Array:
        x = np.asarray(x, dtype=float)
        with np.errstate(all="ignore"):
            inside = np.minimum(self._log_tail(np.clip(x, 0, 1e308)), 0)
        return np.where(x < 0, 0.0, np.where(x >= self.high, -np.inf, inside))

    def tail(self, x: ArrayLike) -> Array:
        """P(X > x), computed directly."""
        return np.exp(self.log_tail(x))

    def log_density(self, x: ArrayLike) -> Array:
        x = np.asarray(x, dtype=float)
        with np.errstate(all="ignore"):
            return np.where((x < self.low) | (x > self.high), -np.inf, self._log_density(x))

    def log_integrated_tail(self, x: ArrayLike) -> Array:
        x = np.asarray(x, dtype=float)
        if self.tail_index <= 1:
            return np.full(x.shape, np.inf)
        with np.errstate(all="ignore"):
            inside = self._log_integrated_tail(np.clip(x, self.low, 1e308))
            flat = np.log(np.maximum(self.low - x, 0))
            return np.where(x >= self.high, -np.inf, np.logaddexp(inside, flat))

    def integrated_tail(self, x: ArrayLike) -> Array:
        """E[(X - x)+], the integral of the tail from x on."""
        return np.exp(self.log_integrated_tail(x))

    def moment(self, order: float) -> float:
        """E[X^order], infinite where it is."""
        if order >= self.tail_index:
            return math.inf
        try:
            with np.errstate(over="ignore"):
                return float(self._moment(order))
        except OverflowError:
            return math.inf

    def mgf_excess(self, r: float) -> float:
        """(M(r) - 1) / r for r >= 0, without cancellation; infinite where M is."""
        if r == 0:
            return self.m1
        if r > self.mgf_limit:
            return math.inf
        try:
            with np.errstate(over="ignore", divide="ignore"):
                return float(self._mgf_excess(r))
        except OverflowError:
            return math.inf

    def mgf(self, r: float) -> float:
        """M(r) = E[exp(r X)], infinite where it is."""
        return 1 + r * self.mgf_excess(r)

    @cached_property
    def m1(self) -> float:
        return self.moment(1)

    @cached_property
    def has_density(self) -> bool:
        """Whether `log_density` is known. A law that wraps another has one only if that does."""
        try:
            self.log_density(np.array([self.typical]))
        except NotImplementedError:
            return False
        return True

    @property
    def light_tailed(self) -> bool:
        return self.mgf_limit > 0

    @property
    def kinks(self) -> Array:
        """Override this to declare where, inside the support, the tail jumps or is not smooth."""
        return np.empty(0)

    @cached_property
    def _declared_places(self) -> Array:
        places = np.append(np.asarray(self.kinks, dtype=float), [self.low, self.high])
        return np.unique(places[(places > 0) & (places < math.inf)])

    @cached_property
    def atoms(self) -> Atoms:
        """The point masses, perhaps none: the tail's jumps at 0, `low`, `high` and `kinks`."""
        return atoms_at(self.tail, self._declared_places)

    @cached_property
    def has_atoms(self) -> bool:
        """Whether two claims can be equal."""
        sizes, _ = self.atoms
        return len(sizes) > 0

    @cached_property
    def is_discrete(self) -> bool:
        """Whether the atoms are all there is."""
        sizes, _ = self.atoms
        return self.has_atoms and has_nothing_between(self.tail, sizes)

    @cached_property
    def breaks(self) -> Array:
        """Every positive place where the tail is not smooth, ascending. Meshes have edges here."""
        sizes, _ = self.atoms
        if self.is_discrete:
            return sizes[sizes > 0]
        return np.union1d(self._declared_places, sizes[sizes > 0])

    @cached_property
    def lattice(self) -> Lattice | None:
        sizes, _ = self.atoms
        return lattice_of(sizes) if self.is_discrete else None

    def check(self) -> None:
        """Refuse a tail whose jumps are not those of `atoms`: estimators would miscount ties."""
        if self._fault:
            raise ParameterError("distribution", *self._fault)

    @cached_property
    def _fault(self) -> tuple[str, str] | None:
        sizes, shares = self.atoms
        if self.tail(0.0) == 0:
            return "has no claims above 0", "give a tail that starts above 0"
        found = atoms_at(self.tail, sizes[sizes > 0])
        if not (np.array_equal(sizes, found.sizes) and np.allclose(shares, found.shares, 1e-6, 0)):
            return (
                "has `atoms` that are not its tail's jumps",
                "list their places in `kinks` instead",
            )
        place = find_jump(self.tail, self.typical * SEARCHED_FOR_JUMPS, sizes)
        if place is None:
            return None
        hint = (
            "make that place the law's `low` or `high`, or one of its `kinks`; and let the tail be "
            "P(X > x), which has already fallen there"
        )
        return f"has a tail that jumps at {place:.12g}, where it declares no atom", hint

    @cached_property
    def typical(self) -> float:
        """A power of two near the size that one claim in ten exceeds."""
        sizes = 2.0 ** np.arange(-400, 960, 1)
        past = self.log_tail(sizes) <= self.log_tail(0.0) - math.log(10)
        return float(sizes[np.argmax(past)] if past.any() else sizes[-1])

    def excess(self) -> "Law":
        """The law of X - `low`, for a law with no atom."""
        return self if self.low == 0 else _Excess(self)

    def describe(self) -> dict[str, Any]:
        return {"family": self.family} | super().describe()


class ContinuousLaw(Law):
    """A law that is known to have no atom, so that its tail need not be searched for one."""

    atoms = NO_ATOMS

    def check(self) -> None:
        pass


class _Excess(ContinuousLaw):
    def __init__(self, law: Law) -> None:
        self.law, self.high = law, law.high - law.low

    def _log_tail(self, x: Array) -> Array:
        return self.law.log_tail(x + self.law.low)

    def _log_density(self, x: Array) -> Array:
        return self.law.log_density(x + self.law.low)
