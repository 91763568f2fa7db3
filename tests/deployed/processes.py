"""Single processes and misbehaving go-betweens, for faults that `kith cluster` cannot set up."""
import concurrent.futures
import json
import os
import random
import socket
import subprocess
import urllib.request
from pathlib import Path

import grpc
from harness import BIN, PATIENCE, Server, eventually

_given_ports = set()


def free_port(count=1):
    """The first of `count` free ports, below those that the kernel hands out."""
    while True:
        first = random.SystemRandom().randrange(10_000, 32_000)
        ports = range(first, first + count)
        if _given_ports.isdisjoint(ports) and all(map(_is_free, ports)):
            _given_ports.update(ports)
            return first


def _is_free(port):
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def free_address():
    return f"127.0.0.1:{free_port()}"


class Program:
    """Runs until the test ends."""

    def __init__(self, case, command):
        self.log = Path(case.dir / f"{free_port()}.log")
        self._command = [str(word) for word in command]
        self.start()
        case.addCleanup(self.kill)

    def start(self):
        environment = {name: value for name, value in os.environ.items()
                       if not name.startswith("ETCD_") or name == "ETCD_UNSUPPORTED_ARCH"}
        with self.log.open("w") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, env=environment)

    def kill(self):
        self.process.kill()
        self.process.wait(PATIENCE)

    def says(self, words):
        """Waits for them in this run's log."""
        eventually(lambda: words in self.log.read_text() or self.process.poll() is not None)
        assert words in self.log.read_text(), self.log.read_text()
        return self


class Kithd(Program, Server):
    """One role, which keeps its addresses across restarts."""

    def __init__(self, case, role, *flags, prefix=()):
        self.address, http = free_address(), free_address()
        self.url = f"http://{http}/"
        super().__init__(case, [*prefix, BIN / "kithd", role, "--listen", self.address,
                                "--http", http, *flags])

    def ready(self):
        return self.says(" is ready on ")


class Etcd(Program):
    def __init__(self, case, *flags):
        self.address, peer = free_address(), f"http://{free_address()}"
        url = f"http://{self.address}"
        super().__init__(case, [
            "etcd", "--data-dir", case.dir / "etcd", "--listen-client-urls", url,
            "--advertise-client-urls", url, "--listen-peer-urls", peer,
            "--initial-advertise-peer-urls", peer, "--initial-cluster", f"default={peer}",
            "--heartbeat-interval=20", "--election-timeout=200", "--bcrypt-cost=4", *flags])
        self.says("serving insecure client requests")

    def call(self, path, token="", **fields):
        """By way of its JSON gateway."""
        request = urllib.request.Request(f"http://{self.address}/v3/{path}",
                                         json.dumps(fields).encode(),
                                         {"Authorization": token} if token else {})
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(request, timeout=PATIENCE) as response:
            return json.load(response)


class Refusal(Exception):
    """Its arguments are a gRPC status code and a message."""


class Proxy(grpc.GenericRpcHandler):
    """Passes gRPC messages on to `target`, each as a call of its own.

    `meddle` sees each one first, with its method's path, and may raise Refusal. `rewrite` may
    change each reply.
    """

    def __init__(self, case, target, meddle=lambda method, message: None,
                 rewrite=lambda reply: reply):
        options = [("grpc.enable_http_proxy", 0), ("grpc.http2.max_ping_strikes", 0),
                   ("grpc.max_receive_message_length", -1)]
        self._channel = case.enterContext(grpc.insecure_channel(target, options))
        self._meddle = meddle
        self._rewrite = rewrite
        server = grpc.server(concurrent.futures.ThreadPoolExecutor(16), [self], options=options)
        self.address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
        server.start()
        case.addCleanup(server.stop, 0)

    def service(self, details):
        def relay(messages, context):
            context.send_initial_metadata([("kith-accepted", "1")])
            method = self._channel.stream_stream(details.method)
            for message in messages:
                try:
                    self._meddle(details.method, message)
                    yield from map(self._rewrite, method(iter([message]), PATIENCE))
                except Refusal as refusal:
                    context.abort(*refusal.args)
                except grpc.RpcError as error:
                    context.abort(error.code(), error.details())
        return grpc.stream_stream_rpc_method_handler(relay)
