#!/usr/bin/python3 -B
"""Generates what follows from the table of calls. docs/contributing.md says when to run it."""
import argparse
import sys
from pathlib import Path

import outputs
from table import TableError, read_table

CPP_FILES = {
    "kith/v1/call_list.h": outputs.cpp_list,
    "calls/table.h": outputs.cpp_table,
    "calls/handlers.h": outputs.cpp_handlers,
}
# Kept in the repository, so that reading the manual and installing the client need no build.
COMMITTED_FILES = {
    "docs/calls.md": outputs.manual,
    "tools/python/kith/calls.py": outputs.python_methods,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--root", type=Path, default=Path(__file__).resolve().parents[2])
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("update", help="rewrite the manual's list and the Python methods")
    actions.add_parser("check", help="fail unless those are up to date")
    actions.add_parser("cpp", help="write the C++ headers").add_argument("directory", type=Path)
    arguments = parser.parse_args()
    try:
        table = read_table(arguments.root / "proto")
    except TableError as error:
        sys.exit(str(error))

    is_cpp = arguments.action == "cpp"
    for name, make in (CPP_FILES if is_cpp else COMMITTED_FILES).items():
        path = (arguments.directory if is_cpp else arguments.root) / name
        text = make(table)
        if path.exists() and path.read_text() == text:
            continue
        if arguments.action == "check":
            sys.exit(f"{name} is out of date: run `tools/calls/generate.py update`")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


if __name__ == "__main__":
    main()
