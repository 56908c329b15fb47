import numpy as np
import pytest

from pipeline.answers.findings.median import Spread
from pipeline.answers.findings.reduce import gather_findings
from pipeline.answers.findings.wording import ranked
from pipeline.report.page import render
from tests.support.runs import run


@pytest.mark.parametrize("size", [101, 100_001])
def test_median_in_bounded_memory(size):
    values, spread = np.random.default_rng(0).lognormal(-9, 5, size), Spread()
    for part in np.array_split(np.append(values, np.nan), 7):
        spread.add(part)
    assert spread.largest == values.max() and spread.median == pytest.approx(
        np.median(values), rel=0.002 * (size > 1e5)
    )


def test_only_intervals_that_hold_the_exact_value_count_as_covering(tmp_path):
    cube = run(tmp_path, method=["tilting"]).copy(deep=True)
    exact = cube.psi.values[0]
    # Two intervals wholly above it, one wholly below, and three around it.
    shifts = np.reshape([1.5, 1.5, 0.5, 1, 1, 1], exact.shape)
    cube.lower.values[1], cube.upper.values[1] = 0.9 * shifts * exact, 1.1 * shifts * exact
    _, tilting = gather_findings(cube)
    assert (tilting.covered, tilting.compared) == (3, 6)
    assert "50% of 6" in render(cube, gather_findings(cube))


def test_methods_are_ranked_from_the_closest(tmp_path):
    cube = run(tmp_path, method=["embrechts_veraverbeke", "diffusion", "de_vylder"])
    order = [finding.label for finding in ranked(gather_findings(cube))]
    assert order == ["exact", "de_vylder", "diffusion", "embrechts_veraverbeke"]
