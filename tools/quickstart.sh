#!/usr/bin/env bash
# Builds Kith, loads a graph into a cluster in one process, shows a feed, and compares the placement
# with hashing. Usage: tools/quickstart.sh [GRAPH [friend|follows]]
set -euo pipefail

if (($# > 2)) || [[ ${1-} == -* ]]; then
  echo "usage: $0 [GRAPH [friend|follows]]" >&2
  exit 2
fi
graph=${1-}
type=${2-friend}
if [[ -n $graph && ! -f $graph ]]; then
  echo "$0: $graph is not a file" >&2
  exit 1
fi

readonly shards=8 replicas=1 posting_users=20000 posts_each=3 sampled_feeds=40
root=$(cd "$(dirname "$0")/.." && pwd)
# KITH_BIN names programs that are already built.
[[ -n ${KITH_BIN-} ]] || "$root/tools/build.sh"
bin=${KITH_BIN:-$root/build/bin}
work=$(mktemp -d -t kith-quickstart-XXXXXX)
server=

kith() { "$bin/kith" "$@"; }
step() { printf '\n== %s\n' "$*"; }

# number KEY: that number from the one line of JSON on standard input.
number() { sed -E "s/.*\"$1\":([-+.0-9eE]+).*/\1/"; }

stop_server() {
  [[ -n $server ]] || return 0
  kill "$server" 2>/dev/null || true
  wait "$server" || true
  server=
}
trap stop_server EXIT

# start_server NAME FLAGS...: on a free port, which becomes KITH_ADDR.
start_server() {
  local name=$work/$1 line
  shift
  : >"$name.out"
  "$bin/kithd" dev --dir "$name" --shards $shards --replicas $replicas --listen 127.0.0.1:0 "$@" \
    >"$name.out" 2>"$name.log" &
  server=$!
  until read -r line <"$name.out"; do
    if ! kill -0 "$server" 2>/dev/null; then
      cat "$name.log" >&2
      exit 1
    fi
    sleep 0.1
  done
  export KITH_ADDR=${line##* }
}

# Rejected rows fail an import that has loaded all the rest, and need not end the tour.
import_graph() {
  local report
  report=$(kith import "$graph" --type "$type") || [[ -n $report ]]
  echo "$report"
}

# Evenly spaced lines of standard input, at most $1 of them.
spread() {
  awk -v most="$1" '{ line[NR] = $0 }
    END { step = NR > most ? NR / most : 1; for (i = 1; i <= NR; i += step) print line[int(i)] }'
}

write_posts() {
  spread $posting_users <"$work/users" | sed 's/["\\]/\\&/g' |
    awk -v each=$posts_each -v now="$(date +%s)" '
      BEGIN { srand(1); count = split("Off to the lake|New job!|Anyone for lunch?|" \
                                      "Reading in the sun|Look at this cat", words, "|") }
      { for (i = 0; i < each; i++)
          printf "{\"kind\":\"object\",\"user\":\"%s\",\"type\":\"post\",\"time\":%.0f000," \
                 "\"fields\":{\"text\":\"%s\"}}\n",
                 $0, now - int(rand() * 604800), words[1 + int(rand() * count)] }'
}

# measure LABEL: a row of the comparison, for the running cluster.
measure() {
  local copies user
  copies=$(kith status --json | number replication_overhead)
  while IFS= read -r user; do
    kith feed --json -- "$user" | number shards_read
  done <"$work/readers" |
    awk -v label="$1" -v copies="$copies" '{ sum += $1 }
      END { printf "%-40s %14.2f %14.2f\n", label, 1 + copies, sum / NR }'
}

if [[ -z $graph ]]; then
  step "Generating a graph of communities"
  graph=$work/graph.txt
  kith generate --users 5000 --out "$graph"
fi

step "Planning its placement, and loading it into $shards shards"
start_server kith
import_graph
directed=()
[[ $type == friend ]] || directed=(--directed)
kith plan "$graph" --shards $shards --replicas $replicas "${directed[@]}" --policy hash \
  --out "$work/hashed.tsv" --json >"$work/hashed.json" 2>/dev/null || [[ -s $work/hashed.json ]]
cut -f1 "$work/hashed.tsv" >"$work/users"
if [[ ! -s $work/users ]]; then
  echo "$0: $graph has no users" >&2
  exit 1
fi
spread $sampled_feeds <"$work/users" >"$work/readers"
write_posts | kith import - >/dev/null
kith settle >/dev/null

reader=$(head -n 1 "$work/readers")
step "The feed of user $reader"
kith feed --limit 8 -- "$reader" 2>/dev/null
ours=$(measure "Kith")
stop_server

step "Loading it again, placed by hash"
start_server hashed --policy hash --no-locality
import_graph >/dev/null
kith settle >/dev/null
theirs=$(measure "Hashing")
stop_server
rm -rf "$work/hashed"

step "On $shards shards, with at least $((replicas + 1)) copies of every user"
printf '%-40s %14s %14s\n%s\n%s\n' "" "copies a user" "shards a feed" "$ours" "$theirs"
number replication_overhead <"$work/hashed.json" |
  awk '{ printf "%-40s %14.2f %14.2f\n", "Hashing, with neighbours copied (plan)", 1 + $1, 1 }'

step "To go on"
cat <<END
The cluster is stopped, and its data is in $work. Start it again and look around:

  export PATH=$(printf %q "$bin"):\$PATH
  kithd dev --dir $(printf %q "$work/kith") &
  kith status
  kith post $(printf %q "$reader") 'Hello'
  kith feed $(printf %q "$reader")

docs/tutorial.md builds a small app, and docs/commands.md lists every command.
END
