import pytest

import pipeline
from pipeline.execute import task
from pipeline.plan import jobs
from tests.support.common import definition


def test_a_run_that_is_stopped_at_its_first_dear_cell_has_all_the_cheap_ones(tmp_path, monkeypatch):
    compute = task._compute

    def stop_at_exact(unit):
        if unit.group.method.kind == "exact":
            raise KeyboardInterrupt
        return compute(unit)

    monkeypatch.setattr(task, "_compute", stop_at_exact)
    monkeypatch.setattr(jobs, "STAGED_SECONDS", 0)
    laws = {"law": {"family": "gamma", "shape": [1.5, 2, 3], "rate": 1}}
    sweep = definition(distribution=laws, horizon=5, method=["lundberg_bound", "crude"])
    with pytest.raises(KeyboardInterrupt):
        pipeline.run(sweep, tmp_path, workers=1)
    status = pipeline.open_cube(tmp_path).status
    assert (status.drop_sel(method_name="exact") == 1).all()
    assert (status.sel(method_name="exact") == 0).all()
