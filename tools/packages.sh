#!/usr/bin/env bash
# Installs the Debian 12 packages of the named groups that are missing.
set -euo pipefail

build=(g++ cmake ninja-build pkg-config ccache mold python3 python3-protobuf
  libgrpc++-dev libprotobuf-dev protobuf-compiler protobuf-compiler-grpc libabsl-dev
  librocksdb-dev libboost1.81-dev libspdlog-dev libfmt-dev libcli11-dev libtomlplusplus-dev
  nlohmann-json3-dev zlib1g-dev libzstd-dev libxxhash-dev libjemalloc-dev libmetis-dev
  libssl-dev prometheus-cpp-dev libgtest-dev libgmock-dev libpq-dev tzdata)
bench=(etcd-server postgresql-15 redis-server)
python=(python3 python3-grpcio python3-protobuf python3-pip python3-venv python3-setuptools
  python3-wheel)
deb=(dpkg-dev file)
# prometheus is for promtool, and systemd for systemd-analyze.
test=("${bench[@]}" "${python[@]}" "${deb[@]}" git prometheus systemd etcd-client curl
  chromium chromium-driver python3-selenium fonts-dejavu-core spin)
command -v npm >/dev/null || test+=(nodejs npm)
chaos=(iproute2 nftables)
lint=(clang-format-19 clang-tidy-19 shellcheck git flake8 mypy "${python[@]}")
fuzz=(clang-19 libclang-rt-19-dev)

wanted=()
for group in "$@"; do
  case $group in
    build) wanted+=("${build[@]}") ;;
    test) wanted+=("${test[@]}") ;;
    bench) wanted+=("${bench[@]}") ;;
    deb) wanted+=("${deb[@]}") ;;
    chaos) wanted+=("${chaos[@]}") ;;
    lint) wanted+=("${lint[@]}") ;;
    fuzz) wanted+=("${fuzz[@]}") ;;
    *) echo "usage: $0 [build] [test] [bench] [deb] [chaos] [lint] [fuzz]" >&2; exit 2 ;;
  esac
done

if ! command -v dpkg-query >/dev/null; then
  echo "This is not Debian. Install the equivalents of: ${wanted[*]}" >&2
  exit 0
fi
missing=()
for package in "${wanted[@]}"; do
  if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
    missing+=("$package")
  fi
done
((${#missing[@]} > 0)) || exit 0

echo "Installing ${missing[*]}" >&2
as_root=()
((EUID == 0)) || as_root=(sudo)
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
  apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
