#!/usr/bin/env bash
# Runs a case to its end, over as many time limits as that takes: shortly before each limit the job
# writes a checkpoint and requeues itself.
#
#   sbatch --nodes=4 --ntasks-per-node=64 --time=12:00:00 run.sbatch CASE [OPTION]...
#
# The options are those of `phiheat run`. These variables are read:
#   PHIHEAT          the program (default: phiheat, from PATH)
#   LAUNCHER         srun (the default) or mpirun, with any options of its own
#   MAX_REQUEUES     give up after this many (default: 100)
#   SLURM_MPI_TYPE   how srun starts MPI, if the choice below does not suit; see `srun --mpi=list`
#
#SBATCH --job-name=phiheat
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
# The warning, in seconds before the limit. It must outlast one slab and one checkpoint.
#SBATCH --signal=B:USR1@300
set -uo pipefail

# Slurm warns this shell alone (B:), since it cannot reach the ranks of mpirun. Both launchers pass
# the signal on. On scancel the shell stays, so that the ranks have time for a checkpoint.
warned='' launcher_id=''
trap 'warned=yes; echo "the time limit is near"; [[ -z $launcher_id ]] || kill -USR1 "$launcher_id"' USR1
trap : TERM

# Load the modules that phiheat was built with here, as in: module load gcc openmpi hdf5 hypre

read -ra launcher <<<"${LAUNCHER:-srun}"
export SLURM_KILL_BAD_EXIT=1
# Open MPI needs PMIx. Otherwise the site's choice holds, or PMI-2 if it has made none.
if [[ $(mpirun --version 2>&1) == *"Open MPI"* && $(srun --mpi=list 2>&1) == *pmix* ]]; then
    export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix}
elif [[ $(scontrol show config) =~ MpiDefault\ +=\ (none|\(null\)) ]]; then
    export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}
fi

"${launcher[@]}" "${PHIHEAT:-phiheat}" run --restart "$@" &
launcher_id=$!
# A signal ends `wait` early.
while kill -0 "$launcher_id" 2>/dev/null; do wait "$launcher_id"; done
wait "$launcher_id"
status=$?

# 75 is a stop with a checkpoint. A warning that comes at launch can kill the launcher instead, and
# MPICH's mpirun may turn 75 into 0. A run that did finish ends at once when it is started again.
[[ $status == 75 || ($warned && $status != [12]) ]] || exit "$status"
# A job that was cancelled stays so.
[[ $(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%T) == RUNNING ]] || exit "$status"
if ((${SLURM_RESTART_COUNT:-0} >= ${MAX_REQUEUES:-100})); then
    echo "not finished after ${SLURM_RESTART_COUNT:-0} requeues; submit the job again to go on" >&2
    exit "$status"
fi
echo "requeueing"
scontrol requeue "$SLURM_JOB_ID"
