#!/usr/bin/env bash
# Installs missing packages and builds kithd, kith and kith-bench in build/bin.
# usage: tools/build.sh [TARGET...]
set -euo pipefail
cd "$(dirname "$0")/.."

tools/packages.sh build
[[ -e build/build.ninja ]] || cmake -S . -B build -G Ninja >&2
(($# > 0)) || set -- kithd kith kith-bench
cmake --build build --parallel "$(nproc)" --target "$@" >&2
