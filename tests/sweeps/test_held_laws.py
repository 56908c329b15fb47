"""A family whose parameters are other laws, from a definition to a stored cube and back."""

from collections.abc import Sequence

import jsonschema
import numpy as np
import pytest

import pipeline
import ruinkernels as rk
import sweeps
from ruinkernels.laws import FAMILIES
from sweeps.json_schema import definition_schema
from tests.support import toy_laws
from tests.support.common import definition, invoke, write_definition
from tests.support.runs import EXPONENTIAL, answer, missing


@pytest.fixture(autouse=True)
def families():
    class Layer(toy_laws.Layer, family="layer"):
        pass

    class Blend(toy_laws.Blend, family="blend"):
        def __init__(self, parts: "Sequence[rk.Law]"):
            super().__init__(parts)

    yield
    del FAMILIES["layer"], FAMILIES["blend"]


def book(claims):
    parts = [{"family": "empirical", **claims}, EXPONENTIAL]
    return {"book": {"family": "layer", "limit": 4, "law": {"family": "blend", "parts": parts}}}


def test_held_claims_are_read_stored_and_solved_again(here):
    claims = np.repeat([0.5, 2, 7], 400)
    np.savetxt("claims.csv", claims, "%g")
    axes = {"method": [], "rho": 0.5}
    study = write_definition(here / "s.yaml", distribution=book({"file": "claims.csv"}), **axes)
    jsonschema.validate(sweeps.load(study).definition(), definition_schema())
    result = invoke("run", study, "--out", "out")
    assert result.returncode == 0 and "1,200 rows" in result.stderr
    assert len(pipeline.open_cube("out").definition) < 1000

    (here / "claims.csv").unlink()
    (row,) = answer("capital", "out", "--psi", 0.01)
    law = toy_laws.Layer(toy_laws.Blend([rk.Empirical(claims), rk.Exponential(1)]), 4)
    assert rk.ruin_probability(row["u"], law, rho=0.5).psi == pytest.approx(0.01, rel=1e-5)

    assert missing("out", distribution=book({"values": claims}), **axes) == {}
    claims[600] = 2.5
    assert missing("out", distribution=book({"values": claims}), **axes) == {"exact": 3}


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"family": "blend", "parts": EXPONENTIAL}, "parts` is not a list of laws"),
        ({"family": "blend", "parts": [{"family": "gamma"}]}, r"parts\[0\].shape` is missing"),
        (toy_laws.CAPPED, "no family"),
    ],
)
def test_a_bad_held_law_is_refused_with_its_place(entry, words):
    with pytest.raises(sweeps.InputError, match=words):
        sweeps.load(definition(distribution={"a": entry}))


def test_an_undeclared_jump_is_refused_with_its_place(monkeypatch):
    monkeypatch.setattr(FAMILIES["blend"], "kinks", np.empty(0))
    parts = [{"family": "discrete", "values": [3], "probabilities": [1]}, EXPONENTIAL]
    with pytest.raises(sweeps.InputError, match="distribution.a` has a tail that jumps at 3,"):
        sweeps.load(definition(distribution={"a": {"family": "blend", "parts": parts}}))
