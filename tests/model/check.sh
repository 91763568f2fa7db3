#!/usr/bin/env bash
# Searches replication.pml with Spin.
# usage: check.sh holds [-DNAME[=VALUE]...]    the search must be complete, and find nothing
#        check.sh fails [-DNAME[=VALUE]...]    it must find a violated assertion
# With KITH_TRAIL=1, it prints the steps that lead to a violation, and the state there.
set -euo pipefail

expected=${1:-}
if [[ $expected != holds && $expected != fails ]]; then
  echo "usage: $0 holds|fails [-DNAME[=VALUE]...]" >&2
  exit 2
fi
shift

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp "$(dirname "$0")/replication.pml" "$work"
cd "$work"

# A search that stops at its first violation is shorter than an optimised compilation.
[[ $expected == holds ]] && optimise=-O2 || optimise=-O0
spin "$@" -a replication.pml
# Every step touches shared state, so partial order reduction would only cost time.
gcc "$optimise" -w -DSAFETY -DNOREDUCE -DNOFAIR -DMEMLIM=3000 -o pan pan.c
# With -b, reaching the depth limit is an error.
./pan -b -n -m10000 -w24 >report || true
cat report
if [[ -n ${KITH_TRAIL:-} && -f replication.pml.trail ]]; then
  spin "$@" -t -p replication.pml
fi

if grep -q 'assertion violated' report && ! grep -q 'invalid array index' report; then
  found=fails
elif grep -q 'errors: 0$' report && ! grep -Eq 'not completed|too small|MEMLIM|out of memory' report
then
  found=holds
else
  echo "The search was cut short, or the model is faulty." >&2
  exit 1
fi
if [[ $found != "$expected" ]]; then
  echo "The model $found, and that was not expected." >&2
  exit 1
fi
