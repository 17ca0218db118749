#!/usr/bin/env bash
# Submits a sweep to Slurm: a job array with a task for each shard, and a job that then merges them.
#
#   scripts/slurm-sweep.sh DECK SHARDS [OPTION FOR SBATCH]... [-- OPTION FOR KANTOR RUN...]
#   scripts/slurm-sweep.sh wells.toml 100 --time=2:00:00 --cpus-per-task=4 -- --set tolerance=1e-11
#
# Results go to OUT (default: <deck name>.out), shards and logs to OUT.shards. KANTOR names the
# program, if it is not on the PATH. After a time limit or a crash, submit the same command again:
# no finished point is repeated.
set -euo pipefail

if (($# < 2)) || [[ ! $2 =~ ^[1-9][0-9]*$ ]]; then
    sed -n '2,9s/^# \{0,1\}//p' "$0" >&2
    exit 2
fi
deck=$1
shards=$2
shift 2
for_sbatch=()
while (($#)) && [[ $1 != -- ]]; do
    for_sbatch+=("$1")
    shift
done
(($#)) && shift

name=$(basename "$deck" .toml)
out=${OUT:-$name.out}
parts=${out%/}.shards
if ! kantor=$(command -v "${KANTOR:-kantor}"); then
    echo "cannot find ${KANTOR:-kantor}: put it on the PATH, or set KANTOR" >&2
    exit 2
fi

# A bad deck should fail here, and not after a wait in the queue.
settings=()
merge_options=()
previous=
for word in "$@"; do
    case $previous,$word in
    --set,*) settings+=("--set=$word") ;;
    *,--set=*) settings+=("$word") ;;
    *,--npy) merge_options+=("$word") ;;
    esac
    previous=$word
done
"$kantor" check "$deck" ${settings[@]+"${settings[@]}"} >/dev/null
mkdir -p "$parts"

submit() {
    local job
    job=$(sbatch --parsable "$@") || return
    echo "${job%%;*}"
}

# Each job's script comes from standard input, and takes the words after it as its arguments.
array=$(
    submit --job-name="$name" --array="1-$shards" --output="$parts/%a.log" \
        ${for_sbatch[@]+"${for_sbatch[@]}"} /dev/stdin "$kantor" "$deck" "$shards" "$parts" "$@" <<'TASK'
#!/bin/sh
kantor=$1 deck=$2 shards=$3 parts=$4 task=$SLURM_ARRAY_TASK_ID
shift 4
"$kantor" run "$deck" --shard "$task/$shards" --out "$parts/$task-of-$shards.out" \
    --resume --threads "${SLURM_CPUS_PER_TASK:-1}" "$@"
status=$?
# A shard with a failed point or a missed tolerance has results too, and the merge job reports them.
case $status in 1 | 3) status=0 ;; esac
exit $status
TASK
)

# Unless every task ends well nothing is merged, so shards of an earlier deck cannot pass for new.
for_merge=()
for option in ${for_sbatch[@]+"${for_sbatch[@]}"}; do
    [[ $option == --array=* ]] || for_merge+=("$option")
done
merge=$(
    submit ${for_merge[@]+"${for_merge[@]}"} --job-name="$name-merge" --dependency="afterok:$array" \
        --kill-on-invalid-dep=yes --cpus-per-task=1 --output="$parts/merge.log" \
        /dev/stdin "$kantor" "$shards" "$parts" "$out" ${merge_options[@]+"${merge_options[@]}"} <<'MERGE'
#!/bin/sh
kantor=$1 shards=$2 parts=$3 out=$4
shift 4
exec "$kantor" merge --out "$out" "$@" -- "$parts"/*-of-"$shards".out
MERGE
)
echo "Job array $array solves $shards shards into $parts; job $merge merges them into $out."
