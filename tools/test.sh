#!/usr/bin/env bash
# Installs missing packages, builds everything and runs the tests. Arguments go to ctest.
set -euo pipefail
cd "$(dirname "$0")/.."

tools/packages.sh build test
tools/build.sh all
ctest --test-dir build --output-on-failure --no-tests=error --parallel "$(nproc)" "$@"
