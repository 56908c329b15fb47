import json

from pipeline import driver
from tests.support.common import invoke, write_definition


def test_dry_run_prints_the_plan_and_writes_nothing(here):
    huge = write_definition(
        here / "s.yaml",
        horizon=1e8,
        method=["crude"],
        reference="none",
        simulation={"replications": 1e7},
    )
    result = invoke("run", huge, "--dry-run")
    assert result.returncode == 0 and "would run" in result.stdout and "days" in result.stderr
    assert not (here / "results").exists()


def test_a_vast_sweep_warns_before_it_is_planned(here, monkeypatch):
    def never(*arguments):
        raise KeyboardInterrupt

    long = {"start": 0.1, "stop": 1, "num": 1000}
    study = write_definition(here / "s.yaml", u=long, rho=long, delta=long, horizon=5)
    monkeypatch.setattr(driver, "survey", never)
    dry, real = invoke("run", study, "--dry-run"), invoke("run", study)
    assert dry.returncode == 0 and "too large to plan" in dry.stdout
    assert all("days on" in result.stderr for result in (dry, real))


def test_run_and_status_from_the_command_line(here):
    study = write_definition(here / "s.yaml", name="../up")
    first, second = invoke("run", study), invoke("run", study)
    assert first.stdout == second.stdout and "median error" in first.stdout
    assert "nothing to compute" in second.stderr and "nothing to compute" not in first.stderr
    (folder,) = (here / "results").iterdir()
    state = json.loads(invoke("status", folder, "--json").stdout)
    assert (state["complete"], state["running"], state["status"]["ok"]) == (True, False, 18)
    assert invoke("status", here).returncode == 2
