#!/usr/bin/env bash
# Runs clang-format and clang-tidy on C++, flake8 and mypy on Python, and shellcheck on shell.
# Run tools/test.sh first, for the generated files.
# usage: tools/lint.sh [PATTERN]    clang-tidy only on the CMake targets whose names match
set -euo pipefail
cd "$(dirname "$0")/.."

# The compiler reports warnings. Clang's own differ, and some are about g++'s library. Only
# its check of the lock annotations is wanted, which g++ does not have.
tidy() {
  clang-tidy-19 -p build/lint --quiet --extra-arg=-Wno-error --extra-arg=-Wno-everything \
    --extra-arg=-Wthread-safety "$@"
}

# Most of clang-tidy's time goes on library headers, so a target's files are read as one unit. If
# their private names clash, they are read one by one instead.
tidy_together() {
  local others=() file output status=0
  for file in "${@:2}"; do others+=(--extra-arg=-include "--extra-arg=$PWD/$file"); done
  output=$(tidy --checks=-bugprone-suspicious-include "${others[@]}" "$1" 2>&1) && return
  if (($# == 1)) || [[ $output != *clang-diagnostic-error* ]]; then
    echo "$output"
    return 1
  fi
  echo "note: slow, as these clash: $(grep -m 3 clang-diagnostic-error <<<"$output")"
  for file in "$@"; do
    output=$(tidy "$file" 2>&1) || { echo "$output"; status=1; }
  done
  return "$status"
}

# One line of files for each target. A file that no target builds gets a line to itself.
units() {
  sed -nE "s|.*CMakeFiles/([^/]+)\.dir/.* -c $PWD/([^ ]+\.cc)\",?\$|\1 \2|p" \
    build/lint/compile_commands.json |
    awk -v pattern="${1:-}" '
      FNR == NR { unbuilt[$0] = 1; next }
      $2 in unbuilt { delete unbuilt[$2]; if ($1 ~ pattern) files[$1] = files[$1] " " $2 }
      END { for (t in files) print files[t]; if (pattern == "") for (f in unbuilt) print f }
    ' <(sources '*.cc') - | awk '{ print NF, $0 }' | sort -rn | cut -d ' ' -f 2-
}

sources() { git ls-files --cached --others --exclude-standard "$@"; }

if [[ ${1:-} == --unit ]]; then
  tidy_together "${@:2}"
  exit
fi
tools/packages.sh lint
# Configured apart, since clang-tidy needs a command for each file and a unity build has none.
cmake -S . -B build/lint -G Ninja -DCMAKE_UNITY_BUILD=OFF >/dev/null
cp -r build/generated build/lint/
status=0
sources '*.py' | xargs /usr/bin/python3 -m flake8 || status=1
/usr/bin/python3 -m mypy --cache-dir build/lint/mypy build/python/kith tools/python/setup.py \
  tools/calls examples/social || status=1
sources '*.h' '*.cc' | xargs clang-format-19 --dry-run --Werror || status=1
sources '*.sh' .ci/run packaging/postinst packaging/prerm | xargs shellcheck || status=1
units "${1:-}" | xargs -L 1 -P "$(nproc)" tools/lint.sh --unit || status=1
exit "$status"
