#!/usr/bin/env bash
# Builds the libFuzzer targets of tests/fuzz with AddressSanitizer and UBSan, and runs them in turn.
# usage: tools/fuzz.sh [SECONDS [TARGET...]]   (default: 600 seconds for each target)
# What is learnt is kept in build-fuzz/TARGET-corpus; an input that fails, in build-fuzz/TARGET-*.
set -euo pipefail
cd "$(dirname "$0")/.."

usage() {
  echo "usage: $0 [SECONDS [reader] [cursor] [page]]" >&2
  exit 2
}

seconds=${1:-600}
[[ $seconds =~ ^[1-9][0-9]*$ ]] || usage
targets=("${@:2}")
((${#targets[@]} > 0)) || targets=(reader cursor page)
for target in "${targets[@]}"; do
  [[ $target == reader || $target == cursor || $target == page ]] || usage
done

tools/packages.sh build fuzz
out=build-fuzz
flags=(-std=c++20 -O1 -gline-tables-only -DNDEBUG -D_GLIBCXX_ASSERTIONS
  "-fsanitize=fuzzer,address,undefined" -fno-sanitize-recover=all -Iinclude "-I$out")
read -ra libraries <<<"$(pkg-config --libs absl_statusor absl_flat_hash_map absl_strings absl_time fmt \
  libxxhash libzstd zlib protobuf)"
mkdir -p "$out"
protoc -I proto --cpp_out "$out" kith/v1/types.proto

# build TARGET SOURCE...: the targets need only a few sources, and none of gRPC or RocksDB.
build() {
  local target=$1 source object objects=()
  for source in "${@:2}" src/base/*.cc "tests/fuzz/${target}_target.cc"; do
    object=$out/objects/${source//\//-}.o
    ccache clang++-19 "${flags[@]}" -Isrc -Itests -c "$source" -o "$object"
    objects+=("$object")
  done
  clang++-19 "${flags[@]}" -Itests "-DKITH_FUZZ_TARGET=Fuzz${target^}" tests/fuzz/entry.cc \
    "${objects[@]}" "${libraries[@]}" -o "$out/$target"
}

for target in "${targets[@]}"; do
  mkdir -p "$out/objects" "$out/$target-corpus"
  echo "Building $out/$target" >&2
  case $target in
    reader) build reader src/graphfile/{.,*}/*.cc ;;
    cursor) build cursor src/calls/{cursor,errors}.cc "$out/kith/v1/types.pb.cc" ;;
    page) build page src/graph/layout/page.cc ;;
  esac
  "$out/$target" -max_total_time="$seconds" -max_len=2048 -timeout=20 -print_final_stats=1 \
    -artifact_prefix="$out/$target-" "$out/$target-corpus" "tests/fuzz/seeds/$target"
done
