"""What is said of a fit, and when."""

import math
import re

import numpy as np
import pytest
from scipy import stats

import ruinkernels as rk
from ruinkernels.laws.fitting.fits import fit
from ruinkernels.laws.fitting.sample import Sample
from sweeps.verdicts import fit_note
from tests.kernels.laws.test_fitting import SOURCES


def note(family, claims, limits=None, **given):
    sample = Sample.of(claims, None, limits)
    return fit_note(family, fit(family, sample, given), {"summary": ""})


def quantiles(source, count):
    return source.ppf((np.arange(count) + 0.5) / count)


def test_the_figures_are_scipys():
    claims = stats.gamma(2, scale=1e6).rvs(300, random_state=0)
    found, law = note("lognormal", claims), stats.lognorm(*stats.lognorm.fit(claims, floc=0))
    assert found["fitted_mean"] == pytest.approx(law.mean())
    assert found["ks_distance"] == pytest.approx(stats.kstest(claims, law.cdf).statistic)
    assert found["aic"] == pytest.approx(4 - 2 * law.logpdf(claims).sum())
    curves = found["curves"]
    assert curves["fitted_sizes"] == pytest.approx(law.isf(curves["observed_tail"]), rel=1e-3)
    assert curves["fitted_tail"] == pytest.approx(law.sf(curves["sizes"]), rel=1e-3)
    assert curves["sizes"][-1] == pytest.approx(claims.max(), rel=1e-5)


@pytest.mark.study
@pytest.mark.parametrize("censored", [False, True])
def test_claims_of_the_family_are_seldom_warned_about(censored):
    generator, warned = np.random.default_rng(0), []
    for family in ("exponential", "lognormal", "pareto1") if censored else list(SOURCES)[:7]:
        source = SOURCES[family]
        for count in [30, 400] * 15:
            limits = np.resize(source.ppf([0.7, 0.9]), count) if censored else None
            try:
                found = note(family, source.rvs(count, random_state=generator), limits)
            except rk.ParameterError:
                continue
            warned.append(bool(found["warnings"]))
    assert len(warned) > 80 and np.mean(warned) < 0.05


@pytest.mark.parametrize(
    ("family", "source"), [("gamma", stats.weibull_min(1.05)), ("exponential", stats.gamma(1.05))]
)
def test_a_trivial_misfit_of_a_million_claims_is_let_pass(family, source):
    found = note(family, source.rvs(10**6, random_state=0))
    assert stats.kstwobign.sf(1000 * found["ks_distance"]) < 1e-6 and not found["warnings"]


@pytest.mark.parametrize(
    ("family", "source", "words"),
    [
        (
            "lognormal",
            stats.pareto(1.6),
            "its mean is 1.% below theirs, and it gives their largest",
        ),
        ("gamma", stats.lognorm(1), "fit: it gives their largest"),
        ("exponential", stats.gamma(4), "fit: it expects .* claims above .*, and they have 0"),
        ("pareto1", stats.gamma(3), "its mean is infinite"),
        ("lognormal", stats.gamma(0.8), "its mean is .*% above"),
    ],
)
def test_a_misfit_that_matters_is_named(family, source, words):
    (warning,) = note(family, quantiles(source, 2000))["warnings"]
    assert re.search(words, warning) and "`family: spliced`" in warning


def test_the_suggested_splice_draws_no_warning():
    claims = quantiles(stats.pareto(1.6), 2000)
    (warning,) = note("lognormal", claims)["warnings"]
    threshold = float(warning.split("`threshold: ")[1].split("`")[0])
    assert not note("spliced", claims, threshold=threshold)["warnings"]


def test_a_heap_at_a_limit_is_pointed_out_until_it_is_declared():
    losses = quantiles(stats.lognorm(0.64, scale=6300), 400)
    limits = np.resize([20_000.0] * 7 + [math.inf], 400)  # a few policies go beyond the heap
    claims = np.minimum(losses, limits)
    assert "add `censored_at: 20000`" in note("lognormal", claims)["warnings"][-1]
    some_lower = np.minimum(losses, np.resize([7000, math.inf, math.inf], 400))
    assert "add `censored_at: 7000`" in note("lognormal", some_lower)["warnings"][-1]
    declared = note("lognormal", claims, limits)
    assert not declared["warnings"]
    assert declared["fitted_censored_mean"] == pytest.approx(claims.mean(), rel=0.005)
    assert not note("lognormal", np.ceil(losses / 500) * 500)["warnings"]
