"""TLS, tokens, and what is left open without them."""
import base64
import json
import queue
import ssl
import urllib.request

import grpc
from harness import BIN, PATIENCE, Case, eventually, run

from kith import KithError
from kith.v1 import admin_pb2, dataset_pb2, graph_pb2, stream_pb2

Code = grpc.StatusCode
READS = {"GetObject", "GetObjects", "ListObjects", "CountObjects", "GetAssociations",
         "ListAssociations", "CountAssociations", "Feed", "ListNeighbours", "MutualFriends",
         "SuggestFriends", "KnownFollowers", "Thread", "RouteUsers",
         "ResolveNames", "ListTagged", "ScanUser",
         "GetStatus", "Locate", "CheckSettled", "GetSchema",
         "GetValue", "GetValues", "ListDatasets"}


def unary_methods():
    """Each with its empty request, and the tokens that lack the right to it."""
    for module in (graph_pb2, admin_pb2, dataset_pb2):
        for service in module.DESCRIPTOR.services_by_name.values():
            for method in service.methods:
                too_weak = ["read", "write"]
                if method.name in READS:
                    too_weak = ["only-write"]
                elif module is graph_pb2:
                    too_weak = ["read"]
                yield getattr(module, method.input_type.name)(), too_weak


def code_of(call):
    try:
        call()
    except KithError as error:
        return error.code
    except grpc.RpcError as error:
        return error.code()
    return Code.OK


class SecurityTest(Case):
    def secure_cluster(self):
        certs = self.certs()
        run(BIN / "kith", "token", "add", certs, "only-write", "--rights", "write")
        (certs / "unknown.token").write_text("not-a-known-token")
        return self.cluster("--shards", "2", certs=certs)

    def channel(self, server, address, certificate=None, certs=None):
        pair = [((certs or server.certs) / f"{certificate}.{kind}").read_bytes()
                for kind in ("key", "pem") if certificate]
        tls = grpc.ssl_channel_credentials((server.certs / "ca.pem").read_bytes(), *pair)
        return self.enterContext(grpc.secure_channel(address, tls, [("grpc.enable_http_proxy", 0)]))

    def test_every_call_and_route_is_refused_without_its_right(self):
        cluster = self.secure_cluster()
        methods = list(unary_methods())
        self.assertEqual(len(methods), len(stream_pb2.Request.DESCRIPTOR.fields))
        for address in (cluster.address, cluster.shard(0)["address"]):
            clients = {name: self.enterContext(cluster.client(address, name))
                       for name in (None, "unknown", "read", "write", "only-write")}
            for request, too_weak in methods:
                expected = {None: Code.UNAUTHENTICATED, "unknown": Code.UNAUTHENTICATED}
                expected |= dict.fromkeys(too_weak, Code.PERMISSION_DENIED)
                for token, code in expected.items():
                    with self.subTest(call=type(request).__name__, token=token, at=address):
                        self.assertEqual(code_of(lambda: clients[token].call(request)), code)
                        self.assertEqual(next(clients[token].stream([request])).code, code)
                if "write" not in too_weak:
                    enough = clients["write" if "read" in too_weak else "read"]
                    self.assertIn(code_of(lambda: enough.call(request)),
                                  (Code.OK, Code.INVALID_ARGUMENT))

        def bearer(token):
            return {"Authorization": f"Bearer {cluster.token(token)}"}

        cluster.kith("user", "add", "ann")
        basic = "Basic " + base64.b64encode(f"any:{cluster.token('read')}".encode()).decode()
        routes = cluster.http("/no-such-page", bearer("read"))[1].partition(":")[2].split()
        self.assertGreaterEqual(set(routes), {"/", "/metrics", "/api/user", "/healthz"})
        for route in routes:
            statuses = [cluster.http(route + "?id=ann", headers)[0] for headers in (
                {}, bearer("unknown"), bearer("only-write"), bearer("read"),
                {"Authorization": basic})]
            is_open = route in ("/healthz", "/readyz")
            self.assertEqual(statuses, [200] * 5 if is_open else [401, 401, 403, 200, 200], route)

        logs = "".join(log.read_text() for log in cluster.directory.glob("*.log"))
        for token in ("admin", "read", "write", "only-write", "unknown"):
            self.assertNotIn(cluster.token(token), logs)

    def test_internal_services_are_closed_to_clients(self):
        cluster = self.secure_cluster()
        cluster.kith("link", "friend", "ann", "bob", "--create-users")
        foreign = self.certs("foreign")
        admin = [("authorization", f"Bearer {cluster.token('admin')}")]

        def opens(channel, path):
            messages = queue.SimpleQueue()
            call = channel.stream_stream(path)(iter(messages.get, None), PATIENCE, admin)
            accepted = "kith-accepted" in dict(call.initial_metadata() or ())
            messages.put(None)
            call.cancel()
            return accepted

        for role in ("frontend", "shard", "manager"):
            address = cluster.processes(role)[0]["address"]
            for shown in ((), ("etcd",), ("server", foreign), ("server",)):
                channel = self.channel(cluster, address, *shown)
                self.assertEqual(opens(channel, "/kith.wire.Peer/Send"), shown == ("server",))
            reflect = self.channel(cluster, address).stream_stream(
                "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo")
            self.assertEqual(code_of(lambda: list(reflect(iter([b""])))), Code.UNIMPLEMENTED)

        context = ssl.create_default_context(cafile=cluster.certs / "ca.pem")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}),
                                             urllib.request.HTTPSHandler(context=context))
        with self.assertRaises(OSError):
            opener.open(f"https://{cluster.processes('etcd')[0]['address']}/version")
        for flags in ([], ["--tls-ca", foreign / "ca.pem"]):
            refusal = run(BIN / "kith", "status", "--addr", cluster.address, *flags, status=1)
            self.assertIn("cannot reach", refusal.stderr)

    def test_tokens_come_and_go_while_it_runs_and_admin_actions_are_logged(self):
        server = self.dev("--log-format", "json", certs=self.certs())
        before = (server.certs / "tokens").read_text()
        run(BIN / "kith", "token", "add", server.certs, "night-shift", "--rights", "admin")
        self.assertEqual((server.certs / "night-shift.token").stat().st_mode & 0o077, 0)
        client = self.enterContext(server.client(token="night-shift"))
        eventually(lambda: code_of(client.get_status) == Code.OK)
        client.add_user(user="ann", fields={"diary": b"very private"})
        client.move_user(user="ann", shard=2)
        (server.certs / "tokens").write_text(before)
        eventually(lambda: code_of(client.get_status) == Code.UNAUTHENTICATED)
        refusal = run(BIN / "kith", "post", "ann", "hi", env=server.env("read"), status=1)
        self.assertIn("needs the write right", refusal.stderr)

        log = "\n".join(json.loads(line)["message"] for line in server.log.read_text().splitlines())
        self.assertRegex(log, r"admin: night-shift from .*MoveUser .*ann")
        self.assertNotIn("very private", log)

    def test_renewed_certificates_keep_their_authority_and_tokens(self):
        certs = self.certs()
        before = {path.name: path.read_bytes() for path in certs.iterdir()}
        run(BIN / "kith", "certs", certs, "--host", "db1.example.org,192.0.2.7")
        changed = {path.name for path in certs.iterdir() if path.read_bytes() != before[path.name]}
        self.assertEqual(changed, {"server.pem", "server.key", "etcd.pem", "etcd.key"})
        self.assertTrue(self.dev(certs=certs).kith("status")["cluster_id"])

    def test_an_open_address_needs_tls_or_consent(self):
        dev = [BIN / "kithd", "dev", "--dir", self.dir / "data"]
        up = [BIN / "kith", "cluster", "up", "--dir", self.dir]
        for command in ([*dev, "--listen", "0.0.0.0:0"], [*dev, "--http", "[::]:0"],
                        [*up, "--listen", "0.0.0.0:0"]):
            self.assertIn("--insecure", run(*command, status=2).stderr)
        certs = self.certs()
        self.assertIn("needs TLS", run(BIN / "kithd", "frontend", "--etcd", "127.0.0.1:1",
                                       "--tokens", certs / "tokens", status=2).stderr)
        self.assertIn("etcd.key", run(*dev, "--certs", certs, "--tls-key", certs / "etcd.key",
                                      status=1).stderr)
        self.assertFalse((self.dir / "data").exists())
