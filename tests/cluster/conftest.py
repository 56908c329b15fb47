import pytest

import pipeline
from tests.support.common import bits, write_definition
from tests.support.processes import SLOW


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    longer = SLOW | {"simulation": {"replications": 1_000_000}}
    return write_definition(tmp_path_factory.mktemp("study") / "slow.yaml", **longer)


@pytest.fixture(scope="session")
def undisturbed(study):
    return bits(pipeline.run(study, study.parent / "out", report=False))
