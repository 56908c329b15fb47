import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ruinkernels as rk
from ruinkernels.compiled import elementary, streams, sums
from ruinkernels.compiled.portfolio import yearly_losses
from ruinkernels.laws.ladder import Ladder
from ruinkernels.random_sums.problem import RandomSum
from ruinkernels.sampling import law_tables
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.intervals import estimate
from ruinkernels.sampling.strata import Bands, search_tables
from ruinkernels.sampling.tally import merge, tally_hits, tally_values
from tests.support.common import LAWS, LIGHT, family_of

BATCH = Batch("test", 0, 40_000)
LADDERS = [Ladder(law) for law in LAWS] + [
    Ladder(law, rk.adjustment_coefficient(law, 0.5)) for law in LIGHT
]
LEAST_P = 1e-4


def assert_follows(draws, law):
    """Chi-square on bins that reach into the tail."""
    edges = np.unique(law_tables.quantiles(law, np.linspace(0.03, 6.5, 40)) * (1 + 1e-7))
    expected = -np.diff(np.concatenate([[1], law.tail(edges), [0]])) * len(draws)
    counts = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    assert not counts[expected == 0].any()
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > LEAST_P


def test_generator_is_numpys_sfc64():
    state = streams.seeded(BATCH.key("law"), 7)
    reference = np.random.SFC64()
    reference.state = reference.state | {"state": {"state": state[5 :: streams.LANES].copy()}}
    assert [streams.next_word(state, 5) for _ in range(200)] == reference.random_raw(200).tolist()


def test_streams_of_neighbouring_replications_are_unrelated():
    draws = streams.uniforms(BATCH.key("law"), 0, 2**18).reshape(-1, streams.LANES)
    firsts = np.concatenate([streams.uniforms(BATCH.key("law"), 256 * k, 256) for k in range(400)])
    for a, b in ((draws[:, 1:], draws[:, :-1]), (draws[1:], draws[:-1]), (firsts[1:], firsts[:-1])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / np.sqrt(a.size)
    assert stats.kstest(firsts, "uniform").pvalue > LEAST_P


def test_log_and_exp_to_two_ulp():
    rng = np.random.default_rng(0)
    near_one = 1 + rng.uniform(-0.3, 0.5, 1500) * 10.0 ** -rng.integers(0, 15, 1500)
    cases = (
        (elementary.log, mp.log, np.append(np.exp(rng.uniform(-700, 700, 1500)), near_one)),
        (elementary.exp, mp.exp, np.append(rng.uniform(-707, 709, 1500), near_one - 1)),
    )
    with mp.workdps(30):
        for ours, true, values in cases:
            assert max(abs(ours(x) - true(x)) / np.spacing(abs(ours(x))) for x in values) < 2
    assert elementary.exp(-1500.0) == 0


@pytest.mark.parametrize("law", LAWS + LADDERS, ids=repr)
def test_sampler_fits_its_law(law):
    assert_follows(
        RandomSum(law, np.zeros(1)).draw(BATCH, np.ones(BATCH.size, dtype=int))[sums.TOTAL], law
    )


@pytest.mark.parametrize("law", [law for law in LAWS + LADDERS if law.atoms is None], ids=repr)
def test_tables_are_accurate_far_into_the_tail(law):
    hazards = np.geomspace(1e-6, 10 if np.isfinite(law.high) else 200, 2000)
    sizes = law_tables.quantiles(law, hazards)
    slack, blur = 1e-9 * np.maximum(hazards, 1), 1e-9 * np.maximum(sizes, 1e-3 * law.typical)
    assert (-law.log_tail(sizes - blur) < hazards + slack).all()
    assert (-law.log_tail(sizes + blur) > hazards - slack).all()


@pytest.mark.parametrize(
    "proposal",
    [(sums.TWISTED, 1.0, 1.0, 0.7), (sums.TWISTED, 0.3, 0.05, 0.8), (sums.HEAVY, 0.4, 0.0, 0.0)],
)
def test_weighted_proposals_give_back_the_law(proposal):
    drawn = RandomSum(rk.Exponential(1), np.zeros(1)).draw(
        BATCH, np.ones(BATCH.size, dtype=int), proposal
    )
    for x in (0, 0.5, 3, 15):
        values = np.exp(drawn[sums.LOG_RATIO]) * (drawn[sums.TOTAL] > x)
        assert abs(values.mean() - np.exp(-x)) < 4 * stats.sem(values)


@pytest.mark.parametrize("law", LIGHT, ids=family_of)
def test_banded_tilt_gives_back_the_law(law):
    bands, tilt = Bands.of(law), min(0.8 * law.mgf_limit, 1)
    log_mgf, chances = bands.tilt(np.array([tilt]))
    ones = np.ones(BATCH.size, dtype=int)
    arguments = (
        ones,
        0 * ones,
        law_tables.quantile_table(law),
        bands.as_array(),
        *search_tables(chances),
    )
    (sizes, _, _), nominal, _ = sums.draw_tilted_sums(BATCH.key("law"), 0, *arguments)
    for x in np.quantile(sizes, [0.1, 0.5, 0.99]) * 0.999:
        values = np.exp(log_mgf - tilt * nominal) * (sizes > x)
        assert abs(values.mean() - law.tail(x)) < 4 * stats.sem(values)


@pytest.mark.parametrize(("lives", "q"), [(50, 0.01), (200, 0.3), (100_000, 0.004), (3000, 0.93)])
def test_binomial_sampler(lives, q):
    rows = np.zeros(400_000, dtype=int)
    deaths = yearly_losses(
        np.random.default_rng(1), lives, np.array([[q]]), rows, np.ones(1), np.zeros(1)
    )[0]
    edges = np.unique(stats.binom.ppf(stats.norm.cdf(np.linspace(-3.8, 3.8, 50)), lives, q))
    expected = np.diff(np.concatenate([[0], stats.binom.cdf(edges, lives, q), [1]])) * len(rows)
    assert (
        stats.chisquare(
            np.bincount(np.searchsorted(edges, deaths), minlength=len(expected)), expected
        ).pvalue
        > LEAST_P
    )


def test_counts_are_geometric_and_sorted_whatever_their_size():
    counts = sums.geometric_counts(BATCH.uniforms("law", "count"), 0.999)
    assert abs(counts.mean() - 1000) < 4 * stats.sem(counts) and counts.max() > 4096
    totals = RandomSum(rk.Discrete([1], [1]), np.zeros(1)).draw(BATCH, counts)[sums.TOTAL]
    np.testing.assert_array_equal(totals, counts)


@given(st.integers(0, 2**32), st.integers(1, 999), st.sampled_from([1.0, 1e-200]))
def test_merged_tallies_equal_the_whole(seed, cut, scale):
    values = np.random.default_rng(seed).lognormal(size=1000)
    parts = (tally_values([part * scale], len(part)) for part in (values[:cut], values[cut:]))
    merged = merge(*parts)
    unit = merged["scale"].item() / scale
    for k, name in enumerate(("m2", "m3", "m4"), 2):
        assert merged[name].item() * unit**k == pytest.approx(
            1000 * stats.moment(values, k), rel=1e-10
        )
    cells = estimate(merged, 0.95)
    assert (cells["psi"].item() / scale, cells["stderr"].item() / scale) == pytest.approx(
        (values.mean(), stats.sem(values))
    )


@pytest.mark.parametrize(
    "tally", [lambda: tally_hits(np.zeros(1), 1000), lambda: tally_values([np.zeros(1000)], 1000)]
)
def test_no_hits_is_never_a_zero_width_interval(tally):
    cells = estimate(tally(), 0.95)
    assert (cells["psi"], cells["lower"], cells["status"]) == (0, 0, 2)
    assert cells["upper"] == pytest.approx(1 - 0.025 ** (1 / 1000))
