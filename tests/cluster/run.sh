#!/usr/bin/env bash
# Runs a command beside a one-node SLURM, in a network namespace that has nothing but loopback.
# Needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
set -euo pipefail

if [ -z "${RUINSWEEP_TEST_NAMESPACE:-}" ]; then
  for tool in unshare nsenter setpriv ip ss munged slurmctld slurmd sbatch; do
    command -v "$tool" >/dev/null || { echo "$tool is missing: see docs/internals/architecture.md" >&2; exit 2; }
  done
  RUINSWEEP_TEST_NAMESPACE=1 exec unshare --net "$0" "$@"
fi

ip link set lo up
ip address add 127.0.0.2/8 dev lo  # the daemons cannot resolve names with 127.0.0.1 alone

home=$(mktemp -d)
chmod 755 "$home"
mkdir "$home/state" "$home/spool"
node=$(hostname -s)
daemons=()

stop() {
  scancel --user root 2>/dev/null || true
  for _ in $(seq 40); do [ -n "$(squeue --noheader 2>/dev/null)" ] || break; sleep 0.5; done
  for ((i = ${#daemons[@]} - 1; i >= 0; i--)); do
    kill "${daemons[i]}" 2>/dev/null || true
    wait "${daemons[i]}" 2>/dev/null || true
  done
  rm -rf "$home"
}
trap stop EXIT

export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=ruinsweep
SlurmUser=root
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$home/munge.socket
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=$node NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF

mungekey --create --keyfile "$home/munge.key"
munged --foreground --origin 127.0.0.1 --socket "$home/munge.socket" --key-file "$home/munge.key" \
  --pid-file "$home/munge.pid" --seed-file "$home/munge.seed" >"$home/munge.log" 2>&1 &
daemons+=($!)
for _ in $(seq 50); do [ -S "$home/munge.socket" ] && break; sleep 0.1; done
slurmctld -D -c >"$home/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D >"$home/slurmd.log" 2>&1 &
daemons+=($!)

idle() { [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ]; }
for _ in $(seq 60); do idle && break; sleep 0.5; done
idle || { tail -n 20 "$home"/*.log >&2; exit 1; }

"$@"
