"""Servers that run out of descriptors, stop under their callers, or are not the ones meant."""
import contextlib
import os
import resource
import socket

import grpc
from harness import BIN, PATIENCE, Background, Case, eventually, run
from processes import Etcd, Kithd, Proxy, Refusal

from kith import ObjectId
from kith.v1 import graph_pb2, stream_pb2

LIMIT = 1024


def connect(address):
    host, _, port = address.removeprefix("http://").rstrip("/").rpartition(":")
    return socket.create_connection((host, int(port)), PATIENCE)


class DescriptorsTest(Case):
    def setUp(self):
        super().setUp()
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        etcd = "--etcd", Etcd(self).address
        Kithd(self, "manager", "--replicas", "0", *etcd)
        self.front_end = Kithd(self, "frontend", *etcd).ready()
        self.shard = Kithd(self, "shard", "--dir", self.dir / "shard", "--cache-mb", "8", *etcd,
                           prefix=("prlimit", f"--nofile={LIMIT}")).ready()
        self.shard.kith("user", "add", "ann")

    def limit(self, descriptors):
        resource.prlimit(self.shard.process.pid, resource.RLIMIT_NOFILE, (descriptors, LIMIT))

    def test_idle_connections_take_neither_the_ports_nor_the_disk_out_of_service(self):
        with contextlib.ExitStack() as idle:
            for address in (self.shard.address, self.shard.url):
                for _ in range(1200):
                    idle.enter_context(connect(address))
            with self.shard.client() as client:
                for _ in range(12):  # Enough for new logs and tables.
                    client.add_object(user="ann", type="post", fields={"text": os.urandom(900_000)})
            self.assertEqual(self.shard.http("/readyz")[0], 200)
            self.assertLess(len(os.listdir(f"/proc/{self.shard.process.pid}/fd")), LIMIT * 0.7)
        self.assertTrue(self.shard.kith("status")["healthy"])
        self.assertRegex(self.shard.http("/metrics")[1], r"\nkith_evicted_connections_total [1-9]")
        self.shard.says("hanging up on the quietest")

    def test_it_accepts_again_after_a_shortage(self):
        self.limit(3)
        with connect(self.shard.address), connect(self.shard.url):
            self.shard.says("cannot take connections")
            self.limit(LIMIT)
        self.shard.kith("post", "ann", "Hello")
        self.assertEqual(self.shard.http("/readyz")[0], 200)

    def test_a_shard_that_stays_deaf_stops(self):
        self.limit(3)
        with connect(self.shard.address):
            self.assertEqual(self.shard.process.wait(PATIENCE), 1)
        self.shard.says("raise the limit on open files")
        eventually(lambda: not self.front_end.kith("status")["healthy"])


class StoppingTest(Case):
    def test_no_write_fails_while_front_ends_stop_in_turn(self):
        etcd = "--etcd", Etcd(self).address
        Kithd(self, "manager", "--replicas", "0", *etcd)
        shard = Kithd(self, "shard", "--dir", self.dir / "shard", *etcd).ready()
        front_ends = [Kithd(self, "frontend", *etcd).ready() for _ in range(2)]
        addresses = [one.address for one in front_ends]
        client = self.enterContext(shard.client(addresses))
        client.add_user(user="ann")
        add_one = graph_pb2.IncrementFieldRequest(id=ObjectId(user="ann"), field="n", delta=1)
        plain = self.enterContext(grpc.insecure_channel(addresses[0], [
            ("grpc.enable_http_proxy", 0), ("grpc.max_reconnect_backoff_ms", 100),
            ("grpc.initial_reconnect_backoff_ms", 100)]))
        codes = set()

        def add_by_stream():
            self.assertNotIsInstance(next(client.stream([add_one])), Exception)

        def add_by_command():
            run(BIN / "kith", "--addr", ",".join(addresses), "object", "increment", "ann/0", "n")

        def read_without_a_library():
            try:
                feed = graph_pb2.FeedRequest(user="ann").SerializeToString()
                plain.unary_unary("/kith.v1.Graph/Feed")(feed, PATIENCE, wait_for_ready=True)
            except grpc.RpcError as error:
                codes.add(error.code())

        with contextlib.ExitStack() as running:
            steps = [lambda: client.call(add_one)] * 4 + [add_by_stream, add_by_command]
            writers = [running.enter_context(Background(step)) for step in steps]
            for _ in range(4):
                running.enter_context(Background(read_without_a_library))
            for front_end in front_ends * 6:
                front_end.process.terminate()
                self.assertEqual(front_end.process.wait(PATIENCE), 0)
                front_end.start()
                front_end.ready()
                goal = writers[0].steps + 20
                eventually(lambda: writers[0].steps > goal or writers[0].failed())
        total = client.get_object(id=ObjectId(user="ann"), critical=True).object.fields["n"]
        self.assertEqual(int(total), sum(writer.steps for writer in writers))
        self.assertEqual(codes, {grpc.StatusCode.UNAVAILABLE})

    def test_the_python_client_repeats_what_an_older_server_cancels(self):
        server = self.dev()
        calls = []

        def cancel_every_other(method, message):
            calls.append(method)
            if len(calls) % 2 == 1:
                raise Refusal(grpc.StatusCode.CANCELLED, "Cancelling all calls")

        with server.client(Proxy(self, server.address, cancel_every_other).address) as client:
            client.add_user(user="ann")
            [post] = client.stream([graph_pb2.AddObjectRequest(user="ann", type="post")])
        self.assertEqual((post.id.item, len(calls)), (1, 4))


class TunnelTest(Case):
    def test_another_cluster_on_the_shards_address_is_sent_nothing(self):
        ours, other = self.dev(), self.dev(name="other")
        routes = []

        def lead_astray(reply):
            """Seen from this end of the tunnel, the address of every shard is the other's."""
            batch = stream_pb2.ResultBatch.FromString(reply)
            for result in batch.results:
                if result.HasField("route"):
                    result.route.address = other.address
                    routes.append(result.route)
            return batch.SerializeToString()

        tunnel = Proxy(self, ours.address, rewrite=lead_astray)
        ours.kith("user", "add", "first")  # So that the import makes ordinary writes.
        before = other.http("/metrics")[1].count("\nkith_calls_total")
        run(BIN / "kith", "import", self.graph(), "--type", "friend", "--addr", tunnel.address)
        run(BIN / "kith", "export", "--addr", tunnel.address)
        self.assertTrue(routes)
        self.assertEqual(other.http("/metrics")[1].count("\nkith_calls_total"), before)
        other.kith("user", "add", "first")
        other.kith("import", self.graph(), "--type", "friend")
        self.assertEqual(ours.kith("verify")["associations"], other.kith("verify")["associations"])
