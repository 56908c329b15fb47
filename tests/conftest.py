import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from ruinkernels.compiled.jit import compile_once_per_machine
from ruinkernels.core.model import MODELS

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support")
threadpool_limits(1)
compile_once_per_machine()


@pytest.fixture
def sleeper():
    from tests.support.sleeper import MODEL

    MODELS[MODEL.name] = MODEL
    yield
    del MODELS[MODEL.name]


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
