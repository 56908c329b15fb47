import shutil

import pytest

import pipeline
from tests.support.common import definition
from tests.support.runs import EXPONENTIAL, HOSTILE


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    """A cube alone, away from its records."""
    folder = tmp_path_factory.mktemp("answers")
    laws = {"unit": EXPONENTIAL, HOSTILE: {"family": "lognormal", "mu": -1.62, "sigma": 1.8}}
    sweep = definition(
        u=[0, 20, 50, 70], rho=[0.1, 0.3], distribution=laws, method=["lundberg_1964", "tilting"]
    )
    pipeline.run(sweep, folder / "run", report=False)
    return shutil.move(folder / "run" / "cube.zarr", folder / "copy.zarr")
