"""The interface of a claim law. Only the tail is required; the rest follows by quadrature."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.floats import Array
from ruinkernels.laws.atoms import (
    Atoms,
    Lattice,
    atoms_at,
    has_nothing_between,
    lattice_of,
)
from ruinkernels.laws.family import Named
from ruinkernels.laws.soundness import Fault, check_own_tail, fault_of
from ruinkernels.laws.tail_mesh import tail_mesh
from ruinkernels.laws.tilted import TiltedMoments
from ruinkernels.validation import ParameterError

NEAR_OVERFLOW = 1e308  # replaces an infinite x, at which a family's formula may give NaN


class Law(Named, ABC):
    """A claim size distribution on [0, inf).

    A subclass must define `_log_tail(x)`, which gives log P(X > x) for an array of x >= 0. Moments,
    the integrated tail, the generating function and sampling all follow from it. The subclass may
    declare the attributes below, and should wherever a default is untrue of it: they are not
    worked out from the tail. It may also give closed forms, as `_log_density`,
    `_log_integrated_tail`, `_moment`, `_mgf_excess` and `tilted_moments`.

    Atoms are not declared. They are read off the tail's jumps at 0, `low`, `high` and `kinks`.
    A law whose tail jumps anywhere else is refused with a `ParameterError` when it is used.

    Parameters
    ----------
    family : str, optional
        A keyword of the class statement: `class Mine(Law, family="mine")` lets a definition name
        the law. The constructor's annotated arguments are then the definition's keys, and must be
        kept as attributes of the same names.

    Attributes
    ----------
    low, high : float
        The ends of the support; by default 0 and infinity.
    kinks : array_like
        The places inside the support where the tail jumps or is not smooth; by default none.
    mgf_limit : float
        E[exp(r X)] is finite for r below this. The default, 0, means a heavy tail, to which the
        methods that need an adjustment coefficient do not apply.
    tail_index : float
        Moments of this order and above are infinite. By default all are finite.

    Examples
    --------
    Exponential claims, paid up to a limit. The tail's jump at `high` is an atom.

    >>> import ruinkernels as rk
    >>> class Capped(rk.Law):
    ...     mgf_limit = float("inf")
    ...
    ...     def __init__(self, limit: float):
    ...         self.limit = self.high = limit
    ...
    ...     def _log_tail(self, x):
    ...         return -x
    >>> law = Capped(2.0)
    >>> round(law.moment(1), 6)
    0.864665
    >>> law.atoms.sizes.tolist(), law.atoms.shares.round(6).tolist()
    ([2.0], [0.135335])
    """

    tail_index: float = math.inf  # moments of this order and above are infinite
    mgf_limit: float = 0.0  # M(r) is finite below this
    low: float = 0.0  # the support
    high: float = math.inf
    tail_error: float = 0.0  # relative, beyond plain rounding; the solvers' bands allow for it

    @abstractmethod
    def _log_tail(self, x: Array) -> Array:
        """Return log P(X > x) for x >= 0."""

    def _log_density(self, x: Array) -> Array:
        """Return the log density. Only fitting and the sum model's most accurate solver need it."""
        raise NotImplementedError

    def _log_integrated_tail(self, x: Array) -> Array:
        return np.logaddexp(tail_mesh(self).log_integral_from(x), self._log_past_mesh(1, x))

    def _log_past_mesh(self, order: float, x: Array) -> Array:
        """Return the log of the integral of order y^(order - 1) P(X > y) past both x and the mesh.

        Only a power tail has any mass there, and it matters only for an order near `tail_index`.
        """
        if math.isinf(self.tail_index) or math.isfinite(self.high):
            return np.full(x.shape, -np.inf)
        start, end = tail_mesh(self).edges[-2:]
        x = np.maximum(x, end)
        log_tail = self.log_tail(start) - self.tail_index * np.log(x / start)
        return log_tail + order * np.log(x) + math.log(order / (self.tail_index - order))

    def _moment(self, order: float) -> float:
        """Return E[X^order] = order int x^(order - 1) P(X > x) dx."""
        mesh = tail_mesh(self)
        head = float(mesh.edges[1])  # the tail is flat there, and x^(order - 1) may not be
        rest = math.exp(mesh.log_integral(order - 1, first_segment=1))
        beyond = float(np.exp(self._log_past_mesh(order, np.zeros(()))))
        return head**order * float(self.tail(0.0)) + order * rest + beyond

    def _mgf_excess(self, r: float) -> float:
        """Return (M(r) - 1) / r = int exp(r x) P(X > x) dx."""
        return float(np.exp(tail_mesh(self, r).log_integral()))

    def tilted_moments(self, r: float) -> TiltedMoments:
        """Return log M(r) and its first two derivatives, for 0 < r <= `mgf_limit`.

        With I_k = int x^k exp(r x) P(X > x) dx,

            M = 1 + r I_0,    M' = I_0 + r I_1,    M'' = 2 I_1 + r I_2

        A subclass may return a plain triple, so callers unpack the result and use no field's name.
        """
        mesh = tail_mesh(self, r)
        zeroth, first, second = (mesh.log_integral(power) for power in range(3))
        log_mgf = float(np.logaddexp(0, math.log(r) + zeroth))
        mean = math.exp(zeroth - log_mgf) + r * math.exp(first - log_mgf)
        square = 2 * math.exp(first - log_mgf) + r * math.exp(second - log_mgf)
        return TiltedMoments(log_mgf, mean, square - mean**2)

    def log_tail(self, x: ArrayLike) -> Array:
        """Return log P(X > x), which stays accurate where the tail itself underflows.

        Parameters
        ----------
        x : array_like
            Claim sizes.

        Returns
        -------
        ndarray
            In the shape of `x`: 0 for a negative x, and -inf from `high` on.

        Examples
        --------
        >>> import ruinkernels as rk
        >>> rk.Exponential(rate=2).log_tail([1, 1000]).tolist()
        [-2.0, -2000.0]
        """
        x = np.asarray(x, dtype=float)
        with np.errstate(all="ignore"):
            inside = np.minimum(self._log_tail(np.clip(x, 0, NEAR_OVERFLOW)), 0)
        return np.where(x < 0, 0.0, np.where(x >= self.high, -np.inf, inside))

    def tail(self, x: ArrayLike) -> Array:
        """Return P(X > x), computed directly and not as 1 - cdf, so that small values keep digits.

        Parameters
        ----------
        x : array_like
            Claim sizes.

        Returns
        -------
        ndarray
            In the shape of `x`. An atom at x is not counted.

        Examples
        --------
        >>> import ruinkernels as rk
        >>> rk.Pareto(shape=2, scale=1).tail([0, 1, 9]).round(6).tolist()
        [1.0, 0.25, 0.01]
        """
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
            inside = self._log_integrated_tail(np.clip(x, self.low, NEAR_OVERFLOW))
            flat = np.log(np.maximum(self.low - x, 0))  # the tail is 1 up to `low`
            return np.where(x >= self.high, -np.inf, np.logaddexp(inside, flat))

    def integrated_tail(self, x: ArrayLike) -> Array:
        """Return the stop-loss transform E[(X - x)+], the integral of the tail from x on.

        Parameters
        ----------
        x : array_like
            Retentions: the part of a claim up to x is not counted.

        Returns
        -------
        ndarray
            In the shape of `x`; infinite if the mean is.

        Examples
        --------
        >>> import ruinkernels as rk
        >>> rk.Pareto(shape=2, scale=1).integrated_tail([0, 3]).round(6).tolist()
        [1.0, 0.25]
        """
        return np.exp(self.log_integrated_tail(x))

    def moment(self, order: float) -> float:
        """Return E[X^order], which may be infinite.

        Parameters
        ----------
        order : float
            Positive, and not necessarily whole.

        Returns
        -------
        float
            Infinite from `tail_index` on, and where the moment overflows.

        Examples
        --------
        >>> import ruinkernels as rk
        >>> law = rk.Pareto(shape=3, scale=2)
        >>> [round(law.moment(order), 6) for order in (1, 2, 3)]
        [1.0, 4.0, inf]
        """
        if order >= self.tail_index:
            return math.inf
        try:
            with np.errstate(over="ignore"):
                return float(self._moment(order))
        except OverflowError:
            return math.inf

    def mgf_excess(self, r: float) -> float:
        """Return (M(r) - 1) / r for r >= 0, without cancellation; infinity where M is infinite."""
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
        """Return the moment generating function M(r) = E[exp(r X)], which may be infinite.

        Parameters
        ----------
        r : float
            0 or more.

        Returns
        -------
        float
            Infinite above `mgf_limit`, and where M overflows.

        Examples
        --------
        >>> import ruinkernels as rk
        >>> law = rk.Exponential(rate=2)
        >>> round(law.mgf(1), 6), law.mgf(3)
        (2.0, inf)
        """
        return 1 + r * self.mgf_excess(r)

    def sample(self, rng: np.random.Generator, shape: int | tuple[int, ...] = ()) -> Array:
        """Draw independent claims by inverting the tail, to ten digits; atoms are drawn exactly.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        shape : int or tuple of int
            The shape of the result.

        Returns
        -------
        ndarray
            The claim sizes.

        Examples
        --------
        >>> import numpy as np, ruinkernels as rk
        >>> rk.Pareto(shape=3, scale=2).sample(np.random.default_rng(1), (1000, 5)).shape
        (1000, 5)
        """
        from ruinkernels.sampling.law_tables import quantiles  # the tables are built on this class

        return quantiles(self, rng.standard_exponential(shape))

    @cached_property
    def m1(self) -> float:
        """The mean claim."""
        return self.moment(1)

    @cached_property
    def has_density(self) -> bool:
        """True if `log_density` is known. A law that wraps another has one only if that does."""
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
        """The point masses, if any: the tail's jumps at 0, `low`, `high` and `kinks`."""
        return atoms_at(self.tail, self._declared_places)

    @cached_property
    def has_atoms(self) -> bool:
        """True if the law has a point mass, so that two claims can be equal."""
        sizes, _ = self.atoms
        return len(sizes) > 0

    @cached_property
    def is_discrete(self) -> bool:
        """True if the atoms hold all of the probability."""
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
        """The lattice on which every claim lies, or None if there is none."""
        sizes, _ = self.atoms
        return lattice_of(sizes) if self.is_discrete else None

    @property
    def revision(self) -> int:
        return int(self.has_atoms)  # for the counting of ties at atoms that are found from the tail

    def check(self) -> None:
        """Refuse a tail whose jumps are not those of `atoms`: estimators would miscount ties."""
        if self._fault:
            raise ParameterError("distribution", *self._fault)

    @cached_property
    def _fault(self) -> Fault | None:
        if self.__plugin__:
            check_own_tail(self._log_tail, self.high, self.__plugin__)
        return fault_of(self.tail, self.atoms, self.typical)

    @cached_property
    def typical(self) -> float:
        """A power of two near the size that one claim in ten exceeds."""
        sizes = 2.0 ** np.arange(-400, 960, 1)  # 1e-120 to 1e289: wider than any law's scale
        past = self.log_tail(sizes) <= self.log_tail(0.0) - math.log(10)
        return float(sizes[np.argmax(past)] if past.any() else sizes[-1])

    @property
    def simplest(self) -> "Law":
        """The same law, written in the family for which the models have the best solvers."""
        return self

    @property
    def paid(self) -> tuple[float, "Law"]:
        """The probability that a claim counts, and its law given that; by default all count.

        A law may leave out its claims of 0. They change nothing in a compound Poisson process, but
        they cost a solver work and digits.
        """
        return 1.0, self.simplest

    def known_excess(self) -> "Law | None":
        """Return the law of X - `low` if it has a form that does not add `low` back; else None."""
        return None
