#!/usr/bin/env bash
# Builds the packages kith and libkith-dev, in build/deb.
set -euo pipefail
cd "$(dirname "$0")/.."

tools/packages.sh deb
tools/build.sh
cpack --config build/CPackConfig.cmake -B build/deb >&2
ls build/deb/*.deb
