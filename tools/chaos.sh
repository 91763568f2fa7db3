#!/usr/bin/env bash
# Runs the long chaos test with every server on a host of its own, so that real partitions join the
# kills, freezes, erased disks and damaged logs, and nftables makes the lasting cuts between shards.
# Needs root. KITH_SEED picks the order of the faults.
#
#   tools/chaos.sh [SYSTEM_TEST]     default: build/tests/system_test, which it builds first
#
# The hosts are network namespaces on one bridge. The bridge is in a namespace too, with no way out,
# and the whole run has its own mounts and process ids: the machine's network and firewall are never
# touched, and the kernel removes everything when the run ends, however it ends.
set -euo pipefail

readonly hosts=16 subnet=198.18.0  # Set aside for tests by RFC 2544.

# The test adds to the set `unheard` the addresses whose packets a host is to drop.
add_host() {
  local name=$1 address=$2
  ip netns add "$name"
  ip link add "$name" type veth peer name eth0 netns "$name"
  ip link set "$name" master switch up
  ip -n "$name" address add "$address/24" dev eth0
  ip -n "$name" link set eth0 up
  ip -n "$name" link set lo up
  ip netns exec "$name" nft -f - <<'RULES'
table ip chaos {
  set unheard { type ipv4_addr; }
  chain input {
    type filter hook input priority 0;
    ip saddr @unheard drop
  }
}
RULES
}

run_inside_namespaces() {
  mount -t tmpfs none /run  # Where `ip netns` keeps its names.
  ip link set lo up
  ip link add switch type bridge
  ip address add "$subnet.254/24" dev switch
  ip link set switch up
  local listed=() i
  for ((i = 1; i <= hosts; i++)); do
    add_host "host$i" "$subnet.$i"
    listed+=("host$i=$subnet.$i")
  done
  KITH_TEST_HOSTS="${listed[*]}" KITH_LONG_TESTS=1 "$1" --gtest_filter='Chaos.*'
}

if (($# > 1)) || [[ ${1:-} == -* ]]; then
  echo "usage: $0 [SYSTEM_TEST]" >&2
  exit 2
fi
if ((EUID != 0)); then
  echo "$0 makes network namespaces, and so must run as root." >&2
  exit 1
fi

root=$(cd "$(dirname "$0")/.." && pwd)
"$root/tools/packages.sh" test chaos
if (($# == 0)); then
  "$root/tools/build.sh"
  cmake --build "$root/build" --target system_test
fi

exec unshare --net --mount --pid --fork --kill-child --mount-proc \
  bash -euo pipefail -c "$(declare -p hosts subnet; declare -f add_host run_inside_namespaces)
    run_inside_namespaces \"\$1\"" chaos "${1:-$root/build/tests/system_test}"
