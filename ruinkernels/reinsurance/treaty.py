"""A reinsurance treaty: a quota share, and then a layer of excess of loss on what is kept.

The reinsurer pays the rest of each claim, C on average, for the premium (1 + loading) lam C.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruinkernels.laws import Law
from ruinkernels.laws.net import layer_mean, scaled, without_layer
from ruinkernels.validation import ParameterError

TREATY = ("share", "retention", "cover", "reinsurer_loading")


@dataclass(frozen=True)
class Treaty:
    share: float = 1.0
    retention: float = math.inf
    cover: float = math.inf
    loading: float = 0.0

    def net_law(self, gross: Law) -> Law:
        """Return the law of the part of a claim that the insurer keeps."""
        if self.share == 1 and self.retention == math.inf:
            return gross
        return without_layer(scaled(gross, self.share), self.retention, self.cover)

    def ceded_mean(self, gross: Law) -> float:
        """Return the mean of the part of a claim that the reinsurer pays."""
        layer = layer_mean(scaled(gross, self.share), self.retention, self.cover)
        if self.share == 1:
            return layer
        return (1 - self.share) * gross.m1 + layer


def check_treaty(axes: Mapping[str, Any]) -> None:
    """Refuse axes if any treaty that they make cedes every claim in full, or an infinite mean."""
    law: Law = axes["distribution"]
    share, retention = float(np.min(axes["share"])), float(np.min(axes["retention"]))
    cover = float(np.max(axes["cover"]))
    if retention == 0 and cover >= scaled(law, share).high:
        cause = "holds 0, which cedes every claim in full"
        raise ParameterError("retention", cause, "give a positive one, or a smaller `cover`")
    if share < 1 and math.isinf(law.m1):
        cause = "has an infinite mean, so no reinsurer can price a `share` of it"
        raise ParameterError("distribution", cause, "use a lighter tail, or leave `share` out")
    if retention < cover == math.inf and math.isinf(law.m1):
        cause = "has an infinite mean, so no reinsurer can price an unlimited layer of it"
        raise ParameterError("distribution", cause, "use a lighter tail, or give a finite `cover`")
