from tests.support.runs import run


def test_no_relative_error_without_a_sharp_exact_value(tmp_path):
    cube = run(tmp_path / "a", u=[1, 1e5], method=["de_vylder"]).load()
    assert cube.rel_error.sel(u=1).notnull().all() and cube.rel_error.sel(u=1e5).isnull().all()
    assert run(tmp_path / "b", reference="none").rel_error.isnull().all()
