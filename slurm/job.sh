# shellcheck shell=bash
# What the batch scripts share: run hpcpoly with a checkpoint, and requeue the job if it ran out of time.
# They set HPCPOLY_HOME, HPCPOLY_LAUNCHER and HPCPOLY_MAX_REQUEUES, and call run_job with hpcpoly's arguments.

say() { echo "hpcpoly job: $*" >&2; }

run_job() {
    if [ $# -eq 0 ]; then
        say "give hpcpoly's arguments after the script's name, such as: example 4.2 -n 60"
        exit 2
    fi
    # The folder is named after the arguments, so submitting the same command again continues the run.
    local folder=${HPCPOLY_RUN:-hpcpoly-run-$(printf '%s\n' "$@" | cksum | cut -d ' ' -f 1)}
    local checkpoint=$folder/checkpoint.h5 output=$folder/result.h5 word previous=""
    for word in "$@"; do
        case $previous in --checkpoint | resume) checkpoint=$word ;; --output) output=$word ;; esac
        case $word in --checkpoint=*) checkpoint=${word#*=} ;; --output=*) output=${word#*=} ;; esac
        previous=$word
    done
    mkdir -p "$folder" || exit 2
    say "job $SLURM_JOB_ID, start $((${SLURM_RESTART_COUNT:-0} + 1)), files in $folder"

    # A report of this job's own, so that a second job on the same run cannot spoil it.
    local report=$folder/result.$SLURM_JOB_ID.partial before
    before=$(stamp_of "$checkpoint")
    launch "$report" "$@" --checkpoint "$checkpoint" --output "$output" --json
    local status=$? reason iterations resumed_from
    if ! read -r reason iterations resumed_from < <(summary_of "$report"); then
        rm -f "$report"
        say "hpcpoly gave no answer (exit code $status)"
        exit $((status ? status : 1))
    fi
    mv "$report" "$folder/result.json"
    if [ "$reason" = None ]; then
        say "finished; the answer is in $folder/result.json"
        exit "$status"
    fi

    if [ -n "$cancelled" ] || [[ $reason != time-limit && $reason != SIGUSR1 ]]; then
        say "stopped ($reason), and not requeued"
    elif [ "$iterations" -le "$resumed_from" ] || [ "$(stamp_of "$checkpoint")" = "$before" ]; then
        say "not requeued: the checkpoint did not advance. Ask for more time, or look for a warning above"
    elif [ "${SLURM_RESTART_COUNT:-0}" -ge "$HPCPOLY_MAX_REQUEUES" ]; then
        say "not requeued: it has been $HPCPOLY_MAX_REQUEUES times. Submit the same command to go on"
    # scontrol would also bring back a job that has just been cancelled.
    elif [[ $(scontrol show job "$SLURM_JOB_ID") != *JobState=RUNNING* || -n $cancelled ]]; then
        say "not requeued: Slurm is ending this job"
    else
        say "saved at iteration $iterations ($reason); requeueing"
        scontrol requeue "$(own_name)" || say "Slurm refused to requeue. Submit the same command to go on"
    fi
    exit 75
}

# launch REPORT ARGUMENTS...: run the ranks, pass Slurm's warning on to them, and return their exit code.
launch() {
    local report=$1 launcher child status
    shift
    read -ra launcher <<<"$HPCPOLY_LAUNCHER"
    # Some versions of srun do not inherit --cpus-per-task from the job.
    export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}
    cancelled=""
    # Until a process has set its own handler, the warning is ignored instead of fatal.
    trap '' USR1
    "$HPCPOLY_HOME/scripts/run" "${launcher[@]}" hpcpoly "$@" >"$report" &
    child=$!
    trap 'kill -USR1 "$child" 2>/dev/null' USR1
    # Slurm sends SIGTERM to the ranks itself. Passing it to srun would kill them before they have saved.
    trap 'cancelled=yes' TERM
    # A trap interrupts `wait`, so ask again until the process is gone.
    while kill -0 "$child" 2>/dev/null; do wait "$child"; done
    wait "$child"
    status=$?
    trap '' USR1
    return "$status"
}

summary_of() {
    "$HPCPOLY_HOME/scripts/run" python -c '
import json, sys
result = json.loads([line for line in open(sys.argv[1]) if line.startswith("{")][-1])
print(result["stop_reason"], result["counts"]["iterations"], result["resumed_from"] or 0)' "$1" 2>/dev/null
}

stamp_of() { stat -L -c '%i %y' "$1" 2>/dev/null; }

# One task of an array has the array's own job number, which would name all of them.
own_name() { echo "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"; }
