"""The Python client and the Node.js example, against real servers."""
import shutil
import signal
import subprocess
import sys

import grpc
from harness import PATIENCE, SOURCE, Background, Case, eventually, run

import kith
from kith import KithError, ObjectId
from kith.v1 import graph_pb2, stream_pb2


class PythonClientTest(Case):
    def test_it_has_a_method_for_every_call(self):
        for field in stream_pb2.Request.DESCRIPTOR.fields:
            self.assertIn(field.name, dir(kith.Client))

    def test_calls_pages_and_the_stream(self):
        server = self.dev(certs=self.certs())
        client = self.enterContext(server.client(token="write"))
        client.add_association(id1=ObjectId(user="ann"), type="friend", id2=ObjectId(user="bob"),
                               create_missing_users=True)
        posts = [graph_pb2.AddObjectRequest(user="nobody" if i == 1200 else "bob", type="post",
                                            time=i, fields={"text": bytes(2000)})
                 for i in range(2500)]
        results = list(client.stream(posts))
        refusal = results.pop(1200)
        self.assertEqual((refusal.code, refusal.reason),
                         (grpc.StatusCode.NOT_FOUND, kith.Error.NO_SUCH_USER))
        times = [i for i in range(2500) if i != 1200]
        self.assertEqual([result.time for result in results], times)
        self.assertEqual(posts[0].request_id, "")
        feed = client.iter_feed(user="ann", limit=700, critical=True)
        self.assertEqual([post.time for post in feed], times[::-1])
        friends = client.iter_neighbours(user="ann")
        self.assertEqual([row.profile.id.user for row in friends], ["bob"])
        with self.assertRaisesRegex(KithError, "ALREADY_EXISTS.*ann") as raised:
            client.add_user(user="ann")
        self.assertEqual(raised.exception.reason, kith.Error.USER_EXISTS)

        server.kith("dataset", "push", "d", self.dataset("d", {"a": "x" * 900_000, "b": ""}))
        self.assertEqual(client.get_all_values("d", [b"a"] * 5 + [b"b", b"c"]),
                         (1, [b"x" * 900_000] * 5 + [b"", None]))
        with self.assertRaisesRegex(ValueError, "without TLS"):
            kith.Client("192.0.2.1:7440", token="secret")

    def test_writes_take_effect_once_through_crashes(self):
        cluster = self.cluster("--shards", "3")
        addresses = [cluster.address] + [one["address"] for one in cluster.processes("shard")]
        client = self.enterContext(cluster.client(addresses))
        client.add_user(user="ann")
        add_one = graph_pb2.IncrementFieldRequest(id=ObjectId(user="ann"), field="n", delta=1)

        def add_many():
            for result in client.stream([add_one] * 10):
                self.assertNotIsInstance(result, KithError)

        with Background(lambda: client.call(add_one)) as single, Background(add_many) as batches:
            for victim in cluster.processes("frontend") + cluster.processes("shard"):
                cluster.kill(victim)
                goal = single.steps + 2
                eventually(lambda: single.steps > goal)
                cluster.up()
                eventually(lambda: client.get_status().healthy)
        total = client.get_object(id=ObjectId(user="ann"), critical=True).object.fields["n"]
        self.assertEqual(int(total), single.steps + 10 * batches.steps)

    def test_it_leaves_a_server_that_hangs(self):
        cluster = self.cluster("--shards", "2")
        cluster.kith("user", "add", "ann")
        front_end = cluster.processes("frontend")[0]
        client = self.enterContext(cluster.client([cluster.address, cluster.shard(0)["address"]]))
        client._preferred = 0
        client.feed(user="ann")
        cluster.kill(front_end, signal.SIGSTOP)
        self.assertEqual(client.feed(user="ann").shards_read, 1)

    def test_pip_installs_it_from_the_repository(self):
        for name in ("proto", "tools/python"):
            shutil.copytree(SOURCE / name, self.dir / "clone" / name)
        shutil.copy(SOURCE / "CMakeLists.txt", self.dir / "clone")
        run(sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--target",
            self.dir / "site", self.dir / "clone/tools/python", env={"PYTHONPATH": ""})
        address = self.dev().address
        program = f"import kith; print(len(kith.Client('{address}').get_status().shards))"
        done = run(sys.executable, "-c", program, env={"PYTHONPATH": str(self.dir / "site")})
        self.assertEqual(done.stdout, "4\n")
        self.assertTrue((self.dir / "site/kith/v1/graph_pb2.pyi").exists())


class NodeExampleTest(Case):
    def test_it_reads_a_feed_over_tls(self):
        for name in ("package.json", "feed.js"):
            shutil.copy(SOURCE / "tools/node" / name, self.dir)
        # Debian does not package gRPC for Node.js.
        fetched = subprocess.run(["npm", "install", "--no-audit", "--no-fund", "--ignore-scripts",
                                  "--fetch-retries=0"], cwd=self.dir, capture_output=True,
                                 text=True, timeout=4 * PATIENCE)
        if fetched.returncode != 0:
            self.skipTest(f"npm cannot fetch the packages: {fetched.stderr}")
        server = self.dev(certs=self.certs())
        environment = server.env("write") | {
            "KITH_PROTO": str(SOURCE / "proto"),
            "KITH_ADDR": server.address.replace("127.0.0.1", "localhost")}
        self.assertEqual(run("node", self.dir / "feed.js", env=environment).stdout,
                         "bob/1: Hello from Node.js\n")
