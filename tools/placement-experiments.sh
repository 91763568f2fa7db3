#!/usr/bin/env bash
# Repeats the experiments of the SPAR and Social Hash papers on graph files. docs/placement.md
# shows the results.
set -euo pipefail

usage() {
  cat >&2 <<END
usage: $0 [OPTIONS] [--directed | --undirected] GRAPH...
  --directed        the graphs that follow are of followers; --undirected, the default, of friends
  --out DIR         gets a folder for each graph, of reports, JSON and charts ($out)
  --shards LIST     for the overhead experiment ($shards)
  --policies LIST   likewise ($policies)
  --effort SECONDS  of each refined or social-hash plan ($effort)
END
  exit 2
}

out=placement-experiments
shards=4,8,16,32,64,128,256,512
policies=online,refined,paper,metis,modularity,hash
effort=2
graphs=()
directions=()
direction=
while (($# > 0)); do
  case $1 in
    --directed) direction=$1 ;;
    --undirected) direction= ;;
    --out | --shards | --policies | --effort)
      (($# > 1)) || usage
      printf -v "${1#--}" %s "$2"
      shift
      ;;
    -*) usage ;;
    *)
      [[ -f $1 ]] || { echo "$0: $1 is not a file" >&2; exit 1; }
      graphs+=("$1")
      directions+=("$direction")
      ;;
  esac
  shift
done
((${#graphs[@]} > 0)) || usage

root=$(cd "$(dirname "$0")/.." && pwd)
# KITH_BIN names programs that are already built.
[[ -n ${KITH_BIN-} ]] || "$root/tools/build.sh"
kith=${KITH_BIN:-$root/build/bin}/kith

# experiment NAME FLAGS...: on $graph, into $folder.
experiment() {
  local name=$folder/$1
  shift
  # Rejected rows fail a run that has planned all the rest, and need not end the experiments.
  "$kith" plan "$graph" ${direction:+"$direction"} --effort "$effort" "$@" --charts "$folder" \
    --html "$name.html" --json >"$name.json" || [[ -s $name.json ]]
  echo "$name.html"
}

declare -A taken
for i in "${!graphs[@]}"; do
  graph=${graphs[i]}
  direction=${directions[i]}
  name=$(basename "$graph")
  folder=$out/${name%%.*}
  [[ -z ${taken[$folder]-} ]] || folder+=-$((i + 1))
  taken[$folder]=1
  mkdir -p "$folder"
  experiment social-hash --shards 40 --policy social-hash,metis,hash --study refresh,cache
  experiment dynamics --shards 16 --replicas 2 --policy online,paper --study moves,resize
  # Last, since its charts of overhead replace the smaller ones of the same name.
  experiment overhead --shards "$shards" --replicas 0,2 --policy "$policies"
done
