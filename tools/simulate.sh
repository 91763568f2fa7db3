#!/usr/bin/env bash
# Builds the simulator and runs it. usage: tools/simulate.sh [COUNT [FIRST]]
set -euo pipefail
cd "$(dirname "$0")/.."

tools/build.sh kith-sim
exec build/bin/kith-sim "$@"
