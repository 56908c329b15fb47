"""The report's table of fitted laws."""

from collections.abc import Mapping

from sweeps.notes import Source
from sweeps.verdicts import verdict


def fit_rows(fits: Mapping[str, Source]) -> list[dict[str, str]]:
    return [
        {
            "name": name,
            "verdict": verdict(fit),
            "family": fit["family"],
            "parameters": ", ".join(f"{k}\xa0{float(x):.6g}" for k, x in fit["fitted"].items()),
            "fitted_mean": f"{float(fit['fitted_censored_mean']):.6g}",
            "observed_mean": f"{fit['mean']:.6g}",
            "distance": f"{fit['ks_distance']:.3g}",
            "aic": f"{float(fit['aic']):,.1f}",
            "mark": "†" if fit["family"] == "spliced" else "",
        }
        for name, fit in fits.items()
    ]
