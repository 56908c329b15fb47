import numpy as np
import pytest

from pipeline.answers.findings.median import Spread
from pipeline.answers.findings.reduce import gather_findings
from pipeline.answers.findings.wording import harmless_note, ranked, troubles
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


@pytest.mark.parametrize(("ratio", "words"), [(1 / 29_000, "29,000×"), (1e-30, "1.0e30×")])
def test_a_value_far_too_low_ranks_below_one_a_little_too_high(tmp_path, ratio, words):
    cube = run(tmp_path, method=["diffusion", "de_vylder"]).copy(deep=True)
    cube.psi.values[1:] = [ratio * 1.0001 * cube.psi.values[0], 2.4 * cube.psi.values[0]]
    cube.rel_error.values[:] = cube.psi.values / cube.psi.values[0] - 1
    _, high, low = ranked(gather_findings(cube))
    assert (high.label, high.worst_error) == ("de_vylder", "2.4× too high")
    assert (low.median_error, low.worst_error) == (words, f"{words} too low")


def test_the_widest_band_is_the_widest_and_harmless_ones_get_one_line(tmp_path):
    cube = run(tmp_path, method=["exact"]).copy(deep=True)
    cells = {
        "psi": [1e-30, 3e-8, 1e-12, 0.1, 0.2, 0.3],
        "lower": [0, 0, 0, 0.07, 0.2, 0.3],
        "upper": [6.7e-9, 6.5e-8, 1e-11, 0.13, 0.2 + 1e-7, 0.3 + 1e-6],
        "status": [2] * 6,
    }
    for name, values in cells.items():
        cube[name].values.flat = values
    (finding,) = gather_findings(cube)
    (trouble,) = troubles(finding)
    assert trouble.cells == 3 and "0 to 6.5e-08" in trouble.how_wide and "±30%" in trouble.how_wide
    note = harmless_note(finding)
    assert note.startswith("3 cells") and "0 to 1e-11" in note and "5 digits are sure" in note
