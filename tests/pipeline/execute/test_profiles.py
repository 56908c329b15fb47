import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import dask
import dask_jobqueue  # noqa: F401  (loads its default configuration)
import pytest

from pipeline.execute.cluster import job_script, launch, profiles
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
        ('{kind: slurm, cores: 1, memory: 1GB, account: "a\\ndate"}', [], "account` has a line"),
        ('{kind: pbs, cores: 1, memory: 1GB, job_extra_directives: ["-V\\nb"]}', [], "line break"),
        ('{kind: htcondor, cores: 1, job_extra_directives: {a: "b\\nc"}}', [], "line break"),
        ("{kind: slurm, cores: 1, memory: 1GB, job_name: 'a\"b'}", [], "double quote"),
        ("{kind: slurm, cores: 1, memory: 1GB, worker_extra_args: [a: b]}", [], "one line of text"),
        ("{kind: sge, cores: 1, memory: 1GB, worker_extra_args: [--lifetime 1x]}", [], "`1x`"),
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


def queue_profile(folder, kind, **keys):
    profile = {"kind": kind, "cores": 1, "memory": "1GB"} | keys
    (folder / "cluster.yaml").write_text(json.dumps({"clusters": {"one": profile}}))
    return profiles.read_profile(folder / "cluster.yaml", None, None)


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["--time=01:00:00"]),
        ("slurm", ["-t 5", "--qos=low --time '0-1'  # was -t 5"]),
        ("slurm", ["-Ht60"]),
        ("slurm", ["--time=UNLIMITED", "--time-min=60:00"]),
        ("pbs", ["-lwalltime=3600"]),
        ("pbs", ["-l place=free,walltime=1:00:00.5,mem=1gb", "-l soft_walltime=5"]),
        ("sge", ["-l h_vmem=1G,h_rt=1::"]),
        ("sge", ["-l h_rt=2:00:00", "-l s_rt=3600"]),
        ("lsf", ["-W 1:00/fast", "-We 5"]),
        ("htcondor", {"+MaxRuntime": 3600}),
        ("htcondor", {"allowed_execute_duration": 3600}),
    ],
)
def test_a_time_in_the_directives_sets_the_lifetime(here, kind, directives):
    disk = {"disk": "1GB"} if kind == "htcondor" else {}
    profile = queue_profile(here, kind, job_extra_directives=directives, **disk)
    script = launch.job_script(profile)
    assert "--lifetime 3060s" in script and "00:30" not in script
    assert launch.executor_for(profile).lifetime == 3060


def test_the_other_sources_of_a_time_limit(here, monkeypatch):
    def lifetime(kind, **keys):
        return job_script.lifetime(queue_profile(here, kind, **keys))

    assert lifetime("pbs", resource_spec="select=1,walltime=01:00:00") == 3060
    assert lifetime("slurm", worker_extra_args=["--lifetime", "2m"]) == 120
    assert lifetime("slurm", job_extra_directives=["-t 0"]) == float("inf")
    assert lifetime("slurm", job_directives_skip=["-t "]) == float("inf")
    monkeypatch.setenv("SBATCH_TIMELIMIT", "60")
    assert lifetime("slurm", job_extra_directives=["-t 5"]) == 3060


@pytest.mark.parametrize(
    ("kind", "walltime", "line"),
    [
        ("lsf", "01:30:00", "#BSUB -W 01:30"),
        ("lsf", "00:00:20", "#BSUB -W 00:01"),
        ("lsf", "90/fast", "#BSUB -W 01:30/fast"),
        ("pbs", "1-12", "#PBS -l walltime=36:00:00"),
    ],
)
def test_a_walltime_is_written_as_its_queue_takes_it(here, kind, walltime, line):
    assert line in launch.job_script(queue_profile(here, kind, walltime=walltime)).splitlines()


def test_the_dry_run_warns_of_a_task_longer_than_a_lifetime(here):
    keys = "kind: slurm, cores: 1, memory: 1GB"
    brief = dry_run(here, f"{{{keys}, worker_extra_args: [--lifetime=1ms]}}")
    assert "a worker's lifetime" in brief.stderr
    assert "lifetime" not in dry_run(here, f"{{{keys}}}").stderr


def test_each_value_reaches_the_worker_as_one_word(here):
    python = here / "my env's python"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    profile = queue_profile(
        here,
        "slurm",
        python=str(python),
        local_directory="$PLACE/a b;c",
        worker_extra_args=[
            "--preload",
            "my file.py",
            "--host 127.0.0.1",
            "--resources",
            "'A=1 B=2'",
        ],
        job_name="my run",
        log_directory="my logs",
    )
    script = job_script.build_job(profile, ["c a", "c b", "c c"], "tls://x", "job").job_script()
    environment = os.environ | {"PLACE": "/x y"}
    words = subprocess.check_output(["sh", "-c", script], text=True, env=environment).splitlines()
    assert {"/x y/a b;c", "my file.py", "127.0.0.1", "A=1 B=2", "c a", "c c"} <= set(words)
    assert '#SBATCH -J "my run"\n#SBATCH -e "my logs/my run-%J.err"' in script
    assert (here / "my logs").is_dir()


def test_the_key_lies_in_the_shared_folder_of_the_site(here, monkeypatch):
    monkeypatch.setenv("PLACE", str(here))
    site = dask.config.set({"jobqueue.slurm.shared-temp-directory": "$PLACE/keys"})
    with site, ExitStack() as stack:
        security = launch._temporary_credentials(queue_profile(here, "slurm"), stack)
        assert Path(security.tls_worker_key).is_relative_to(here / "keys")


def test_reading_a_queue_leaves_ctrl_c_as_it_was():
    script = """
import signal
from pipeline.execute.cluster.queues import cluster_class

signal.signal(signal.SIGINT, print)
cluster_class("slurm")
assert signal.getsignal(signal.SIGINT) is print
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0
