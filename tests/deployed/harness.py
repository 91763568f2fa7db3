"""Runs Kith's programs on loopback, for tests that see them only from outside."""
import json
import os
import signal
import ssl
import subprocess
import tempfile
import threading
import time
import unittest
import urllib.error
import urllib.request
from pathlib import Path

import kith

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("KITH_BUILD", SOURCE / "build"))
BIN = BUILD / "bin"
# Only a failing test waits this long.
PATIENCE = 90


def run(*command, status=0, env=None, **options):
    """Returns the finished process, which must end with `status`."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("KITH_")}
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                          timeout=6 * PATIENCE, env=clean | (env or {}), **options)
    assert done.returncode == status, f"{command}: {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return result


def seed():
    value = int(os.environ.get("KITH_SEED", 1))
    print(f"seed {value}")
    return value


class Server:
    """What a `kithd dev` and a local cluster share."""

    certs = None

    def env(self, token="admin"):
        variables = {"KITH_ADDR": self.address}
        if self.certs:
            variables["KITH_TLS_CA"] = str(self.certs / "ca.pem")
            variables["KITH_TOKEN_FILE"] = str(self.certs / f"{token}.token")
        return variables

    def token(self, name):
        return (self.certs / f"{name}.token").read_text().strip()

    def kith(self, *words, **options):
        return json.loads(run(BIN / "kith", "--json", *words, env=self.env(), **options).stdout)

    def fails(self, *words):
        """Returns the error."""
        return run(BIN / "kith", *words, env=self.env(), status=1).stderr

    def export(self):
        return sorted(run(BIN / "kith", "export", env=self.env()).stdout.splitlines())

    def client(self, address=None, token="admin", **options):
        if self.certs:
            options["tls_authority"] = (self.certs / "ca.pem").read_bytes()
            options["token"] = token and self.token(token)
        return kith.Client(address or self.address, **options)

    def http(self, path, headers=None, method="GET"):
        """Returns the status and the body."""
        context = ssl.create_default_context(cafile=self.certs and self.certs / "ca.pem")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}),
                                             urllib.request.HTTPSHandler(context=context))
        request = urllib.request.Request(self.url + path[1:], headers=headers or {}, method=method)
        try:
            response = opener.open(request, timeout=PATIENCE)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read().decode()


class Dev(Server):
    def __init__(self, directory, *flags, certs=None, programs=BIN):
        self.certs = certs
        self.log = Path(f"{directory}.log")
        command = [programs / "kithd", "dev", "--dir", directory, "--http", "127.0.0.1:0", *flags]
        command += ["--certs", certs] if certs else []
        command += [] if "--listen" in flags else ["--listen", "127.0.0.1:0"]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(map(str, command), stdout=subprocess.PIPE, stderr=log,
                                            text=True)
        said = [self.process.stdout.readline() for _ in range(2)]
        assert all(said), self.log.read_text()
        self.address, self.url = (line.split()[-1] for line in said)

    def stop(self):
        self.process.terminate()
        self.process.stdout.close()
        assert self.process.wait(PATIENCE) == 0, self.log.read_text()


class Cluster(Server):
    def __init__(self, directory, certs=None):
        self.directory = directory
        self.certs = certs

    def _command(self, verb, *flags):
        return json.loads(
            run(BIN / "kith", "cluster", verb, "--json", "--dir", self.directory, *flags).stdout)

    def up(self, *flags):
        started = self._command("up", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", *flags,
                                *(["--certs", self.certs] if self.certs else []))
        self.address, self.url = started["address"], started["console"]

    def processes(self, role):
        return [one for one in self._command("ps")["processes"] if one["role"] == role]

    def shard(self, number):
        return next(one for one in self.processes("shard") if one["id"] == number)

    def leader(self):
        address = self.kith("status")["leader"]
        return next(one for one in self.processes("manager") if one["address"] == address)

    def kill(self, process, how=signal.SIGKILL):
        os.kill(process["pid"], how)

    def stop(self):
        self._command("down")


class Background:
    """Calls `step` again and again, on a thread, during a `with` block. An error fails the test."""

    def __init__(self, step):
        self.steps = 0
        self._step = step
        self._error = None
        self._stopping = False
        self._thread = threading.Thread(target=self._run)

    def _run(self):
        try:
            while not self._stopping:
                self._step()
                self.steps += 1
        except Exception as error:
            self._error = error

    def failed(self):
        return self._error is not None

    def __enter__(self):
        self._thread.start()
        eventually(lambda: self.steps > 0 or self._error)
        return self

    def __exit__(self, *_):
        self._stopping = True
        self._thread.join()
        if self._error:
            raise self._error


class Case(unittest.TestCase):
    """Has a temporary directory, and stops what it has started."""

    def setUp(self):
        self.dir = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="kith-test-")))

    def dev(self, *flags, name="dev", **options):
        server = Dev(self.dir / name, *flags, **options)
        self.addCleanup(server.stop)
        return server

    def cluster(self, *flags, certs=None):
        cluster = Cluster(self.dir / "cluster", certs)
        cluster.up(*flags)
        self.addCleanup(cluster.stop)
        return cluster

    def certs(self, name="certs"):
        run(BIN / "kith", "certs", self.dir / name)
        return self.dir / name

    def graph(self, users=300):
        run(BIN / "kith", "generate", "--users", users, "--out", self.dir / "graph.txt")
        return self.dir / "graph.txt"

    def dataset(self, name, records, *flags):
        text = "".join(f"{key}\t{value}\n" for key, value in records.items())
        run(BIN / "kith", "dataset", "build", "-", "--out", self.dir / name, *flags, input=text)
        return self.dir / name
