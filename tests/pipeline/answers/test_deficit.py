"""`capital` with a deficit, and the mean deficit."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pipeline
import ruinkernels as rk
from ruinkernels.models.surplus import SURPLUS
from tests.support.common import invoke
from tests.support.runs import EXPONENTIAL, answer, run

LOMAX = {"family": "pareto", "shape": 2.5, "scale": 1.5}


def test_capital_takes_the_last_crossing(tmp_path):
    """psi starts below the target, stays there beyond many claims' sizes, and then rises."""
    axes = {"distribution": LOMAX, "rho": 0.01, "deficit": 300, "method": ["crude"], "u": [0, 1]}
    run(tmp_path, **axes)
    exact, crude = answer("capital", tmp_path, "--psi", 0.008)

    def psi(u):
        return rk.ruin_probability(u, rk.Pareto(2.5, 1.5), rho=0.01, deficit=300).psi

    assert psi(30) < 0.008 < psi(0.99 * exact["u"]) and psi(exact["u"]) == pytest.approx(0.008)
    assert crude["status"] == "imprecise" and "may yet rise" in crude["reason"]


def test_a_dip_below_the_target_does_not_end_the_search(tmp_path, monkeypatch):
    """A made-up psi with a late bump, which stays below that of any ruin."""

    def bumpy(s):
        bump = 0.1 * np.exp(-(((s.u - 500) / 30) ** 2))
        return 0.01 / (1 + s.u) + bump if s.deficit else np.exp(-s.u / 500)

    bound = replace(SURPLUS.methods["lundberg_bound"], compute=bumpy)
    monkeypatch.setitem(SURPLUS.methods, "lundberg_bound", bound)
    run(tmp_path, rho=0.2, deficit=1, method=["lundberg_bound"], reference="none")
    (row,) = answer("capital", tmp_path, "--psi", 0.05)
    assert row["u"] == pytest.approx(500 + 30 * math.sqrt(math.log(2)), rel=1e-4)


def test_the_required_loading_lies_past_the_peak(tmp_path):
    """A poor premium lets more paths creep, so psi peaks at a loading of 0."""
    model = {"deficit": 0.5, "perturbation": 1}
    cube = run(tmp_path, distribution=EXPONENTIAL, u=2, rho=0.1, method=[], **model)
    rho = pipeline.required_loading(cube, psi=0.39).rho.item()
    assert 0 < rho < 0.05
    assert rk.ruin_probability(2, rk.Exponential(1), rho=rho, **model).psi == pytest.approx(0.39)


def test_the_mean_deficit_is_a_column_on_request(tmp_path):
    laws = {"light": EXPONENTIAL, "wild": LOMAX | {"shape": 1.8}}
    run(tmp_path, distribution=laws, rho=0.5, method=[])
    assert "mean_deficit" not in answer("capital", tmp_path, "--psi", 0.05)[0]
    light, wild = answer("capital", tmp_path, "--psi", 0.05, "--mean-deficit")
    assert light["mean_deficit"] == pytest.approx(1) and float(wild["mean_deficit"]) == math.inf
    assert light["status"] == wild["status"] == "ok"


def test_another_model_has_no_mean_deficit(tmp_path):
    axes = {"distribution": EXPONENTIAL, "n": 2, "u": 1}
    pipeline.run({"model": "sum", "axes": axes}, tmp_path, report=False)
    result = invoke("capital", tmp_path, "--psi", 0.05, "--mean-deficit")
    assert result.returncode == 2 and "leave out --mean-deficit" in result.stderr
