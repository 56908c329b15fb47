"""The bundled studies give the published tables, as recomputed."""

import math

import numpy as np
import pytest

import pipeline
import sweeps
from tests.support.common import law_of, lines


def run(name, folder, methods=None):
    definition = sweeps.load(name).definition()
    if methods is not None:
        definition["axes"]["method"] = methods
    return pipeline.run(definition, folder / name, report=False).load()


def cell(cube, line, method=None):
    where = {"method_name": method or line["method"]}
    where |= {
        k: math.inf if line[k] is None else line[k]
        for k in cube.dims
        if k in line and k != "distribution"
    }
    if "distribution" in line:
        entries = sweeps.load(cube.name).entries["distribution"]
        where["distribution"] = next(
            k for k, entry in entries.items() if entry.value == law_of(line["distribution"])
        )
    return cube.sel(where).squeeze()


def test_all_114_classical_errors(tmp_path):
    count = 0
    for name, table in (("mixture", "1.1"), ("lognormal", "1.2")):
        cube = run(name, tmp_path)
        for line in lines(
            "published_classical",
            source=f"Milanes & Hinojosa, table {table}",
            quantity="rel_error_percent",
        ):
            assert 100 * cell(cube, line).rel_error.item() == pytest.approx(
                line["recomputed"], rel=1e-8, abs=1e-9
            )
            count += 1
    assert count == 114


@pytest.mark.study
def test_the_horizon_grows_with_the_capital(tmp_path):
    power = {"name": "asmussen_kluppelberg", "label": "asmussen_kluppelberg_power", "tail": "power"}
    cube = run("pareto-growing-horizon", tmp_path, [power, "simulation"])
    cube = cube.squeeze().swap_dims(scenario="u")
    rows = lines("published_heavy_finite", source="Rolski, table 3", quantity="psi")
    assert len(rows) == 12
    for line in rows:
        found, truth = cube.sel(u=line["u"]), line["recomputed"]
        assert found.horizon == line["horizon"]
        if line["method"] == "simulation":
            exact, simulated = (found.sel(method_name=x) for x in ("exact", "simulation"))
            assert exact.psi == pytest.approx(truth, rel=1e-6, abs=4 * line["stderr"])
            assert abs(simulated.psi - truth) < 4 * math.hypot(simulated.stderr, line["stderr"])
        else:
            formula = found.psi.sel(method_name="asmussen_kluppelberg_power")
            assert formula == pytest.approx(truth, rel=1e-10)


def printed_halfwidth(cube):
    """The sources give 1.96 standard errors, with no allowance for skew."""
    return 1.96 * cube.stderr / cube.psi


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("pareto-finite", [0.004266, 0.006155, 0.012607]),
        ("pareto-growing-horizon", [0.017252, 0.017187, 0.016929]),
    ],
)
def test_ladder_has_the_half_widths_of_algorithm_b(tmp_path, name, printed):
    definition = sweeps.load(name).definition() | {"reference": "none"}
    definition["axes"]["method"] = [x for x in definition["axes"]["method"] if x == "ladder"]
    if "scenarios" in definition:
        definition["scenarios"] = {k: x[:3] for k, x in definition["scenarios"].items()}
    else:
        definition["axes"]["u"] = [10, 100, 1000]
    found = printed_halfwidth(pipeline.run(definition, tmp_path, report=False)).values.ravel()
    # A half-width from 100,000 paths has a standard error of at most 1% of itself here.
    np.testing.assert_allclose(found, printed, rtol=0.04)


def test_pareto_has_no_control_variate(tmp_path):
    """At u = 0 the control variate would make the half-width four times as large."""
    cube = run("pareto", tmp_path).sel(method_name="asmussen_kroese", loss_ratio=0.75)
    found = printed_halfwidth(cube).isel(distribution=0).sel(u=[0, 1000])
    np.testing.assert_allclose(found, [0.0131, 0.0185], rtol=0.04)


def test_light_tails(tmp_path):
    cube = run("light-tails", tmp_path)
    exact, tilting = (cube.sel(method_name=name) for name in ("exact", "tilting"))
    assert (cube.status == 1).all() and (abs(tilting.psi - exact.psi) < 4 * tilting.stderr).all()
    assert exact.psi.sel(distribution="exponential", rho=4, u=30) == pytest.approx(
        0.2 * math.exp(-120), rel=1e-10, abs=0
    )


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "finite"), [("interest-finite", True), ("interest-ultimate", False)]
)
def test_interest(tmp_path, name, finite):
    cube = run(name, tmp_path, ["diffusion"])
    rows = [
        row
        for row in lines("published_interest")
        if bool(row["horizon"]) == finite and row["method"] != "diffusion_implicit"
    ]
    for line in rows:
        found = cell(cube, line, "diffusion" if line["method"] == "diffusion" else "exact")
        if line["quantity"] == "psi":
            assert found.psi.item() == pytest.approx(line["recomputed"], rel=1e-6)
        elif "true_signed_percent" in line:
            assert 100 * found.rel_error.item() == pytest.approx(
                line["true_signed_percent"], abs=2e-4
            )
    assert len(rows) > 60


def test_silvas_error_column_shows_the_misprint_in_table_17(tmp_path):
    cube = run("interest-ultimate", tmp_path, ["diffusion"])
    found = cube.sel(method_name="diffusion", distribution="exponential", delta=0.1, u=20)
    assert f"{found.psi.item():.1e}" == "7.7e-06"
    assert math.trunc(-1000 * found.rel_error.item()) == 989  # he truncates to 98.9%


@pytest.mark.parametrize(
    ("name", "axis", "coefficient"),
    [
        ("premium-variance", "variance_loading", 0.3529411765),
        ("premium-exponential", "risk_aversion", 0.2),
    ],
)
def test_premium_principles(tmp_path, name, axis, coefficient):
    found = run(name, tmp_path).sel({axis: 0.2, "u": 4, "method_name": "lundberg_bound"})
    np.testing.assert_allclose(
        [found.adjustment_coefficient.item(), found.psi.item()],
        [coefficient, math.exp(-4 * coefficient)],
        rtol=1e-9,
    )


def test_the_safest_retention_rises_with_the_reinsurers_loading(tmp_path):
    psi = run("reinsurance", tmp_path, ["exact"]).psi.sel(u=40).squeeze()
    best = psi.idxmin("retention").values
    assert (np.diff(best) > 0).all() and best[2] == 2.5 and best[-1] < psi.retention[-1]


def test_solvency_at_the_years_end(tmp_path):
    """The study's dearest part, an uncertain rate that is checked at all times, is left out."""
    definition = sweeps.load("solvency").definition()
    definition["axes"]["check_interval"] = 1
    cube = pipeline.run(definition, tmp_path, report=False).load()
    known, uncertain = (cube.psi.sel(rate_cv=cv).squeeze() for cv in (0, 0.03))
    assert (cube.status == 1).all() and known.sel(u=0) < 0.005
    assert uncertain.sel(u=2e6) > 0.005 > uncertain.sel(u=2.5e6)


@pytest.mark.parametrize(("name", "years"), [("life-one-year", 1), ("life-two-years", 2)])
def test_life(tmp_path, name, years):
    cube = run(name, tmp_path)
    rows = lines("published_life", years=years)
    for line in rows:
        assert cell(cube, line).psi.item() == pytest.approx(line["recomputed"], rel=1e-9, abs=0)
    assert len(rows) >= 40
    if years == 1:
        crude, exact = (cube.sel(method_name=x, lives=[50, 100]) for x in ("crude", "exact"))
        assert (abs(crude.psi - exact.psi) < 4 * crude.stderr).all()


@pytest.mark.study
def test_burstier_waits_raise_psi(tmp_path):
    cube = run("renewal", tmp_path)
    assert (cube.status == 1).all() and (cube.psi.diff("waiting_time") > 0).all()
