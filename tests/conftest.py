import signal
import sys

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from ruinkernels.compiled.jit import compile_once_per_machine
from ruinkernels.core.model import MODELS
from ruinkernels.laws import FAMILIES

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
# Under `nohup` the tests' drivers would ignore a hang-up too. A handler is not inherited.
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda number, frame: None)


@pytest.fixture
def sleeper():
    from tests.support.sleeper import MODEL

    MODELS[MODEL.name] = MODEL
    yield
    del MODELS[MODEL.name]


@pytest.fixture
def registries(tmp_path, monkeypatch):
    """Forget the methods and laws that a test has registered, and the modules that it wrote."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    before = [(x, dict(x)) for x in (FAMILIES, *(model.methods for model in MODELS.values()))]
    modules = set(sys.modules)
    yield
    for entries, kept in before:
        for name in entries.keys() - kept.keys():
            del entries[name]
    for name in sys.modules.keys() - modules:
        if str(tmp_path) in str(vars(sys.modules[name]).get("__file__")):
            del sys.modules[name]


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
