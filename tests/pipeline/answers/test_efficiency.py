"""The figures of efficiency and the ranking. A stand-in clock makes every time known."""

import json
import math
from types import SimpleNamespace

import numpy as np
import pytest

import pipeline
from pipeline.answers.efficiency import figures, rank_estimators, ranking, timing, with_efficiency
from ruinkernels.core.cells import Status
from ruinkernels.core.model import MODELS
from tests.support.common import definition

PARETO = {"family": "pareto", "shape": 2.5, "scale": 1}
LOAD = 0.8  # psi(0) at this loading; a replication of `crude` is 0 or this
EACH = 1e-7  # seconds of a replication at u = 0


def seconds_at(u):
    return EACH * (1 + np.sqrt(u))


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    """Charge each call by its size and its values of u, and the first for its tables too."""
    calls, clock, run_block = [], SimpleNamespace(now=0.0), timing.run_block

    def charged(method, problem, options, seed, block):
        clock.now += block[1] * seconds_at(problem.u).sum() + (0 if calls else 0.5)
        calls.append((method.name, options))
        return run_block(method, problem, options, seed, (0, 10))

    monkeypatch.setattr(timing, "run_block", charged)
    monkeypatch.setattr(timing, "working_time", lambda: clock.now)
    monkeypatch.setattr(timing, "_TIMED", {})
    return calls


def run(folder, **changes):
    sweep = definition(**{"rho": 0.25, "distribution": PARETO} | changes)
    return pipeline.run(sweep, folder, workers=1, report=False).load()


@pytest.fixture(scope="module")
def rivals(tmp_path_factory):
    plain = {"name": "asmussen_kroese", "label": "plain", "variance_reduction": "none"}
    methods = ["crude", "conditional", plain, "tilting"]
    return run(tmp_path_factory.mktemp("rivals"), u=[1, 10, 1e6], method=methods)


def test_work_is_the_variance_times_the_time_of_the_cell_alone(rivals, calls):
    cube = with_efficiency(rivals).squeeze()
    crude = cube.sel(method_name="crude", u=[1, 10])
    binomial = (LOAD - crude.psi) / crude.psi * crude.replications / (crude.replications - 1)
    np.testing.assert_allclose(crude.rel_variance, binomial)
    normal = 1.96 * crude.stderr / crude.psi
    np.testing.assert_allclose(crude.rel_halfwidth, normal, rtol=1e-3)
    plain = cube.sel(method_name="plain")
    np.testing.assert_allclose(plain.work / plain.rel_variance, seconds_at(plain.u), rtol=1e-6)
    assert ("asmussen_kroese", {"variance_reduction": "none"}) in calls
    assert cube.work.sel(method_name=["exact", "tilting"]).isnull().all()
    assert cube.work.is_complete


@pytest.mark.parametrize(("overhead", "each"), [(1e-4, 1e-8), (0.02, 1e-6), (1e-4, 1e-4), (0, 0.1)])
def test_a_calls_overhead_is_spread_over_a_full_batch(overhead, each):
    sizes = []

    def seconds_of(size):
        sizes.append(size)
        return overhead + each * size

    assert timing.replication_seconds(seconds_of) == pytest.approx(each + overhead / timing.BATCH)
    assert sum(sizes) * each <= max(0.5, 50 * each)


def test_one_slow_trial_does_not_count():
    times = iter([1.0] + [1e-4] * 5 + [0.1, 2e-3, 3e-3])
    assert timing.replication_seconds(lambda size: next(times)) == 2e-3 / timing.BATCH


def test_of_many_cells_some_are_timed_and_the_rest_interpolated(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "MOST_TIMED", 9)
    cube = with_efficiency(run(tmp_path, u=list(range(10, 35)), method=["asmussen_kroese"]))
    found = (cube.work / cube.rel_variance).sel(method_name="asmussen_kroese").squeeze()
    np.testing.assert_allclose(found, seconds_at(found.u), rtol=0.01)
    assert len(timing._TIMED) == 9 and not cube.work.is_complete


def test_scenarios_are_timed_at_their_own_values_by_the_chosen_estimator(tmp_path, calls):
    sweep = definition(rho=0.25, distribution=PARETO, method=["simulation"], u=1)
    sweep["scenarios"] = {"low": {}, "high": {"u": 30, "distribution.shape": 3}}
    cube = pipeline.run(sweep, tmp_path, workers=1, report=False).sel(method_name=["simulation"])
    found = with_efficiency(cube).squeeze()
    np.testing.assert_allclose(found.work / found.rel_variance, seconds_at(np.array([1, 30])))
    assert {name for name, _ in calls} == {"truncated_tilting"}


def test_an_estimator_that_is_not_at_hand_has_its_stored_time(rivals, monkeypatch):
    monkeypatch.delitem(MODELS["surplus"].methods, "asmussen_kroese")
    cube = with_efficiency(rivals).sel(method_name="plain")
    np.testing.assert_allclose(cube.work, cube.rel_variance * cube.seconds / cube.replications)


def test_an_edited_plugin_is_not_timed_for_its_old_results(rivals, calls):
    note = {"kind": "estimator", "file": "mine.py", "digest": "of the old source"}
    cube = rivals.assign_attrs(plugins=json.dumps({"methods": {"conditional": note}}))
    with_efficiency(cube)
    assert {name for name, _ in calls} == {"crude", "asmussen_kroese"}


def standings(cube):
    return {standing.label: standing for standing in rank_estimators(cube).standings}


def changed(cube, name, value, label, u):
    cube = cube.copy(deep=True)
    cube[name].loc[{"method_name": label, "u": u}] = value
    return cube


def test_all_are_ranked_on_the_same_points(rivals):
    found = rank_estimators(rivals)
    assert (found.contested, found.common, found.timed) == (3, 3, 3)
    missed = [(standing.label, standing.missed) for standing in found.standings]
    assert missed == [("plain", 0), ("conditional", 1), ("crude", 1)]
    crude, psi = found.standings[-1], rivals.psi.sel(method_name="crude", u=10).item()
    assert crude.replications == pytest.approx(196**2 * (LOAD - psi) / psi, rel=1e-3)
    assert crude.seconds == pytest.approx(crude.replications * seconds_at(10))
    assert crude.most_replications == math.inf


@pytest.mark.parametrize("status", [Status.IMPRECISE, Status.FAILED, Status.NOT_APPLICABLE])
def test_giving_up_the_hardest_point_never_helps(rivals, status):
    twins = rivals.sel(method_name=["exact", "conditional", "plain"], u=[1, 10])
    (best, other) = standings(twins)
    after = standings(changed(twins, "status", status, best, 10))
    assert list(after) == [other, best] and after[best].missed == 1
    assert after[best].not_applicable == (status == Status.NOT_APPLICABLE)


def test_a_precise_but_wrong_estimate_is_a_miss(rivals):
    wrong = rivals
    for name in ("psi", "lower", "upper"):
        value = 1.2 * rivals[name].sel(method_name="plain", u=10).item()
        wrong = changed(wrong, name, value, "plain", 10)
    assert standings(wrong)["plain"].missed == 1


def test_the_ranking_does_not_depend_on_the_slabs(rivals, monkeypatch):
    whole = rank_estimators(rivals)
    monkeypatch.setattr(ranking, "CHUNK_CELLS", 3)
    assert rank_estimators(rivals) == whole
    assert rank_estimators(rivals.sel(method_name=["exact", "tilting"])).standings == []
