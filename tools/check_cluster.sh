#!/usr/bin/env bash
# Plans one case alone, under Open MPI, and with the manual's Slurm script on a one-node Slurm that
# listens on localhost. The job is requeued once, and must resume. All three costs must agree.
#
# Run as root on Debian, after:
#   apt-get install libopenmpi-dev libpmix-dev munge openmpi-bin slurm-client slurmctld slurmd
# Usage: tools/check_cluster.sh [FOLDER]    An environment in FOLDER/venv is used again.
set -euo pipefail
clone=$(cd "$(dirname "$0")/.." && pwd)
work=${1:-$(mktemp -d)}
mkdir -p "$work" && chmod 755 "$work" && cd "$work"
rm -rf site run run.* ./*.json slurm ./slurm-*.out

if [ ! -d venv ]; then
  python3 -m venv venv
  venv/bin/pip install --quiet -c "$clone/constraints.txt" --no-binary mpi4py -e "$clone[mpi]"
fi
stochmg=$work/venv/bin/stochmg
mkdir site
cat > site/case.toml <<'CASE'
format = 1
site = { currency = "USD", timezone = "UTC" }
time = { start = 2023-01-30T00:00:00, steps = 336 }
finance = { horizon_years = 10, discount_rate = 0.05 }
demand.electricity.load_kw = 100
assets.grid = { type = "grid", import_price_per_kwh = 0.1 }
assets.pv = { type = "pv", size_kw = { max = 900 }, output_per_kw = 0.2, capex_per_kw = 900, life_years = 10 }

[uncertainty]
count = 200
levels = { type = "factors", factors.load = { applies_to = "demand.electricity.load_kw", std = 0.1 } }
CASE

"$stochmg" plan site --json > alone.json
mpirun.openmpi --allow-run-as-root --oversubscribe --mca btl self,vader -n 2 \
  "$stochmg" plan site --json > openmpi.json

mkdir slurm
export SLURM_CONF=$work/slurm/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=localhost
SlurmUser=root
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$work/slurm/munge.socket,cred_expire=10
StateSaveLocation=$work/slurm
SlurmdSpoolDir=$work/slurm
SlurmctldPidFile=$work/slurm/slurmctld.pid
SlurmdPidFile=$work/slurm/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4096
PartitionName=all Nodes=localhost Default=YES
CONF
trap 'scancel --user=root || true; kill $(jobs -p)' EXIT
mungekey --keyfile slurm/munge.key
munged --foreground --force --socket "$work/slurm/munge.socket" --key-file slurm/munge.key \
  --pid-file slurm/munge.pid --seed-file slurm/munge.seed 2> slurm/munge.log &

# Waits up to five minutes for a command to succeed.
await() {
  for _ in $(seq 600); do "$@" > /dev/null 2>&1 && return; sleep 0.5; done
  echo "Gave up on: $*" >&2 && tail slurm/*.log slurm-*.out >&2 && exit 1
}
await test -S slurm/munge.socket
slurmctld -D > slurm/slurmctld.log 2>&1 &
slurmd -D -N localhost > slurm/slurmd.log 2>&1 &
await sh -c 'sinfo --noheader | grep idle'

sed -n '/^#!\/bin\/bash/,/^```/p' "$clone/docs/how-to/clusters.md" | sed '$d' > job.sh
module() { :; }  # Debian's Open MPI is on the path already
export -f module
job=$(OMPI_MCA_btl=self,vader STOCHMG_CHECKPOINT_AFTER_S=0 sbatch --parsable --ntasks=2 job.sh)
await sh -c 'ls run.checkpoint/*.zip || test -z "$(squeue --noheader)"'
scontrol requeue "$job" || { cat "slurm-$job.out" >&2 && exit 1; }
await sh -c 'test -z "$(squeue --noheader)"'

venv/bin/python - <<'PY'
import json
import pathlib

runs = {name: json.loads(pathlib.Path(name).read_text()) for name in
        ("alone.json", "openmpi.json", "run/summary.json")}
for name, run in runs.items():
    print(f"{name}: {run['status']}, npc {run['npc']:,.2f}, bound {run['lower_bound']:,.2f}")
    assert run["status"] == "optimal" and abs(run["npc"] / runs["alone.json"]["npc"] - 1) <= 1e-4
# Tasks that had not joined one MPI job would each print the answer.
assert next(pathlib.Path().glob("slurm-*.out")).read_text().count("What to build") == 1
assert runs["run/summary.json"]["record"]["history"][0]["activity"].startswith("resuming")
print("The requeued job resumed from its checkpoint.")
PY
