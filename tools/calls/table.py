"""Reads the table of calls from the .proto files, and refuses one that contradicts itself."""
import importlib
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2

# The numbers that lead to a method's comment in a FileDescriptorProto.
SERVICE_FIELD, METHOD_FIELD = 6, 2


class TableError(Exception):
    """The .proto files do not describe a call fully, or not in one way."""


@dataclass(frozen=True)
class Call:
    """One unary method. `rules` is its CallRules, and `request` and `response` are descriptors."""

    name: str
    service: str
    comment: str
    field: str  # Its case in Request and Response.
    number: int  # Of that case.
    request: Any
    response: Any
    rules: Any

    @property
    def right(self) -> str:
        return str(self.rules.Right.Name(self.rules.right))

    @property
    def servers(self) -> list[str]:
        return [self.rules.Server.Name(server) for server in self.rules.served_by]

    def has(self, field: str) -> bool:
        return field in self.request.fields_by_name


def _case_of(wrapper: Any, message: Any) -> Any:
    return next((field for field in wrapper.fields if field.message_type is message), None)


def _names_a_string(message: Any, path: str) -> bool:
    field = None
    for name in path.split("."):
        field = message.fields_by_name.get(name) if message else None
        message = field.message_type if field else None
    return field is not None and field.type == field.TYPE_STRING


def _faults(call: Call, graph: Any) -> Iterator[str]:
    rules, servers = call.rules, call.servers
    if not rules.right or not servers or not all(rules.served_by):
        yield "needs `option (rules)` with a right and served_by"
    if len(servers) > 1 and servers[0] != "FRONT_END":
        yield "has several servers, so the first must be FRONT_END"
    if not call.comment:
        yield "needs a comment, which the manual shows"
    if (call.request.name, call.response.name) != (f"{call.name}Request", f"{call.name}Response"):
        yield f"must take {call.name}Request and return {call.name}Response"
    # A front end passes a call without a subject to the master of its viewer.
    needs_subject = "MASTER" in servers and not (len(servers) > 1 and call.has("viewer"))
    if (needs_subject or rules.subject) and not _names_a_string(call.request, rules.subject):
        yield "needs a subject that is the path of a string in its request"
    if rules.writes and call.right == "READ" or not rules.writes and call.right == "WRITE":
        yield f"cannot take the right {call.right} with `writes: {str(rules.writes).lower()}`"
    if call.has("request_id") and not rules.writes:
        yield "has a request_id, so it must say `writes: true`"
    if rules.writes and "MASTER" in servers and not call.has("request_id"):
        yield "writes at a master, so its request needs a request_id"
    if (rules.batch or rules.in_load) and not (rules.writes and "MASTER" in servers):
        yield "can be in a batch or a load only if it writes at a master"
    cases = [_case_of(graph.WriteBatchRequest.Write.DESCRIPTOR, call.request),
             _case_of(graph.WriteBatchResponse.Result.DESCRIPTOR, call.response)]
    if [case and case.name for case in cases] != [call.field if rules.batch else None] * 2:
        yield (f"must have a case `{call.field}` in WriteBatchRequest.Write and in "
               "WriteBatchResponse.Result if it says `batch: true`, and otherwise none")
    if (rules.iterator or rules.rows) and not (
            rules.iterator and rules.rows in call.response.fields_by_name and call.has("cursor")):
        yield "needs a cursor, an `iterator`, and in `rows` a field of its response"


def _calls_of(file: Any, types: Any, stream: Any) -> Iterator[Call]:
    comments = {tuple(place.path): " ".join(place.leading_comments.split())
                for place in file.source_code_info.location}
    pool = stream.DESCRIPTOR.pool
    for i, service in enumerate(file.service):
        for j, method in enumerate(service.method):
            if method.client_streaming or method.server_streaming:
                continue
            request = pool.FindMessageTypeByName(method.input_type[1:])
            response = pool.FindMessageTypeByName(method.output_type[1:])
            asked = _case_of(stream.Request.DESCRIPTOR, request)
            answered = _case_of(stream.Response.DESCRIPTOR, response)
            if not (asked and answered
                    and (asked.name, asked.number) == (answered.name, answered.number)):
                raise TableError(f"{method.name} needs a case of one name and number in both "
                                 "Request and Response of stream.proto")
            yield Call(method.name, service.name, comments[SERVICE_FIELD, i, METHOD_FIELD, j],
                       asked.name, asked.number, request, response,
                       method.options.Extensions[types.rules])


def read_table(proto: Path) -> list[Call]:
    """The calls of `proto`/kith/v1, service by service. A process can do this only once."""
    with tempfile.TemporaryDirectory() as scratch:
        described = Path(scratch, "described")
        if subprocess.call(["protoc", f"-I{proto}", f"--python_out={scratch}", f"-o{described}",
                            "--include_source_info", *sorted(proto.glob("kith/v1/*.proto"))]):
            raise TableError("protoc refuses the files")
        Path(scratch, "kith/__init__.py").touch()  # Or an installed client would come first.
        sys.path.insert(0, scratch)
        types, graph, stream = (importlib.import_module(f"kith.v1.{name}_pb2")
                                for name in ("types", "graph", "stream"))
        files = descriptor_pb2.FileDescriptorSet.FromString(described.read_bytes()).file

    services = [list(_calls_of(file, types, stream)) for file in files]
    services = sorted(filter(None, services), key=lambda calls: calls[0].number)
    table = [call for calls in services for call in calls]
    faults = [f"{call.name} {fault}" for call in table for fault in _faults(call, graph)]
    faults += [f"Request.{name} in stream.proto has no method"
               for name in stream.Request.DESCRIPTOR.fields_by_name
               if all(call.field != name for call in table)]
    if faults:
        raise TableError("\n".join(faults))
    return table
