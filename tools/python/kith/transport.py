"""Gets requests to a front end, and repeats them safely when one fails."""
import ipaddress
import random
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from types import TracebackType
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from kith.v1 import stream_pb2
from kith.v1.types_pb2 import Error

MAX_BATCH_CALLS = 1000
MAX_BATCH_BYTES = 1 << 20
MAX_REQUEST_BYTES = (4 << 20) - 1024
# Half of the time for which the cluster remembers a request id.
MAX_RETRY_SECONDS = 300.0
FIRST_PAUSE_SECONDS = 0.02
LONGEST_PAUSE_SECONDS = 0.5

_CHANNEL_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    # A server that hangs is given up after a few seconds.
    ("grpc.keepalive_time_ms", 2000),
    ("grpc.keepalive_timeout_ms", 2000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.min_reconnect_backoff_ms", 2000),
    ("grpc.max_reconnect_backoff_ms", 500),
]
_CODES = {code.value[0]: code for code in grpc.StatusCode}
# What gRPC says of a call whose server went away under it.
_LOST = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED, grpc.StatusCode.UNKNOWN)
_Self = TypeVar("_Self", bound="Transport")

# By the name of a request's type: its field of Request and of Response, and its unary method.
_FIELDS: dict[str, str] = {
    field.message_type.name: field.name for field in stream_pb2.Request.DESCRIPTOR.fields
}
_PATHS: dict[str, str] = {
    method.input_type.name: f"/{service.full_name}/{method.name}"
    for file in stream_pb2.DESCRIPTOR.dependencies
    for service in file.services_by_name.values()
    for method in service.methods
}


class KithError(Exception):
    """A call has failed. docs/api.md says what each `code` and `reason` means.

    `code` is a grpc.StatusCode, and `reason` a value such as kith.Error.NO_SUCH_USER.
    """

    def __init__(self, code: grpc.StatusCode, message: str,
                 reason: int = Error.UNSPECIFIED) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.code.name}: {self.message}"


def _failure_of(error: grpc.RpcError) -> KithError:
    name = dict(error.trailing_metadata() or ()).get("kith-reason", "")
    reason = dict(Error.Reason.items()).get(name, Error.UNSPECIFIED)
    return KithError(error.code(), error.details(), reason)


def _is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _wrap(request: Message) -> stream_pb2.Request:
    """A copy inside a Request, with a request id if it takes one and has none."""
    if request.DESCRIPTOR.name not in _FIELDS:
        raise TypeError(f"{request.DESCRIPTOR.name} is not a request")
    wrapped = stream_pb2.Request()
    inner = getattr(wrapped, _FIELDS[request.DESCRIPTOR.name])
    inner.CopyFrom(request)
    inner.SetInParent()
    if getattr(inner, "request_id", None) == "":
        inner.request_id = uuid.uuid4().hex
    return wrapped


class Transport:
    """Any thread may use it. Closing it, or leaving its `with` block, ends its connections."""

    def __init__(self, addresses: str | Sequence[str] = "127.0.0.1:7440", *, timeout: float = 30.0,
                 tls_authority: bytes | None = None, token: str | None = None,
                 insecure: bool = False) -> None:
        """`addresses` are front ends, in a list or separated by commas. `timeout` is in seconds,
        for a call with its retries. `tls_authority` is PEM. `insecure` lets a token leave this
        machine without TLS.
        """
        listed = addresses.split(",") if isinstance(addresses, str) else addresses
        front_ends = [address.strip() for address in listed if address.strip()]
        if not front_ends:
            raise ValueError("no address of a front end is given")
        token = (token or "").strip()
        if not all("!" <= character <= "~" for character in token):
            raise ValueError("a token is one word of ASCII")
        if tls_authority is None:
            if token and not insecure and not all(map(_is_loopback, front_ends)):
                raise ValueError("without TLS, the token could be read on its way")
            self._channels = [grpc.insecure_channel(one, _CHANNEL_OPTIONS) for one in front_ends]
        else:
            tls = grpc.ssl_channel_credentials(tls_authority)
            self._channels = [grpc.secure_channel(one, tls, _CHANNEL_OPTIONS) for one in front_ends]
        self._metadata = [("authorization", f"Bearer {token}")] if token else []
        self._timeout = timeout
        self._preferred = random.randrange(len(self._channels))
        self._closed = False

    def close(self) -> None:
        self._closed = True
        for channel in self._channels:
            channel.close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None,
                 traceback: TracebackType | None) -> None:
        self.close()

    def call(self, request: Message, timeout: float | None = None) -> Any:
        """Makes the call that a request message stands for, and returns its response."""
        name = request.DESCRIPTOR.name
        encoded = getattr(_wrap(request), _FIELDS[name]).SerializeToString()
        response = getattr(stream_pb2.Response(), _FIELDS[name])
        failure = KithError(grpc.StatusCode.DEADLINE_EXCEEDED, "there was no time to try")
        for channel, left in self._attempts(timeout):
            try:
                reply = channel.unary_unary(_PATHS[name])(encoded, left, self._metadata)
                return type(response).FromString(reply)
            except grpc.RpcError as error:
                failure = _failure_of(error)
            if failure.code not in _LOST:
                break
        raise failure

    def stream(self, requests: Iterable[Message]) -> Iterator[Any]:
        """Makes many calls in batches, which is several times as fast.

        For each request in order, it yields the response or else a KithError. Calls take effect in
        any order. Nothing is sent until the result is iterated over.
        """
        batch: list[stream_pb2.Request] = []
        size = 0
        for request in map(_wrap, requests):
            size += request.ByteSize()
            if batch and (len(batch) == MAX_BATCH_CALLS or size > MAX_BATCH_BYTES):
                yield from self._run_batch(batch)
                batch, size = [], request.ByteSize()
            batch.append(request)
        if batch:
            yield from self._run_batch(batch)

    def _run_batch(self, requests: list[stream_pb2.Request]) -> list[Any]:
        if requests[0].ByteSize() > MAX_REQUEST_BYTES:  # Then it is alone.
            return [KithError(grpc.StatusCode.INVALID_ARGUMENT, "the request is over 4 MiB")]
        outcomes: list[Any] = [KithError(grpc.StatusCode.UNAVAILABLE, "no reply")] * len(requests)
        unanswered = set(range(len(requests)))
        for channel, left in self._attempts(None):
            # The server gives up first, so that it can say why.
            calls = [stream_pb2.Call(id=i, request=requests[i], timeout_ms=int(left * 900) + 1)
                     for i in sorted(unanswered)]
            message = stream_pb2.CallBatch(calls=calls).SerializeToString()
            try:
                method = channel.stream_stream("/kith.v1.Stream/Calls")
                for reply in method(iter([message]), left, self._metadata):
                    for result in stream_pb2.ResultBatch.FromString(reply).results:
                        if result.code == 0:
                            outcomes[result.id] = result.response.ListFields()[0][1]
                        else:
                            outcomes[result.id] = KithError(
                                _CODES[result.code], result.error, result.reason)
                        if _CODES[result.code] != grpc.StatusCode.UNAVAILABLE:
                            unanswered.discard(result.id)
            except grpc.RpcError as error:
                for i in unanswered:
                    outcomes[i] = _failure_of(error)
                if error.code() not in _LOST:
                    break
            if not unanswered:
                break
        return outcomes

    def _attempts(self, timeout: float | None) -> Iterator[tuple[grpc.Channel, float]]:
        """A front end and the seconds left, for as long as another attempt may be made."""
        start = time.monotonic()
        deadline = start + (self._timeout if timeout is None else timeout)
        index = self._preferred
        pause = FIRST_PAUSE_SECONDS
        while True:
            yield self._channels[index], max(deadline - time.monotonic(), 0)
            index = self._preferred = (index + 1) % len(self._channels)
            if time.monotonic() + 2 * pause > min(deadline, start + MAX_RETRY_SECONDS):
                return
            time.sleep(pause * random.uniform(0.5, 1))
            if self._closed:
                return
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
