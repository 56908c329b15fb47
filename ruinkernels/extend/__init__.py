"""Decorators that make a function of your own a method of any model."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from ruinkernels.extend.adapters import NotApplicable, decorator

__all__ = ["NotApplicable", "approximation", "bound", "estimator"]

Function = TypeVar("Function", bound=Callable[..., Any])


def approximation(model: str, supports: Iterable[str] = ()) -> Callable[[Function], Function]:
    """Return a decorator that makes `function(cell)` an approximation, under the function's name.

    `cell` has each axis of the model by name, and `law`. `cell.u` is an array, and the function
    returns psi for each of its values. The first line of its docstring describes it in listings.

    Parameters
    ----------
    model : str
        The model's name, as in a definition.
    supports : list of str
        The axes that the function also handles away from their defaults. Wherever another axis is
        off its default, the method is `not_applicable`.

    Returns
    -------
    callable
        The decorator. It leaves the function as it is.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> @rk.extend.approximation("sum")
    ... def one_large_claim(cell):
    ...     return cell.n * cell.law.tail(cell.u)
    >>> law = rk.Pareto(shape=2, scale=1)
    >>> round(rk.sum_tail_probability(99, law, n=5, method="one_large_claim").psi.item(), 6)
    0.0005
    """
    return decorator("approximation", model, supports)


def bound(model: str, supports: Iterable[str] = ()) -> Callable[[Function], Function]:
    """Return a decorator that makes `function(cell)` a bound, as `approximation` does.

    Parameters
    ----------
    model : str
        The model's name, as in a definition.
    supports : list of str
        The axes that the function also handles away from their defaults.

    Returns
    -------
    callable
        The decorator. It leaves the function as it is.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> @rk.extend.bound("sum")
    ... def by_markov(cell):
    ...     return cell.n * cell.law.moment(1) / cell.u.clip(cell.n * cell.law.moment(1))
    >>> round(rk.sum_tail_probability(20, rk.Exponential(1), n=5, method="by_markov").psi.item(), 6)
    0.25
    """
    return decorator("bound", model, supports)


def estimator(model: str, supports: Iterable[str] = ()) -> Callable[[Function], Function]:
    """Return a decorator that makes `function(cell, rng, count)` an estimator.

    Here `cell.u` is one number. The function returns `count` independent outcomes whose mean is
    psi: true or false, or any real weights. It must draw only from `rng`, a NumPy `Generator`.

    Parameters
    ----------
    model : str
        The model's name, as in a definition.
    supports : list of str
        The axes that the function also handles away from their defaults.

    Returns
    -------
    callable
        The decorator. It leaves the function as it is.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> @rk.extend.estimator("sum")
    ... def by_counting(cell, rng, count):
    ...     return cell.law.sample(rng, (count, cell.n)).sum(axis=1) > cell.u
    >>> result = rk.sum_tail_probability(8, rk.Exponential(1), n=5, method="by_counting")
    >>> round(result.psi.item(), 2)
    0.1
    """
    return decorator("estimator", model, supports)
