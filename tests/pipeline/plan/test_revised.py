"""A method's stored cells can be retired on one axis alone."""

from dataclasses import replace

from ruinkernels.models.surplus import SURPLUS
from tests.support.common import invoke
from tests.support.runs import missing, run


def test_only_the_cells_off_the_default_are_computed_again(tmp_path, monkeypatch):
    axes = {"volatility": [0, 0.1], "delta": 0.1, "rho": 0.2, "method": []}
    revised = replace(SURPLUS.methods["exact"], revised=("volatility",))
    monkeypatch.setitem(SURPLUS.methods, "exact", revised)
    with monkeypatch.context() as earlier:
        unaware = replace(SURPLUS.methods["exact"], supports=(), revised=())
        earlier.setitem(SURPLUS.methods, "exact", unaware)
        before = run(tmp_path, **axes).load()
    assert before.psi.sel(volatility=0.1).isnull().all()
    assert missing(tmp_path, **axes) == {"exact": 3}
    after = run(tmp_path, **axes).load()
    assert after.psi.notnull().all()
    assert after.seconds.sel(volatility=0).equals(before.seconds.sel(volatility=0))
    assert invoke("clean", tmp_path).returncode == 0 and missing(tmp_path, **axes) == {}


def test_bands_that_release_1_1_got_wrong_are_computed_again(tmp_path, monkeypatch):
    axes = {"rate_cv": 0.1, "rho": 0.2, "method": [], "tolerance": 0.01}
    with monkeypatch.context() as earlier:
        released = replace(SURPLUS.methods["exact"], version=1, revised=("volatility",))
        earlier.setitem(SURPLUS.methods, "exact", released)
        run(tmp_path, **axes)
    assert missing(tmp_path, **axes) == {"exact": 3}
