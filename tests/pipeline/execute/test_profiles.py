import os
import sys
from pathlib import Path

import dask
import dask_jobqueue  # noqa: F401  (loads its default configuration)
import pytest

from pipeline.execute.cluster import launch, profiles
from tests.support.common import invoke


def dry_run(folder, profile, *flags):
    (folder / "cluster.yaml").write_text(f"clusters:\n  one:\n    {profile}\n")
    return invoke("run", "mixture", "--cluster", "cluster.yaml", "--dry-run", *flags)


@pytest.mark.parametrize(
    ("kind", "extra", "directive"),
    [
        ("slurm", "walltime: 01:00:00", "#SBATCH -t 01:00:00"),
        ("pbs", "walltime: 01:00:00", "#PBS -l walltime=01:00:00"),
        ("sge", "walltime: 01:00:00", "#$ -l h_rt=01:00:00"),
        ("lsf", "walltime: 01:00", "#BSUB -W 01:00"),
        ("htcondor", "disk: 1GB", "RequestCpus"),
    ],
)
def test_job_scripts(here, kind, extra, directive):
    script = dry_run(here, f"kind: {kind}\n    cores: 4\n    memory: 8GB\n    {extra}").stdout
    assert directive in script and ("--lifetime 3060s" in script) == (kind != "htcondor")
    for part in (
        "PYTHONSAFEPATH=1",
        "tls://",
        "--nthreads 1",
        "--nworkers 4",
        "--dashboard-address 127.0.0.1:0",
    ):
        assert part in script
    assert sorted(os.listdir(here)) == ["cluster.yaml"]


def test_tls_can_be_turned_off(here):
    script = dry_run(
        here, "{kind: SLURM, cores: 1, memory: 1GB, tls: no, job-extra-directives: [--qos=low]}"
    ).stdout
    assert "tcp://" in script and "--tls" not in script and "#SBATCH --qos=low" in script


@pytest.mark.parametrize(
    ("profile", "flags", "words"),
    [
        ("{kind: slrum}", [], "did you mean `slurm`"),
        ("{kind: local, wokers: 2}", [], "line 3: `clusters.one.wokers`"),
        ("{kind: local}", ["--profile", "two"], "no profile `two`"),
        ("{kind: slurm, cores: 1}", [], "memory` is missing"),
        ("{kind: slurm, cores: 1, memory: lots}", [], "not accepted"),
        ("{kind: slurm, cores: 1, memory: 1GB, walltime: 1h}", [], "hours:minutes:seconds"),
        ("{kind: slurm, cores: 1, memory: 1GB, jobs: {min: 3, max: 2}}", [], "`min` above `max`"),
    ],
)
def test_bad_profiles(here, profile, flags, words):
    result = dry_run(here, profile, *flags)
    assert result.returncode == 2 and words in result.stderr


def test_a_missing_extra_names_its_install_command(here, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    assert 'pip install ".[cluster]"' in dry_run(here, "{kind: pbs, cores: 1, memory: 1GB}").stderr


def test_the_example_file():
    for name in (None, "hpc", "running"):
        profile = profiles.read_profile(Path(__file__).parents[3] / "cluster.yaml", name, None)
        assert (launch.job_script(profile) is None) == (name != "hpc")


def test_a_site_configuration_is_followed(here):
    site = dask.config.get("jobqueue.slurm") | {"walltime": "08:00:00", "memory": "1GB"}
    with dask.config.set({"jobqueue.site": site | {"job-script-prologue": ["module load x"]}}):
        script = dry_run(here, "{kind: slurm, config_name: site, cores: 1}").stdout
    assert "--lifetime 28200s" in script and "module load x" in script
