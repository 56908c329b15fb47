import json

import jsonschema
import yaml

import sweeps
from tests.support.common import invoke


def test_new_writes_a_starter_and_never_overwrites(here):
    assert (
        invoke("new", "a.yaml").returncode
        == invoke("new", "b.yaml", "--from", "pareto").returncode
        == 0
    )
    assert (sweeps.load("a.yaml").name, sweeps.load("b.yaml").cells) == (
        "a",
        sweeps.load("pareto").cells,
    )
    jsonschema.validate(
        yaml.safe_load((here / "a.yaml").read_text()),
        json.loads((here / "ruinsweep.schema.json").read_text()),
    )
    assert invoke("new", "b.yaml").returncode == 2 and sweeps.load("b.yaml").seed == 2026
