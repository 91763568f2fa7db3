"""Callers that would have a server hold more memory than it has."""
import contextlib
import re
import threading
from pathlib import Path

import grpc
from harness import PATIENCE, Case, eventually

from kith.v1 import graph_pb2, stream_pb2

MIB = 1 << 20
OPTIONS = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]


def peak_mib(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


class MemoryTest(Case):
    def test_nothing_is_inflated_or_taken_in_before_its_token_is_checked(self):
        server = self.dev(certs=self.certs())
        tls = grpc.ssl_channel_credentials((server.certs / "ca.pem").read_bytes())
        channel = self.enterContext(grpc.secure_channel(server.address, tls, OPTIONS))
        token = [("authorization", f"Bearer {server.token('admin')}")]
        gzip = grpc.Compression.Gzip

        def refusal(method, request, **options):
            with self.assertRaises(grpc.RpcError) as caught:
                channel.unary_unary(method)(request, PATIENCE, **options)
            return caught.exception.code()

        server.kith("user", "add", "ann")
        before = peak_mib(server.process.pid)
        bomb = bytes(200 * MIB)
        for method in ("/kith.v1.Graph/Feed", "/kith.v1.Stream/Calls"):
            self.assertEqual(refusal(method, bomb, compression=gzip),
                             grpc.StatusCode.UNAUTHENTICATED)
            self.assertEqual(refusal(method, bomb), grpc.StatusCode.UNAUTHENTICATED)
        self.assertEqual(refusal("/kith.v1.Graph/Feed", bomb, compression=gzip, metadata=token),
                         grpc.StatusCode.INVALID_ARGUMENT)
        self.assertEqual(refusal("/grpc.health.v1.Health/Check", bomb, compression=gzip),
                         grpc.StatusCode.NOT_FOUND)
        self.assertLess(peak_mib(server.process.pid) - before, 40)

        post = graph_pb2.AddObjectRequest(user="ann", type="post", fields={"text": b"x" * 500_000})
        channel.unary_unary("/kith.v1.Graph/AddObject")(
            post.SerializeToString(), PATIENCE, compression=gzip, metadata=token)
        with server.client() as client:
            self.assertEqual(client.feed(user="ann").items[0].fields["text"], b"x" * 500_000)

    def test_streams_that_ask_for_large_pages_and_read_none(self):
        cluster = self.cluster("--shards", "1", "--replicas", "0")
        [front_end] = cluster.processes("frontend")
        client = self.enterContext(cluster.client())
        for user in ("ann", "bob"):
            client.add_user(user=user)
        for _ in range(3):
            client.add_object(user="ann", type="post", fields={"text": b"x" * 1_000_000})
        page = stream_pb2.Request(feed=graph_pb2.FeedRequest(user="ann"))
        batch = stream_pb2.CallBatch(
            calls=[stream_pb2.Call(id=number, request=page) for number in range(1000)])
        ended = threading.Event()

        def ask():
            yield batch.SerializeToString()
            ended.wait()

        def metric(name):
            return float(re.search(rf"\n{name} (\S+)", cluster.http("/metrics")[1])[1])

        before = peak_mib(front_end["pid"])
        with contextlib.ExitStack() as streams:
            streams.callback(ended.set)
            for _ in range(40):
                channel = streams.enter_context(grpc.insecure_channel(cluster.address, OPTIONS))
                streams.callback(channel.stream_stream("/kith.v1.Stream/Calls")(ask()).cancel)

            def bystander_is_served_until_one_is_hung_up_on():
                client.add_object(user="bob", type="post")
                return metric("kith_stalled_streams_total") > 0

            eventually(bystander_is_served_until_one_is_hung_up_on)
        eventually(lambda: metric("kith_call_memory_bytes") == 0)
        growth = peak_mib(front_end["pid"]) - before
        print(f"the front end grew by {growth:.0f} MiB")
        self.assertLess(growth, 600)
        self.assertEqual(len(client.feed(user="ann").items), 3)
