#!/usr/bin/env bash
# Usage: run.sh BUILD_FOLDER SECONDS|brief [NAME_fuzz...]
# Runs the named fuzz targets, or all of them, for that long each, keeping what they learn in the build folder.
# `brief` makes a fixed number of runs from a fixed seed and keeps nothing; NAME.runs holds the number for a target
# whose runs are costly. A failing input is left in the build folder.
set -euo pipefail

brief_runs=20000

if [ $# -lt 2 ] || ! [[ $2 =~ ^([1-9][0-9]*|brief)$ ]]; then
    echo "Usage: $0 BUILD_FOLDER SECONDS|brief [NAME_fuzz...]" >&2
    exit 2
fi
sources=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
programs=$1/t/fuzz
length=$2
shift 2
[ $# -gt 0 ] || set -- "$sources"/*_fuzz.c

fuzz() {
    local name=${1%_fuzz} corpus=$programs/corpus/$1 log=$programs/$1.log
    local flags=(-artifact_prefix="$programs/$1-" -timeout=10 -max_total_time="$length")
    if [ "$length" = brief ]; then
        corpus=$programs/corpus/brief/$1
        rm -rf "$corpus"
        local runs=$brief_runs
        [ ! -f "$sources/$name.runs" ] || runs=$(<"$sources/$name.runs")
        flags=("${flags[@]:0:2}" -seed=1 -runs="$runs" -reload=0)
    fi
    mkdir -p "$corpus"
    flags+=("$corpus")
    [ ! -f "$sources/$name.dict" ] || flags+=(-dict="$sources/$name.dict")
    [ ! -d "$sources/seeds/$name" ] || flags+=("$sources/seeds/$name")
    if ! "$programs/$1" "${flags[@]}" >"$log" 2>&1; then
        tail -n 60 "$log"
        return 1
    fi
    echo "$1: $(grep '^Done' "$log")"
}

failed=0
for target in "$@"; do
    fuzz "$(basename "$target" .c)" || failed=1
done
exit "$failed"
