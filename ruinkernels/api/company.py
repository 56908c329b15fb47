"""The ruin probability of an insurer of several lines, without a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ruinkernels.api.probabilities import Result, solve
from ruinkernels.models.company import COMPANY
from ruinkernels.models.company.book import Book, Line
from ruinkernels.reinsurance.programme import Programme, Treaty
from ruinkernels.validation import ParameterError


def _named(axis: str, given: Any) -> Mapping[str, Any]:
    if isinstance(given, Mapping):
        return given
    if axis == "programme" and isinstance(given, Sequence):
        return {f"treaty {number}": treaty for number, treaty in enumerate(given, 1)}
    raise ParameterError(axis, "is not a mapping", "give each of its parts a name, in a dict")


def company_ruin_probability(
    u: ArrayLike,
    book: Mapping[str, Line],
    *,
    programme: Mapping[str, Treaty] | Sequence[Treaty] | None = None,
    years: ArrayLike = 1,
    method: str = "exact",
    **settings: Any,
) -> Result:
    """The probability that an insurer's surplus is negative at a year's end, within some years.

    Parameters
    ----------
    u : float or array
        Initial capital.
    book : mapping of str to Line
        The lines, by name.
    programme : mapping or sequence of QuotaShare, Layer and StopLoss, optional
        The treaties; by default none.
    years : int or array
        How many year-ends are examined.
    method : str
        One of those that `ruinsweep list methods` prints for the company model.
    **settings
        As numbers: `correlation`, `frequency_factor`, `severity_factor`, `inflation`, `growth`,
        `price_change`, `interest` and `dividend_barrier`. The rest are as for `ruin_probability`;
        `tolerance` is 1e-4 by default.

    Returns
    -------
    Result
        With the shapes of `years` and `u`, in that order.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> book = {"fire": rk.Line(rk.Pareto(2.5, 6), claim_rate=20, loss_ratio=0.7, expenses=0.2)}
    >>> layer = rk.Layer("fire", 10, 40, reinstatements=1, reinstatement_rates=1, loading=0.2)
    >>> rk.company_ruin_probability(60, book, programme=[layer], years=[1, 5]).psi.round(3).tolist()
    [0.02, 0.095]
    """
    axes: dict[str, Any] = {"u": u, "book": Book(_named("book", book)), "years": years}
    if programme is not None:
        axes["programme"] = Programme(_named("programme", programme))
    return solve(COMPANY, method, axes | settings)
