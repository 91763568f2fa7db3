"""`kith cluster up`, when not all is well."""
import json
import shutil
import socket

from harness import BIN, Case, Cluster, run
from processes import free_port


class LocalClusterTest(Case):
    def fails_to_start(self, cluster, *flags, status=1):
        return run(BIN / "kith", "cluster", "up", "--json", "--dir", cluster.directory, *flags,
                   status=status)

    def test_a_shard_that_cannot_start_leaves_the_rest_serving(self):
        cluster = self.cluster("--shards", "3")
        cluster.kith("import", self.graph(50), "--type", "friend")
        exported = cluster.export()
        cluster.stop()
        current = cluster.directory / "shard-1/store/CURRENT"
        sound = current.read_bytes()
        current.write_text("damaged")

        done = self.fails_to_start(cluster)
        self.assertRegex(done.stderr, r"kith: shard-1 ended: .*CURRENT.*the rest is running")
        report = json.loads(done.stdout)
        self.assertEqual([(one["role"], one["id"]) for one in report["dead"]], [("shard", 1)])
        cluster.address = report["address"]
        self.assertEqual(cluster.export(), exported)
        current.write_bytes(sound)
        cluster.up()
        self.assertEqual(len(cluster.processes("shard")), 3)

    def test_every_port_follows_from_the_base(self):
        base = free_port(15)
        cluster = Cluster(self.dir / "cluster")
        self.fails_to_start(cluster, "--port-base", 65_530, status=2)
        with socket.create_server(("127.0.0.1", base + 14)):
            done = self.fails_to_start(cluster, "--port-base", base, "--shards", 3, "--managers", 2)
        self.addCleanup(cluster.stop)
        self.assertRegex(done.stderr, "shard-2 ended: .*already in use")
        started = json.loads(
            run(BIN / "kith", "cluster", "up", "--json", "--dir", cluster.directory).stdout)
        self.assertEqual([one["address"] for one in started["processes"]],
                         [f"127.0.0.1:{base + offset}" for offset in (1, 3, 4, 12, 13, 14, 0)])
        socket.create_connection(("127.0.0.1", base + 2)).close()
        self.assertIn("down", self.fails_to_start(cluster, "--port-base", base + 1).stderr)

    def test_a_lost_etcd_is_refused_and_then_recovered(self):
        cluster = self.cluster("--shards", "2")
        cluster.kith("import", self.graph(50), "--type", "friend")
        exported = cluster.export()
        cluster.stop()
        shutil.rmtree(cluster.directory / "etcd-0")
        self.assertIn("--recover", self.fails_to_start(cluster).stderr)
        self.assertEqual(cluster.processes("etcd"), [])

        cluster.up("--recover")
        self.assertEqual(cluster.export(), exported)
        self.assertNotIn("recover", (cluster.directory / "cluster").read_text())

    def test_an_etcd_that_went_back_is_refused_and_then_recovered(self):
        cluster = self.cluster("--shards", "2")
        cluster.stop()
        etcd = cluster.directory / "etcd-0"
        shutil.copytree(etcd, self.dir / "old")
        cluster.up()
        cluster.kith("import", self.graph(50), "--type", "friend")
        exported = cluster.export()
        cluster.stop()
        shutil.rmtree(etcd)
        shutil.move(self.dir / "old", etcd)
        self.assertRegex(self.fails_to_start(cluster).stderr, "manager-0 ended: .*--recover")

        cluster.up("--recover")
        self.assertEqual(cluster.export(), exported)
