import numpy as np
import pytest
from scipy import stats

import ruinkernels as rk
from ruinkernels.laws.fitting.fits import fit
from ruinkernels.laws.fitting.sample import Sample
from tests.support.common import law_of

SOURCES = {
    "exponential": stats.expon(scale=3),
    "gamma": stats.gamma(1.7, scale=1e6),
    "lognormal": stats.lognorm(1.2),
    "inverse_gaussian": stats.invgauss(2),
    "weibull": stats.weibull_min(0.6, scale=1e4),
    "pareto": stats.lomax(1.5, scale=50),
    "pareto1": stats.pareto(1.5),
    "generalized_pareto": stats.genpareto(-0.2, scale=7),
    "loggamma": stats.pareto(2.5),
    "burr": stats.burr12(2, 1.5, scale=10),
    "uniform": stats.uniform(2, 5),
    "scipy": stats.fisk(3, scale=2e5),
}


def fitted(family, sample):
    return fit(family, sample, {"name": "fisk"} if family == "scipy" else {}).parameters


def log_likelihood(family, parameters, claims, limits, above):
    if family == "scipy":
        law = stats.fisk(**parameters)
        log_density, log_tail = law.logpdf, law.logsf
    else:
        law = law_of({"family": family, **parameters})
        log_density, log_tail = law.log_density, law.log_tail
    logs = np.where(claims >= limits, log_tail(limits), log_density(claims))
    return (logs - log_tail(above))[claims > above].sum()


@pytest.mark.parametrize("family", SOURCES)
@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("truncated", [False, True])
def test_fit_maximises_the_likelihood(family, censored, truncated):
    source = SOURCES[family]
    claims, above = source.rvs(1500, random_state=1), source.ppf(0.15) * truncated
    limits = np.resize(source.ppf([0.8, 0.95]) if censored else np.inf, len(claims))
    best = fitted(family, Sample.of(claims, None, limits if censored else None, above or None))
    peak = log_likelihood(family, best, claims, limits, above)
    for name in best.keys() - {"loc"}:
        for factor in (0.9999, 1.0001):
            moved = best | {name: best[name] * factor}
            assert log_likelihood(family, moved, claims, limits, above) < peak, name


@pytest.mark.parametrize("family", SOURCES)
@pytest.mark.parametrize("censored", [False, True])
def test_a_weight_counts_as_repeated_rows(family, censored):
    claims = SOURCES[family].rvs(600, random_state=2)
    counts, limit = np.resize([0, 1, 4], 600), np.quantile(claims, 0.9)

    def sample(values, weights=None):
        return Sample.of(values, weights, np.full(len(values), limit) if censored else None)

    repeated = fitted(family, sample(np.repeat(claims, counts)))
    accuracy = 1e-3 if family == "scipy" else 1e-5  # SciPy's own search is rough
    for weights in (1.0 * counts, 0.37 * counts):
        assert fitted(family, sample(claims, weights)) == pytest.approx(repeated, rel=accuracy)


def test_a_censored_fit_is_scipys():
    claims = stats.weibull_min(0.8, scale=5).rvs(400, random_state=3)
    data = stats.CensoredData.right_censored(np.minimum(claims, 9), claims >= 9)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    found = fitted("weibull", Sample.of(claims, None, np.full(400, 9.0)))
    assert found == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4)


@pytest.mark.parametrize(
    ("family", "claims", "above"),
    [
        ("pareto", np.linspace(1, 2, 50), None),
        ("pareto", np.linspace(1, 2, 50), 1.1),
        ("generalized_pareto", np.sqrt(np.linspace(1, 2, 50)), None),
        ("gamma", stats.pareto(1.2).rvs(500, random_state=0), 1.5),
        ("lognormal", np.exp(stats.lomax(3).rvs(500, random_state=0)), 1.0),
    ],
)
def test_fit_without_a_maximum_is_refused(family, claims, above):
    with pytest.raises(rk.ParameterError, match="no maximum"):
        fitted(family, Sample.of(claims, above=above))


def test_a_spliced_fit_keeps_the_body_and_fits_the_excesses():
    claims = stats.lomax(2.5, scale=4).rvs(3000, random_state=4)
    law = fit("spliced", Sample.of(claims), {"threshold": 6}).law
    shape, _, scale = stats.genpareto.fit(claims[claims > 6] - 6, floc=0)
    sizes = np.array([0.5, 3, 6, 10, 100])
    expected = (claims > sizes[:, None]).mean(axis=1)
    expected[3:] = expected[2] * stats.genpareto.sf(sizes[3:] - 6, shape, scale=scale)
    assert law.tail(sizes) == pytest.approx(expected, rel=1e-3)


def test_claims_censored_within_the_body_go_by_kaplan_and_meier():
    claims = stats.lomax(2.5, scale=4).rvs(3000, random_state=4)
    limits = np.resize([2, 5, np.inf], len(claims))
    law = fit("spliced", Sample.of(claims, None, limits), {"threshold": 6}).law
    data = stats.CensoredData.right_censored(np.minimum(claims, limits), claims >= limits)
    assert law.tail([1, 3, 6]) == pytest.approx(stats.ecdf(data).sf.evaluate([1, 3, 6]), rel=1e-11)


@pytest.mark.parametrize("weights", [None, [90.0, 9, 1], [0.9, 0.09, 0.01]])
def test_resampled_means_vary_as_the_mean_of_so_many_claims(weights):
    sample = Sample.of(np.array([1.0, 2, 6]), weights and np.array(weights))
    draws = [sample.resample(0, number) for number in range(3000)]
    if weights and not sample.is_counted:  # the rows are drawn, and keep their weights
        assert all(set(draw.weights) <= set(weights) and len(draw.values) == 3 for draw in draws)
        return
    variance = sample.average((sample.values - sample.mean) ** 2) / sample.size
    squares = (np.array([draw.mean for draw in draws]) - sample.mean) ** 2
    assert abs(squares.mean() - variance) < 4 * stats.sem(squares)


def test_a_resample_depends_on_its_seed_its_number_and_its_claims():
    def drawn_rows(least, seed, number):
        return tuple(Sample.of(least + np.arange(50.0)).resample(seed, number).values - least)

    assert drawn_rows(1, 0, 0) == drawn_rows(1, 0, 0)
    assert len({drawn_rows(*key) for key in [(1, 0, 0), (2, 0, 0), (1, 1, 0), (1, 0, 1)]}) == 4
