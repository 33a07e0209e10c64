#!/usr/bin/env bash
# Run a command against a private one-node SLURM on 127.0.0.1, then stop that cluster.
#
#   scripts/slurm_loopback.sh loopit reproduce --quick --slurm --slurm-status-command squeue
#
# It needs Debian's slurmctld, slurmd, slurm-client and munge. Keys, state and logs go in a scratch
# folder; no system service or file is used. CPUS and PORT (and PORT + 1) can be set.
set -euo pipefail

if [ $# -eq 0 ]; then
    echo "usage: $0 COMMAND [ARGUMENT]..." >&2
    exit 2
fi
PATH=$PATH:/usr/sbin
for program in munged slurmctld slurmd sbatch; do
    command -v $program >/dev/null || { echo "$program is not installed" >&2; exit 2; }
done
node=$(hostname -s)
# The daemons listen on the address of the host's name.
case $(getent ahostsv4 "$(hostname)" | head -n 1) in
    127.*) address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }') ;;
    *) echo "/etc/hosts must give $(hostname) a loopback address" >&2; exit 2 ;;
esac

port=${PORT:-16817}
scratch=$(mktemp -d /tmp/loopit-slurm.XXXXXX)
chmod 755 "$scratch"
mkdir "$scratch"/{bin,state,spool}
daemons=()

stop() {
    if [ ${#daemons[@]} -eq 3 ]; then
        timeout 10 scancel --user "$(id -un)" || true
        for _ in $(seq 20); do
            [ -n "$(timeout 5 squeue --noheader)" ] || break
            sleep 0.5
        done
    fi
    for ((i = ${#daemons[@]} - 1; i >= 0; i--)); do
        kill "${daemons[i]}" 2>/dev/null || true
        wait "${daemons[i]}" || true
    done
    rm -rf "$scratch"
}
trap stop EXIT

export SLURM_CONF=$scratch/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=loopback
SlurmctldHost=$node($address)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$scratch/munge.socket
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=2
SlurmdParameters=config_overrides
# There is no accounting database, so squeue must remember finished jobs.
AccountingStorageType=accounting_storage/none
MinJobAge=86400
NodeName=$node NodeAddr=$address CPUs=${CPUS:-$(nproc)} RealMemory=$(awk '/MemTotal/ { print int($2 / 1200) }' /proc/meminfo)
PartitionName=loopback Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF

# Snakemake clears SLURM_CONF before it calls srun, which would then look for another cluster.
for client in sacct sacctmgr sbatch scancel scontrol sinfo squeue srun sshare; do
    printf '#!/bin/sh\nSLURM_CONF=%s exec %s "$@"\n' "$SLURM_CONF" "$(command -v $client)" \
        >"$scratch/bin/$client"
done
chmod +x "$scratch"/bin/*
export PATH=$scratch/bin:$PATH

(umask 077 && head -c 128 /dev/urandom >"$scratch/munge.key")
munged --foreground --key-file="$scratch/munge.key" --socket="$scratch/munge.socket" \
    --pid-file="$scratch/munged.pid" --seed-file="$scratch/munged.seed" 2>"$scratch/munged.log" &
daemons+=($!)
for _ in $(seq 50); do
    [ -S "$scratch/munge.socket" ] || sleep 0.1
done
slurmctld -D >"$scratch/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N "$node" >"$scratch/slurmd.log" 2>&1 &
daemons+=($!)

state=
for _ in $(seq 30); do
    state=$(timeout 5 sinfo --noheader --format=%t 2>/dev/null || true)
    [ "$state" != idle ] || break
    sleep 1
done
if [ "$state" != idle ]; then
    tail "$scratch"/*.log >&2
    echo "the cluster did not start" >&2
    exit 1
fi

status=0
"$@" || status=$?
echo "SLURM jobs, by final state:" >&2
squeue --noheader --states=all --format=%T | sort | uniq -c >&2
exit $status
