import pytest

import pipeline
import sweeps
from pipeline import driver
from pipeline.execute import units
from pipeline.plan import jobs
from tests.support.common import definition


def test_a_run_that_is_stopped_at_its_first_dear_cell_has_all_the_cheap_ones(tmp_path, monkeypatch):
    compute = units._compute

    def stop_at_exact(group, *arguments):
        if group.method.kind == "exact":
            raise KeyboardInterrupt
        return compute(group, *arguments)

    monkeypatch.setattr(units, "_compute", stop_at_exact)
    monkeypatch.setattr(jobs, "STAGED_SECONDS", 0)
    laws = {"law": {"family": "gamma", "shape": [1.5, 2, 3], "rate": 1}}
    sweep = definition(distribution=laws, horizon=5, method=["lundberg_bound", "crude"])
    with pytest.raises(KeyboardInterrupt):
        pipeline.run(sweep, tmp_path, workers=1)
    status = pipeline.open_cube(tmp_path).status
    assert (status.drop_sel(method_name="exact") == 1).all()
    assert (status.sel(method_name="exact") == 0).all()


def test_quick_cells_share_no_task_with_an_endless_neighbour_and_come_first(tmp_path):
    axes = {"u": 10, "rho": 0.1, "horizon": [1, 1e9], "rate_cv": [0, 0.1], "method": ["simulation"]}
    sweep = sweeps.load(definition(**axes, reference="none"))
    _, plan = driver.survey(sweep, driver.result_folder(sweep, tmp_path), 2)
    first = [plan.jobs[k] for stage in plan.cheap_stages(2) for k in stage]
    pieces = [piece for job in first for piece in job if piece.block[0] == 0]
    ahead = {(h, cv) for x in pieces for h in x.axes["horizon"] for cv in x.axes["rate_cv"]}
    assert ahead == {(1, 0), (1, 0.1), (1e9, 0)}
