#!/usr/bin/env bash
# Runs the unit and simulation tests under AddressSanitizer and UBSan, in build-sanitize.
# Arguments go to ctest.
set -euo pipefail
cd "$(dirname "$0")/.."

tools/packages.sh build test
cmake -S . -B build-sanitize -G Ninja -DKITH_SANITIZE=ON
cmake --build build-sanitize --parallel "$(nproc)"
# The tests on real graphs take minutes each here, and smaller ones run the same code.
ctest --test-dir build-sanitize --output-on-failure --no-tests=error --parallel "$(nproc)" \
  --exclude-regex '^RealGraph\.' "$@"
