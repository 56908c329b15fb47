# Where sweeps run:  ruinsweep run study.yaml --cluster cluster.yaml [--profile NAME]
# Add --dry-run to see the plan and, for a queue, the job script. See docs/clusters.md.
default: laptop

clusters:
  # Worker processes on this machine, listening on loopback only.
  laptop:
    kind: local
    workers: 2

  # A batch queue: slurm, pbs, sge, lsf or htcondor. Needs the extra `cluster`.
  hpc:
    kind: slurm
    jobs: {min: 1, max: 20}   # follows the work that is left
    # tls: false              # by default, TLS with temporary credentials
    # The other keys are dask-jobqueue's own. `cores` and `memory` are for one job.
    cores: 32
    memory: 64GB
    walltime: "01:00:00"      # workers retire before it; a cell that takes longer fails
    # queue: normal
    # account: my-project
    # interface: ib0
    # job_script_prologue: [module load python]

  # A scheduler that is running already.
  running:
    kind: address
    address: "tls://scheduler:8786"
    # tls_ca_file: ca.pem
    # tls_client_cert: client.pem
    # tls_client_key: client.key
