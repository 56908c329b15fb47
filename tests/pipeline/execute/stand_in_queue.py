"""The queues' commands, as scripts that keep their jobs in a folder and start none of them."""

import re

from distributed import Worker

from pipeline.execute.cluster import launch, profiles

SCRIPTS = {
    "sbatch": """
        if [ -e refuse ]; then cat refuse >&2; echo >>refused; exit 1; fi
        id=$(($(wc -l <submitted) + 1))
        cp "$1" $id.sh; echo "$id PENDING" >$id.state; echo $id >>submitted
        echo Submitted batch job $id ${SBATCH_CLUSTERS:+on cluster ${SBATCH_CLUSTERS#*,}}""",
    "squeue": """
        echo "$@" >>asked
        if [ -e down ]; then echo Unable to contact slurm controller >&2; exit 1; fi
        cat ./*.state 2>/dev/null || { echo Invalid job id specified >&2; exit 1; }""",
    "scancel": 'echo "$@" $SCANCEL_PARTITION >>cancelled',
    "bsub": "grep -e -W >&2; echo Bad resource requirement syntax >&2; exit 255",
    "qsub": "echo 7.far.example",
    "qdel": 'echo "$@" >>cancelled',
}


class StandInQueue:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name in ("submitted", "refused", "cancelled", "asked"):
            (folder / name).touch()
        for name, body in SCRIPTS.items():
            (folder / name).write_text(f'#!/bin/sh\ncd "{folder}"\n{body}\n')
            (folder / name).chmod(0o755)

    def calls(self, name):
        return (self.folder / name).read_text().splitlines()

    def set_state(self, job, state):
        (self.folder / "new").write_text(f"{job} {state}\n")
        (self.folder / "new").replace(self.folder / f"{job}.state")

    def connected(self, *lines, cores=32, jobs="{min: 1, max: 20}", kind="slurm"):
        keys = [f"cores: {cores}", f"jobs: {jobs}", f"kind: {kind}", "memory: 64GB", "tls: false"]
        keys += ["scheduler_options: {host: 127.0.0.1}", *lines]
        path = self.folder / "cluster.yaml"
        path.write_text("clusters:\n  hpc:\n" + "".join(f"    {key}\n" for key in keys))
        return launch._connected(profiles.read_profile(path, None, None))

    def start(self, job, client):
        """Connects the job's workers, which live in this process."""
        script = (self.folder / f"{job}.sh").read_text()
        names = [re.search(r"--name (\S+)", script)[1]]
        if several := re.search(r"--nworkers (\d+)", script):
            names = [f"{names[0]}-{i}" for i in range(int(several[1]))]

        async def connect(name):
            return await Worker(client.scheduler.address, name=name, nthreads=1, **launch.LOOPBACK)

        self.set_state(job, "RUNNING")
        return [client.sync(connect, name).address for name in names]
