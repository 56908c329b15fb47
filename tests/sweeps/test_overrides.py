"""KEY=VALUE terms give the sweep that the edited file would."""

import json

import pytest

import pipeline
import sweeps
from sweeps.loader import read_sweep
from tests.support.common import invoke
from tests.support.data_files import refusal

FILE = """axes:
  u: [0, 50]
  rho: 10%
  distribution:
    a: &law {family: gamma, mean: 1, cv: 2}
    b: *law
simulation: {rel_halfwidth: 5%}
scenarios: {base: {}, busy: {claim_rate: 2}}
"""


@pytest.fixture
def study(here):
    (here / "in").mkdir()
    (here / "in" / "s.yaml").write_text(FILE)
    return here / "in" / "s.yaml"


@pytest.mark.parametrize(
    ("term", "old", "new"),
    [
        ("Rho=5%,10%", "rho: 10%", "rho: [5%, 10%]"),
        ("axes.u={start: 0, stop: 2, step: 1}", "[0, 50]", "[0, 1, 2]"),
        ("premium=3", "rho: 10%", "premium: 3"),
        ("delta=1%", "  rho:", "  delta: 1%\n  rho:"),
        ("method=de_vylder,renyi", "  rho:", "  method: [de_vylder, renyi]\n  rho:"),
        ("seed=3", "axes:", "seed: 3\naxes:"),
        ("target_psi=1%", "axes:", "target_psi: 1%\naxes:"),
        ("distribution.cv=3", "cv: 2", "cv: 3"),
        ("distribution.b.cv=3,4", "*law", "{family: gamma, mean: 1, cv: [3, 4]}"),
        ("distribution.limit=9", "cv: 2", "cv: 2, limit: 9"),
        ("replications=1000", "rel_halfwidth: 5%", "replications: 1000"),
        ("simulation.confidence=0.9", "5%}", "5%, confidence: 0.9}"),
        ("scenarios.busy.claim_rate=3", "claim_rate: 2", "claim_rate: 3"),
    ],
)
def test_an_override_is_an_edit(study, term, old, new):
    overridden = read_sweep(study, [term])
    study.write_text(FILE.replace(old, new))
    assert overridden.definition() == sweeps.load(study).definition()


def test_a_file_on_the_command_line_is_relative_to_the_working_folder(study, here):
    (here / "cases.csv").write_text("delta\n0.01\n0.02\n0.03\n")
    assert len(read_sweep(study, ["scenarios=cases.csv"]).scenarios.names) == 3


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (["rhoo=1"], "`axes.rhoo` is not a known key\nhint: did you mean `rho`"),
        (["rho=-3"], "`axes.rho` holds -3"),
        (["distribution.cvv=3"], "`axes.distribution.a.cvv` is not a known key"),
        (["distribution.c.cv=3"], "has no key `c`"),
        (["rho.x=1"], "is one value"),
        (["seed=x"], "`seed` is `x`"),
        (["rho=1", "Rho=2"], "is given twice"),
        (["rho=1", "premium=2"], "both set the premium"),
        (["u=0:10"], "a range without steps"),
    ],
)
def test_an_error_blames_the_command(study, terms, words):
    error = refusal(read_sweep, study, terms)
    assert error.message.startswith("the command: ") and words in str(error)


def test_an_error_in_the_file_still_blames_its_line(study):
    study.write_text(FILE.replace("10%", "ten"))
    assert "s.yaml, line 3" in refusal(read_sweep, study, ["u=1"]).message


def test_the_cube_stores_the_definition_that_was_run(study):
    terms = ("distribution={family: exponential, rate: 1}", "rho=5%,20%", "seed=3")
    assert invoke("run", study, *terms, "--no-report").returncode == 0
    stored = json.loads(pipeline.open_cube("results/s").attrs["definition"])
    assert stored["axes"]["rho"] == [0.05, 0.2] and stored["seed"] == 3
