"""The text of each file that follows from the table of calls."""
from collections.abc import Iterable
from itertools import groupby
from pathlib import PurePath
from typing import Any

from table import Call

NOTICE = "Generated from proto/kith/v1 by tools/calls/generate.py. Do not edit."
SERVER_WORDS = {"FRONT_END": "front end", "LEADER": "leader", "MASTER": "master"}


def _lines(lines: Iterable[str]) -> str:
    return "\n".join(lines)


def _constant(name: str) -> str:
    """FRONT_END and front_end both give kFrontEnd."""
    return "k" + name.title().replace("_", "")


def cpp_list(table: list[Call]) -> str:
    """For the public header call_traits.h."""
    calls = " \\\n".join(f"  X({call.name}, {call.field})" for call in table)
    return f"// {NOTICE}\n#pragma once\n\n#define KITH_FOR_EACH_CALL(X) \\\n{calls}\n"


def _cpp_row(call: Call) -> str:
    flags = {"writes": call.rules.writes, "batch": call.rules.batch, "bulk": call.rules.bulk,
             "in_load": call.rules.in_load, "has_request_id": call.has("request_id")}
    flags |= {f"at_{server.lower()}": server in call.servers for server in SERVER_WORDS}
    members = "".join(f", .{name} = true" for name, is_set in flags.items() if is_set)
    row = (f"template <>\ninline constexpr CallRules kRulesOf<v1::{call.name}Request> = {{\n"
           f'    .name = "{call.name}", .right = Right::{_constant(call.right)}{members}}};\n')
    if call.rules.subject:
        path = call.rules.subject.replace(".", "().")
        row += (f"inline const std::string& Subject(const v1::{call.name}Request& call) "
                f"{{ return call.{path}(); }}\n")
    return row


def _cpp_visit(name: str, wrapper: str, oneof: str, calls: Iterable[Call]) -> str:
    cases = _lines(f"    case {wrapper}::{_constant(call.field)}:\n"
                   f"      return visit(wrapper.{call.field}());" for call in calls)
    return f"""template <typename Visitor>
decltype(auto) {name}(const {wrapper}& wrapper, Visitor&& visit) {{
  switch (wrapper.{oneof}_case()) {{
{cases}
    case {wrapper}::{oneof.upper()}_NOT_SET:
      break;
  }}
  return visit(NoCall());
}}
"""


def cpp_table(table: list[Call]) -> str:
    """src/calls/rules.h states the contracts."""
    batch = [call for call in table if call.rules.batch]
    results = _lines(f"inline void SetResult(v1::WriteBatchResponse::Result& result, "
                     f"v1::{call.name}Response response) {{\n"
                     f"  *result.mutable_{call.field}() = std::move(response);\n}}"
                     for call in batch)
    services = ", ".join(f'"kith.v1.{service}"'
                         for service, _ in groupby(call.service for call in table))
    return f"""// {NOTICE}
#pragma once

#include "calls/rules.h"

namespace kith {{

inline constexpr std::array kUnaryServices = {{{services}}};

{_lines(map(_cpp_row, table))}
{_cpp_visit("VisitCall", "v1::Request", "call", table)}
{_cpp_visit("VisitWrite", "v1::WriteBatchRequest::Write", "write", batch)}
{results}

}}  // namespace kith
"""


def _cpp_handlers_of(call: Call) -> Iterable[str]:
    request = f"const v1::{call.name}Request&"
    yield f"void Check(Checker&, {request});"
    if "FRONT_END" in call.servers:
        yield f"void Serve(FrontEndCall&, {request});"
    if "LEADER" in call.servers:
        yield f"void Serve(LeaderParts&, const LeaderCall&, {request});"
    if "MASTER" in call.servers and call.rules.writes:
        yield f"StatusOr<v1::{call.name}Response> Serve(const Mutation&, {request});"
    elif "MASTER" in call.servers:
        yield f"StatusOr<Reading> Serve(const Query&, {request});"


def cpp_handlers(table: list[Call]) -> str:
    """Declares what each call needs, so that kithd does not link until all of it is defined."""
    return f"""// {NOTICE}
#pragma once

#include "calls/table.h"

namespace kith {{

class Checker;
class FrontEndCall;
class LeaderCall;
struct LeaderParts;
struct Mutation;
struct Query;
struct Reading;

{_lines(handler for call in table for handler in _cpp_handlers_of(call))}

}}  // namespace kith
"""


def _python_module(message: Any) -> str:
    return PurePath(message.file.name).stem + "_pb2"


def _python_type(message: Any) -> str:
    return f"{_python_module(message)}.{message.full_name.removeprefix('kith.v1.')}"


def python_methods(table: list[Call]) -> str:
    methods = []
    used = set()
    for call in table:
        request = _python_type(call.request)
        used |= {_python_module(call.request), _python_module(call.response)}
        methods.append(f"    {call.field} = Call(\n"
                       f"        {request}, {_python_type(call.response)})")
        if call.rules.iterator:
            row = call.response.fields_by_name[call.rules.rows].message_type
            used |= {_python_module(row)} if row else set()
            methods.append(f"    {call.rules.iterator} = Rows(\n"
                           f"        {request},\n"
                           f'        {_python_type(row) if row else "str"}, "{call.rules.rows}")')
    return f'''"""{NOTICE}"""
from kith.methods import Call, Rows
from kith.transport import Transport
from kith.v1 import {", ".join(sorted(used))}


class Calls(Transport):
    """A typed method for each call, which takes the fields of its request as keywords."""

{_lines(methods)}
'''


def _manual_row(call: Call) -> str:
    kind = "write" if call.rules.writes else "read"
    servers = ", then ".join(SERVER_WORDS[server] for server in call.servers)
    cells = [f"`{call.name}`", call.comment.replace("|", "\\|"), call.right.lower(),
             kind + (", batch" if call.rules.batch else ""), servers]
    return f"| {' | '.join(cells)} |"


def manual(table: list[Call]) -> str:
    text = f"""<!-- {NOTICE} -->
# Every call

[api.md](api.md) explains what the calls have in common, and each service's .proto file has their
fields. *Right* is what a [token](security.md) must allow. *Batch* marks the writes that
`WriteBatch` may hold. Any front end takes any call, and passes it to the server named here.
"""
    for service, group in groupby(table, lambda call: call.service):
        calls = list(group)
        file = calls[0].request.file.name
        text += f"""
## {service}

In [{file}](../proto/{file}).

| Call | What it does | Right | Kind | Served by |
|---|---|---|---|---|
{_lines(map(_manual_row, calls))}
"""
    return text
