"""A later release adds axes to the surplus model. What an earlier one stored must go on working."""

import json
import math
import shutil
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
import xarray as xr

import pipeline
import ruinkernels as rk
import sweeps
from ruinkernels.api import probabilities as direct
from ruinkernels.core.axes import Axis
from ruinkernels.core.model import MODELS
from ruinkernels.models.surplus import SURPLUS
from sweeps.json_schema import definition_schema
from tests.support.common import DATA, bits, definition, invoke, record_files
from tests.support.runs import EXPONENTIAL, answer, missing, run

GIFT = Axis("gift", "capital that is given at the start", 0.0)
SPONSOR = Axis("sponsor", "law of a gift, taken at its mean", holds=rk.Law, optional=True)
SPONSORS = {"small": EXPONENTIAL, "large": {"family": "empirical", "values": list(range(1, 302))}}


def add_axes(monkeypatch):
    """In the middle of the others, with a formula and an estimator that support them."""
    monkeypatch.setitem(MODELS, "surplus", SURPLUS)  # so that it comes back
    law, rate, *rest = SURPLUS.axes
    model = replace(SURPLUS, axes=(law, SPONSOR, rate, GIFT, *rest), methods=dict(SURPLUS.methods))

    def with_gifts(s):
        sponsor = s.departures.get(SPONSOR)
        return s.at(s.horizons, s.u + s.departures.get(GIFT, 0) + (sponsor.m1 if sponsor else 0))

    @model.method("bound", supports=("gift", "sponsor"), inner=("u",))
    def gifted(s):
        return np.exp(-s.coefficients * with_gifts(s).u)

    @model.method("estimator", supports=("gift", "sponsor"), inner=("u",))
    def gifted_paths(s, batch):
        return SURPLUS.methods["tilting"].compute(with_gifts(s), batch)

    return model


@pytest.fixture
def model(monkeypatch):
    return add_axes(monkeypatch)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(DATA / "format-1", tmp_path / "format-1")


# The stored work that is to count. `simulation` has a new version.
UNCHANGED = {"horizon": "inf", "method": ["exact", "de_vylder"]}


@pytest.fixture
def released_exact(model, monkeypatch):
    """`exact` under the version that the stored records have."""
    monkeypatch.setitem(model.methods, "exact", replace(model.methods["exact"], version=1))


def stored_definition(folder, **axes):
    found = json.loads(pipeline.open_cube(folder).definition)
    found["axes"]["distribution"]["seen"]["values"] = np.arange(1, 251) / 100
    found["axes"] |= UNCHANGED | axes
    return found


def unchanged_cells(folder):
    return pipeline.open_cube(folder).sel(horizon=[np.inf], method_name=UNCHANGED["method"]).load()


def test_format_1_records_are_still_used_and_give_the_same_cube(stored, released_exact):
    before, records = unchanged_cells(stored), record_files(stored)
    again = stored_definition(stored)
    shutil.rmtree(stored / "cube.zarr")
    after = pipeline.run(again, stored, report=False)
    assert record_files(stored) == records
    anew = ["estimator", "adjustment_coefficient"]  # the second's last bit depends on the processor
    xr.testing.assert_equal(after.drop_vars(anew), before.drop_vars(anew))
    xr.testing.assert_allclose(after[anew[1]], before[anew[1]], rtol=1e-14)


def test_format_1_records_serve_the_default_of_a_swept_new_axis(stored, released_exact):
    before = unchanged_cells(stored)
    after = pipeline.run(stored_definition(stored, gift=[0, 2]), stored, report=False)
    kept = ["psi", "seconds", "status"]
    xr.testing.assert_equal(after[kept].sel(gift=0, drop=True), before[kept])
    others = after.sel(gift=2)
    assert (others.status == 3).all()
    assert {after.reason.reasons[k] for k in others.reason.values.flat} == {"needs `gift` at 0"}


def test_commands_answer_from_a_format_1_cube_as_before(stored, monkeypatch):
    def answers():
        where = "distribution=lomax", "horizon=inf"
        return answer("capital", stored, "--psi", 0.3, *where), answer("query", stored)

    def loading():
        cell = pipeline.open_cube(stored).sel(distribution="lomax", horizon=np.inf, u=10)
        return pipeline.required_loading(cell.sel(method_name="exact"), 0.1)

    before = answers(), loading()
    add_axes(monkeypatch)
    assert answers() == before[0] and before[0][0][0]["status"] == "ok"
    xr.testing.assert_identical(loading(), before[1])
    assert answer("query", stored, "gift=0") == before[0][1]
    assert "nearest on the axis: 0" in invoke("query", stored, "gift=1").stderr
    assert invoke("report", stored).returncode == 0


def test_work_on_a_swept_axis_serves_a_definition_without_it(tmp_path, model):
    methods = {"method": ["gifted", "gifted_paths"], "reference": "none"}
    run(tmp_path / "a", gift=[1, 2], **methods)
    assert missing(tmp_path / "a", **methods) == {"gifted": 6, "gifted_paths": 6}
    run(tmp_path / "b", gift=[0, 2], **methods)
    assert missing(tmp_path / "b", **methods) == {}
    xr.testing.assert_identical(*(bits(run(tmp_path / name, **methods)) for name in "ab"))


def test_work_on_an_unknown_axis_is_left_alone(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        add_axes(patch)
        run(tmp_path, gift=[1, 2])
    assert set(missing(tmp_path).values()) == {6}


def test_a_second_labelled_axis_through_every_command(tmp_path, model):
    axes = {"distribution": {"unit": EXPONENTIAL}, "sponsor": SPONSORS, "gift": [0, 3], "rho": 0.02}
    sweep = definition(**axes, method=["gifted", "gifted_paths"], u=[0, 100, 300])
    jsonschema.validate(sweep, definition_schema())
    cube = pipeline.run(sweep, tmp_path)
    assert cube.psi.dims == ("method_name", "distribution", "sponsor", "gift", "rho", "u")
    assert cube.premium_rate.dims == ("distribution", "rho")
    assert (cube.status.sel(method_name="exact") == 3).all()

    gifts = xr.DataArray([1, 151], {"sponsor": list(SPONSORS)}) + cube.gift
    bound = np.exp(-(cube.u + gifts) / 51)
    assert abs(cube.psi.sel(method_name="gifted") / bound - 1).max() < 1e-12
    paths = cube.sel(method_name="gifted_paths")
    assert (abs(paths.psi - bound / 1.02) < 4 * paths.stderr).all()

    (row,) = answer("capital", tmp_path, "--psi", 0.01, "method=gifted", "sponsor=large", "gift=3")
    assert row["u"] == pytest.approx(51 * math.log(100) - 154, rel=1e-6)
    assert len(answer("query", tmp_path, "sponsor=small", "u=0")) == 6
    assert "large" in (tmp_path / "report.html").read_text()


def test_a_second_labelled_axis_has_records_and_streams_of_its_own(tmp_path, model):
    methods = {"method": ["gifted_paths"], "reference": "none"}
    same_mean = {"a": EXPONENTIAL, "b": {"family": "uniform", "low": 0, "high": 2}}
    run(tmp_path, **methods)
    assert missing(tmp_path, sponsor=same_mean, **methods) == {"gifted_paths": 12}
    psi = run(tmp_path, sponsor=same_mean, **methods).psi
    assert (psi.sel(sponsor="a") != psi.sel(sponsor="b")).all()
    assert missing(tmp_path, **methods) == {}
    with pytest.raises(sweeps.InputError, match="axes.sponsor.a.rate"):
        sweeps.load(definition(sponsor={"a": EXPONENTIAL | {"rate": -1}}))


def test_no_method_takes_a_new_axis_unless_it_says_so(model):
    given = {"u": 3, "distribution": rk.Gamma(2, 1), "rho": 0.2}
    for name in SURPLUS.methods:
        for departure in ({"gift": 1}, {"sponsor": rk.Exponential(1)}):
            result = direct.solve(model, name, given | departure)
            assert result.status == "not_applicable" and next(iter(departure)) in result.reason
    assert "no `sponsor`; `gift` at 0" in invoke("list", "methods").stdout
