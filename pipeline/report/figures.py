"""Lists the page's figures, for script/figures.js to draw.

A figure is a grid of views of the explorer's cells, or of plots whose points are listed here.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pipeline.answers.assumptions import Wording
from pipeline.answers.capital.targets import TARGET, Capitals
from pipeline.answers.texts import amount_text
from pipeline.answers.thinning import evenly
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.entries import Paths
from pipeline.report.excerpt import Excerpt
from pipeline.report.scenarios import FEWEST_RANKED, Comparison, Influence, Measure, Sample, bins_of
from pipeline.report.tables import change_text
from ruinkernels.core.model import PROFIT
from ruinkernels.floats import Array
from sweeps.notes import Source
from sweeps.sweep import SCENARIO

Plain = dict[str, Any]  # ready for JSON

# What fits a page.
MOST_CURVE_PANELS, MOST_MAPS, MOST_MAPPED_METHODS, MOST_CASES, MOST_FITS = 9, 12, 12, 6, 8
MOST_BARS, MOST_SAMPLED_AXES, MOST_POINTS, MOST_LABELS = 15, 12, 1024, 8
BELOW_THE_CLAIMS = 30  # how far a fit's plot follows a tail that is too light
BESIDE_THE_CLAIMS = 10  # and quantiles that are off
DRAWN_DIGITS = 7


def _numbers(values: Iterable[float]) -> list[float | None]:
    return [float(f"{x:.{DRAWN_DIGITS}g}") if math.isfinite(x) else None for x in values]


def _series(x: Iterable[float], y: Iterable[float], name: str = "", **more: Any) -> Plain:
    return {"x": _numbers(x), "y": _numbers(y), "name": name, **more}


def _with_room(values: Array, share: float) -> list[float]:
    """Return limits that hold the values, with room for labels on both sides."""
    low, high = float(values.min()), float(values.max())
    room = share * (high - low) or 1
    return [low - room, high + room]


def _views(excerpt: Excerpt) -> dict[str, Plain]:
    """Return the figures that are views of the cube."""
    figures, lead = {}, [excerpt.lead]
    valued = excerpt.having("psi", *excerpt.kinds.values())
    estimators = excerpt.having("psi", "estimator")
    curves = {"x": excerpt.along, "series": "method", "most": MOST_CURVE_PANELS, "methods": lead}
    if valued and excerpt.along != SCENARIO:
        overlay = (
            {"series": excerpt.overlaid, "methods": valued}
            if excerpt.overlaid
            else {"only": valued}
        )
        figures["psi"] = curves | {"measure": "psi"} | overlay
        if estimators:
            figures["halfwidth"] = curves | {"measure": "half-width", "only": estimators}
    maps = {
        "measure": "relative error",
        "kind": "map",
        "x": excerpt.along,
        "series": excerpt.across,
    }
    compared = excerpt.having("rel_error", "approximation", "bound")
    if excerpt.across and (compared := compared or excerpt.having("rel_error", "estimator")):
        figures["rel_error"] = maps | {"most": MOST_MAPS, "methods": compared[:MOST_MAPPED_METHODS]}
    if excerpt.across and len(among := excerpt.having("rel_error", "approximation")) > 1:
        figures["best_approximation"] = maps | {"most": MOST_CASES, "methods": lead, "among": among}
    return figures


def _fit_plots(name: str, fit: Source) -> list[Plain]:
    curves = {key: np.array(values) for key, values in fit["curves"].items()}
    sizes, quantiles = curves["sizes"], curves["fitted_sizes"]
    observed, fitted = curves["observed_tail"], curves["fitted_tail"]
    # The fit is known both at the claims' sizes and at their tails.
    x, y = np.append(sizes, quantiles), np.maximum(np.append(fitted, observed), 1e-300)
    least = max(min(fitted.min(), observed.min()), observed.min() / BELOW_THE_CLAIMS)
    low = max(min(sizes[0], quantiles.min()), sizes[0] / BESIDE_THE_CLAIMS)
    high = min(max(sizes[-1], quantiles.max()), sizes[-1] * BESIDE_THE_CLAIMS)
    tail = {
        "title": f"{name}: tail",
        "x": {"title": "claim size", "scale": "log", "limits": [sizes[0], sizes[-1]]},
        "y": {"title": "share of claims above it", "scale": "log", "limits": [least, 1]},
        "series": [
            _series(np.sort(x), y[np.argsort(x)], "fit", look="fit"),
            _series(sizes, observed, "claims", look="claims"),
        ],
    }
    against = {
        "title": f"{name}: quantiles",
        "x": {"title": "fitted quantile", "scale": "log", "limits": [low, high]},
        "y": {"title": "observed claim", "scale": "log", "limits": [low, high]},
        "series": [
            _series([low, high], [low, high], "fit", look="fit"),
            _series(quantiles, sizes, "claims", look="claims"),
        ],
    }
    return [tail, against]


def _fits(fits: Mapping[str, Source]) -> list[Plain]:
    names = [list(fits)[k] for k in evenly(len(fits), MOST_FITS)]
    return [plot for name in names for plot in _fit_plots(name, fits[name])]


def _paths(paths: Paths, wording: Wording) -> Plain:
    looks = {False: ("survives so far", "survived"), True: ("ruined", "ruined")}
    return {
        "title": wording.case(paths.where),
        "x": {
            "title": ", ".join(
                filter(None, ["time", wording.time_unit and wording.time_unit + "s"])
            )
        },
        "y": {"title": wording.model.path_caption.quantity},
        "series": [
            _series(time, level, looks[ruined][0], look=looks[ruined][1])
            for time, level, ruined in sorted(paths.paths, key=lambda path: path.ruined)
        ],
    }


def _bars(comparison: Comparison, measure: Measure) -> Plain:
    rows = measure.by_effect()[:MOST_BARS][::-1]
    effects, names = measure.effects[rows], comparison.names[rows].tolist()
    endless = 1.1 * np.abs(effects[np.isfinite(effects)]).max(initial=0) or 1
    lengths = np.nan_to_num(effects, posinf=endless, neginf=-endless)
    labels = [change_text(measure, row) for row in rows]
    bars = _series(lengths, range(len(rows)), look="bars", labels=labels)
    bars["tips"] = [[name, f"{measure.title} {x}"] for name, x in zip(names, labels, strict=True)]
    bars["filled"] = [
        not (measure.may_be_noise[row] or "imprecise" in measure.statuses[[0, row]]) for row in rows
    ]
    return {
        "title": f"{measure.title}: the change from {comparison.names[0]}",
        "x": {"scale": "bare", "limits": _with_room(np.append(lengths, 0), 0.35)},
        "y": {"names": names},
        "series": [bars],
    }


def _scatter(sample: Sample, influence: Influence, name: str, wording: Wording) -> Plain:
    x, measure = sample.axes[name], influence.measure
    y, known = measure.values, np.flatnonzero(np.isfinite(measure.values))
    shown = known[:MOST_POINTS]
    is_ok = measure.statuses[shown] == "ok"
    series = [
        _series(x[some], y[some], look=look)
        for some, look in ((shown[is_ok], "scatter"), (shown[~is_ok], "hollow"))
    ]
    if len(known) >= FEWEST_RANKED:
        bins = bins_of(x[known])
        parts = [known[bins == k] for k in range(bins.max() + 1)]
        across, up = ([np.median(z[part]) for part in parts] for z in (x, y))
        series.append(_series(across, up, look="fit"))
    share, is_percent = influence.shares[name], wording.unit(name) == "percent"
    scale = "percent" if is_percent and sample.scales[name] != "log" else sample.scales[name]
    return {
        "title": "" if math.isnan(share) else f"{wording.name(name)} explains {share:.0%}",
        "x": {"title": wording.heading(name), "scale": scale},
        "y": {
            "title": measure.title,
            "scale": {"psi": "log", "error": "percent"}.get(measure.kind),
        },
        "series": series,
    }


def _choices(line: xr.Dataset, capitals: Capitals, wording: Wording) -> list[Plain]:
    """Return the capital against the profit: a curve over numbers, or a point for each label."""
    choice, capital = capitals.choice or "", wording.name(capitals.axis)
    values, best = line[choice].values.tolist(), line["is_best"].values
    x, y = line[PROFIT].values, line[capitals.axis].values
    tips = [
        [
            wording.phrase(choice, [own]),
            f"{capital} {amount_text(y[k])}",
            f"expected profit {amount_text(x[k])}",
        ]
        for k, own in enumerate(values)
    ]
    star = _series(x[best], y[best], "best", look="best")
    if line[choice].dtype.kind != "f":
        return [
            *(_series([x[k]], [y[k]], own, tips=[tips[k]]) for k, own in enumerate(values)),
            star,
        ]
    known = np.flatnonzero(np.isfinite(x + y))
    named = known if len(known) <= MOST_LABELS else [known[0], known[-1], *np.flatnonzero(best)]
    labels = [wording.value(choice, values[k]) * (k in named) for k in known]
    name, own_tips = wording.heading(choice), [tips[k] for k in known]
    return [_series(x[known], y[known], name, joined=True, labels=labels, tips=own_tips), star]


def _frontiers(capitals: Capitals, wording: Wording) -> list[Plain]:
    """Return a plot of capital against profit for some cases that the claims do not refute."""
    data = capitals.data.sel({METHOD_DIMENSION: capitals.lead}, drop=True).isel({TARGET: -1})
    dims = [str(dim) for dim in data[capitals.axis].dims if dim != capitals.choice]
    is_drawn = (abs(data[capitals.axis] + data[PROFIT]) < math.inf) & ~data["is_refuted"]
    cases, plots = np.argwhere(is_drawn.any(capitals.choice).transpose(*dims).values), []
    for index in cases[evenly(len(cases), MOST_CASES)]:
        case = data.isel(dict(zip(dims, index, strict=True)))
        highest = float(case[capitals.axis].where(np.isfinite(case[capitals.axis])).max())
        profits = case[PROFIT].values
        in_currency = f", {wording.currency}" * bool(wording.currency)
        limits = _with_room(profits[np.isfinite(profits + case[capitals.axis].values)], 0.2)
        plot = {
            "title": wording.case({x: case[x].item() for x in dims if data.sizes[x] > 1}),
            "x": {
                "title": "expected profit" + in_currency,
                "limits": limits,
                "shades_losses": True,
            },
            "y": {"title": wording.heading(capitals.axis), "limits": [0, 1.15 * highest or 1]},
            "series": _choices(case, capitals, wording),
        }
        plots.append(plot)
    return plots


def page_figures(
    excerpt: Excerpt,
    wording: Wording,
    capitals: Capitals | None,
    compared: Comparison | Sample | None,
    paths: Paths | None,
) -> dict[str, Plain]:
    """Return each figure that has something to show, by its name in the templates."""
    listed = {"fits": _fits(excerpt.fits), "paths": [_paths(paths, wording)] if paths else []}
    if capitals and capitals.choice and PROFIT in capitals.data and not excerpt.sampled:
        listed["frontier"] = _frontiers(capitals, wording)
    if isinstance(compared, Comparison):
        changed = (x for x in compared.measures if not np.isnan(x.effects[1:]).all())
        listed["scenarios"] = [_bars(compared, measure) for measure in changed]
    elif compared:
        for influence in (x for x in compared.influences if x.known):
            names = list(influence.shares)[:MOST_SAMPLED_AXES]
            plots = [_scatter(compared, influence, name, wording) for name in names]
            listed[f"sampled {influence.measure.title}"] = plots
    # A curve or a map of a few sampled scenarios would pass for the whole sample.
    has_views = not excerpt.sampled and excerpt.data.sizes[excerpt.along] > 1
    views = _views(excerpt) if has_views else {}
    return views | {name: {"plots": plots} for name, plots in listed.items() if plots}
