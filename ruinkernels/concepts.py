"""Hints that say where a concept that a user names is modelled, or that it is not."""

import difflib
import re
from collections.abc import Iterable

from ruinkernels.validation import suggest

TYPING_ERROR = 0.8  # a name this like a known one, on difflib's scale, is taken to be misspelt

_TREATY = "the surplus model's `share`, `retention` and `cover`, at a `reinsurer_loading`"
# The first pattern that occurs in the name counts. It is matched without case and punctuation.
_CONCEPTS = {
    "commission|brokerage": (
        "`commission` is a key of a quota share in `model: company`; in the surplus model, take it "
        "off the price of the treaty through `reinsurer_loading`"
    ),
    "correlat|copula|dependen|contagion|commonshock": (
        "`model: company` has the axis `correlation`, between lines. Claims are independent, and "
        "`rate_cv` makes their rate uncertain"
    ),
    "reinstat|aggregate(limit|deduct)|annual(limit|deduct)|stoploss|^aa[dl]$": (
        "yearly terms are keys of a treaty in the `programme` of `model: company`: "
        "`reinstatements`, `aggregate_deductible`, `aggregate_limit` and `stop_loss`"
    ),
    "quota|ceded|cession|reinsurance|treaty|layer|attachment|priority|excessofloss|^xo?l$": (
        f"reinsurance is modelled by {_TREATY}, where `share` is the part that is kept; or by the "
        "`programme` of `model: company`"
    ),
    "expense|^costs?$|combinedratio|^tax": (
        "`expenses` is a key of a line in `model: company`. Elsewhere, and for taxes, give the "
        "`premium` or the `rho` that is left after them"
    ),
    "dividend|barrier": "`model: company` has the axis `dividend_barrier`; no other pays dividends",
    "inflation|^trend|indexation": (
        "`inflation` stands beside a claims file's `date`, and brings past claims to one price "
        "level. Future inflation is an axis of `model: company`; elsewhere give `delta` net of it"
    ),
    "growth|season|cycle": (
        "seasons and cycles are not modelled; `model: company` has `growth` and `price_change`"
    ),
    "lapse|surrender|withdrawal": "lapses are not modelled: a life leaves only by death",
    "improvement": "mortality improvement is not modelled; `scale` multiplies a whole life table",
    "^(policy)?(deductible|limit|excess)$|franchise": (
        "a policy's `deductible` and `limit` stand in a `distribution` entry, beside `family`"
    ),
    "frequency|claimcount|intensity|claimsperyear": "the surplus model calls it `claim_rate`",
    "severity|claimsize": "the law of a claim's size is the axis `distribution`",
    "^(initial)?(capital|surplus|reserves?)$": "the initial capital is the axis `u`",
    "^(safety)?loading$|^theta$": "the surplus model's safety loading is the axis `rho`",
    "discount|investment|^returns?$|^yield$|interestrate": (
        "interest is `delta` in the surplus model, with `volatility` if it is random, and "
        "`interest` in the life and company models"
    ),
    "^t?var$|valueatrisk|^scr$|solvency|shortfall": (
        "`target_psi` asks for the capital; with `horizon: 1` and `check_interval: 1` that is the "
        "year's value at risk"
    ),
    "^lines?$|portfolio": (
        "lines are the parts of a `book` in `model: company`; in the surplus model, they make one "
        "`distribution` with `family: mixture`"
    ),
    "ibnr|development|runoff|reporting": "delays are not modelled: a claim is paid as it occurs",
}


def concept_hint(name: str) -> str:
    """Return where the concept of this name is modelled, or "" if it names none that is listed."""
    letters = re.sub("[^a-z]", "", name.casefold())
    return next((hint for pattern, hint in _CONCEPTS.items() if re.search(pattern, letters)), "")


def hint_for_key(name: str, choices: Iterable[str]) -> str:
    """Return a hint for an unknown key: where its concept is modelled, or else the nearest key."""
    choices = list(choices)
    is_misspelt = difflib.get_close_matches(name, choices, n=1, cutoff=TYPING_ERROR)
    return ("" if is_misspelt else concept_hint(name)) or suggest(name, choices)
