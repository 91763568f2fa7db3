"""Datasets on real clusters. tests/unit/dataset has the files and the build."""
import itertools
import json
import re
import resource
import shutil
import subprocess
from pathlib import Path

import grpc
from google.protobuf import json_format
from harness import BIN, PATIENCE, SOURCE, Background, Case, eventually, run

from kith import KithError
from kith.v1 import dataset_pb2

KEYS = [f"key{i}" for i in range(64)]


def chunks_of(process):
    return list(Path(process["dir"]).glob("store/datasets/*"))


class DatasetCase(Case):
    def version(self, label, size=1, partitions=8):
        """Every value starts with the label."""
        records = {key: f"{label}:{key}:" + "x" * size for key in KEYS}
        return self.dataset(label, records, "--partitions", partitions, "--value-schema", label)

    def read(self, client):
        """Reads every key at once, and returns the one label that they all have."""
        page = client.get_values(dataset="d", keys=[key.encode() for key in [*KEYS, "absent"]])
        self.assertEqual([entry.value.decode().split(":")[:2] for entry in page.entries[:-1]],
                         [[page.value_schema, key] for key in KEYS])
        self.assertFalse(page.entries[-1].HasField("value"))
        return page.value_schema

    def reader(self, server):
        client = self.enterContext(server.client())
        return Background(lambda: self.read(client))

    def serving(self, server, address=None):
        with server.client(address) as client:
            return self.read(client)

    def versions(self, server):
        return server.kith("dataset", "list")["datasets"][0]["versions"]

    def states(self, server):
        return {version["version"]: version["state"] for version in self.versions(server)}


class Push:
    """A push through the API, a step at a time."""

    def __init__(self, client, directory):
        self.client = client
        self.directory = directory
        content = json.loads((directory / "manifest.json").read_text())["manifest"]
        manifest = json_format.ParseDict(content, dataset_pb2.DatasetManifest())
        self.id = client.begin_push(dataset="d", manifest=manifest).push

    def chunk(self, partition):
        return b"".join((self.directory / f"{partition:04}.{part}").read_bytes()
                        for part in ("index", "data"))

    def send(self, partition, data=None):
        self.client.push_chunk(push=self.id, partition=partition,
                               bytes=data or self.chunk(partition))


class VersionsTest(DatasetCase):
    def test_two_drops_under_one_request_id_both_happen_once(self):
        server = self.dev()
        built = self.version("a")
        for name in ("one", "two"):
            server.kith("dataset", "push", name, built)
        with server.client() as client:
            for name in ("one", "two", "one"):
                client.drop_dataset(dataset=name, request_id="drop")
        self.assertEqual(server.kith("dataset", "list")["datasets"], [])

    def test_readers_see_no_error_and_no_mixture_through_100_swaps(self):
        cluster = self.cluster("--shards", "3")
        built = [self.version(label, partitions=3 + i) for i, label in enumerate("ab")]
        cluster.kith("dataset", "push", "d", built[0])
        client = self.enterContext(cluster.client())
        with self.reader(cluster), self.reader(cluster):
            for _ in range(50):
                cluster.kith("dataset", "push", "d", built[1])
                self.assertEqual(self.read(client), "b")
                self.assertEqual(client.roll_back_dataset(dataset="d").version, 1)
                self.assertEqual(self.read(client), "a")
        eventually(lambda: sum(len(chunks_of(one)) for one in cluster.processes("shard")) == 3 * 2)

    def test_a_rollback_passes_over_what_was_rolled_back(self):
        server = self.dev()
        good, bad = self.version("good"), self.version("bad")
        server.kith("dataset", "push", "d", good)
        for _ in range(2):
            server.kith("dataset", "push", "d", bad)
            self.assertEqual(server.kith("dataset", "rollback", "d")["version"], 1)
        self.assertEqual(self.states(server), {1: "live", 2: "rolled back", 3: "rolled back"})
        self.assertIn("no earlier version", server.fails("dataset", "rollback", "d"))
        self.assertIn("no version 2", server.fails("dataset", "get", "d", "key0", "--at", "2"))
        self.assertEqual(self.serving(server), "good")

    def test_versions_are_kept_dropped_and_survive_a_restart(self):
        server = self.dev()
        for label in "abc":
            server.kith("dataset", "push", "d", self.version(label), "--keep", "2")
        with server.client() as client:
            for _ in range(2):  # A repeat does not go back further.
                self.assertEqual(client.roll_back_dataset(dataset="d", request_id="r").version, 2)
        server.kith("dataset", "push", "d", self.version("big", size=200_000))
        server.stop()
        server = self.dev()
        self.assertEqual(self.states(server), {2: "kept", 3: "rolled back", 4: "live"})
        many = server.kith("dataset", "get-many", "d", "absent", *KEYS)  # Several pages.
        self.assertEqual(([row["key"] for row in many["entries"]], many["missing"]),
                         (KEYS, ["absent"]))
        kept = server.kith("dataset", "get", "d", "key1", "--at", "2")
        self.assertEqual(kept["value"], "b:key1:x")
        self.assertIn("no such key", server.fails("dataset", "get", "d", "absent"))
        self.assertIn("is live", server.fails("dataset", "drop", "d", "4"))
        server.kith("dataset", "drop", "d", "2")
        self.assertIn("no earlier version", server.fails("dataset", "rollback", "d"))
        server.kith("dataset", "drop", "d")
        self.assertIn("no such dataset", server.fails("dataset", "get", "d", "key1"))
        eventually(lambda: not list(self.dir.glob("dev/*/datasets/*")))


class FaultsTest(DatasetCase):
    def test_damage_and_a_full_disk_leave_the_old_version_serving(self):
        cluster = self.cluster("--shards", "2")
        cluster.kith("dataset", "push", "d", self.version("old"))
        new = self.version("new", size=100_000, partitions=2)
        with self.reader(cluster):
            sound = (new / "0001.data").read_bytes()
            for damaged in (sound[:-1], sound[:-1] + b"y"):
                (new / "0001.data").write_bytes(damaged)
                self.assertIn("0001.data' is damaged", cluster.fails("dataset", "push", "d", new))
            (new / "0001.data").write_bytes(sound)

            for shard in cluster.processes("shard"):
                limits = resource.prlimit(shard["pid"], resource.RLIMIT_FSIZE)
                resource.prlimit(shard["pid"], resource.RLIMIT_FSIZE, (1 << 20, limits[1]))
                self.assertIn(f"shard {shard['id']}: cannot write",
                              cluster.fails("dataset", "push", "d", new))
                resource.prlimit(shard["pid"], resource.RLIMIT_FSIZE, limits)
            self.assertEqual(self.states(cluster), {1: "live"})

            push = Push(self.enterContext(cluster.client()), self.version("small", partitions=1))
            with self.assertRaises(KithError) as refusal:
                push.send(0, push.chunk(0)[:-1] + b"y")
            self.assertEqual(refusal.exception.code, grpc.StatusCode.DATA_LOSS)
            push.send(0, push.chunk(0)[:-1])
            self.assertEqual(push.client.commit_push(push=push.id).missing_partitions, [0])
        self.assertEqual(self.serving(cluster), "old")
        self.assertEqual(cluster.kith("dataset", "push", "d", push.directory)["bytes_sent"], 1)

    def test_a_kill_at_any_step_leaves_the_old_version_serving_and_the_push_resumes(self):
        cluster = self.cluster("--shards", "3", "--managers", "2")
        client = self.enterContext(cluster.client())
        cluster.kith("dataset", "push", "d", self.version("0"))
        steps = ("begun", "half sent", "all sent", "live")
        with self.reader(cluster):
            for turn, (victim, step) in enumerate(itertools.product(("shard", "leader"), steps)):
                old, new = str(turn), str(turn + 1)
                push = Push(client, self.version(new, partitions=4))
                for partition in range(4) if step != "begun" else ():
                    end = 99 if step == "half sent" else None
                    push.send(partition, push.chunk(partition)[:end])
                if step == "live":
                    eventually(lambda: client.commit_push(push=push.id).live)
                cluster.kill(cluster.leader() if victim == "leader" else cluster.shard(turn % 3))
                self.assertEqual(self.read(client), new if step == "live" else old)
                if step != "live":
                    cluster.kith("dataset", "push", "d", push.directory)
                self.assertEqual(self.read(client), new)
                cluster.up()
                cluster.kith("settle")
                self.assertEqual(self.versions(cluster)[-1]["version"], turn + 2)

    def test_a_shard_that_was_down_catches_up_before_it_serves(self):
        cluster = self.cluster("--shards", "3")
        cluster.kith("dataset", "push", "d", self.version("old"))
        cluster.kill(cluster.shard(0))
        cluster.kith("dataset", "push", "d", self.version("new", partitions=32))
        cluster.up()
        for shard in cluster.processes("shard"):
            self.assertEqual(self.serving(cluster, shard["address"]), "new")
        cluster.kith("settle")
        cluster.kill(cluster.shard(1))
        self.assertEqual(self.serving(cluster, cluster.shard(0)["address"]), "new")

    def test_a_chunk_that_rots_on_a_shard_is_never_served_and_is_fetched_again(self):
        cluster = self.cluster("--shards", "2")
        cluster.kith("dataset", "push", "d", self.version("v", partitions=1))
        [path] = chunks_of(cluster.shard(0))
        sound = path.read_bytes()
        with path.open("r+b") as file:
            file.write(sound.replace(b"v:key", b"w:key"))
        with self.reader(cluster):
            eventually(lambda: path.read_bytes() == sound)
        cluster.stop()
        path.write_bytes(sound[:-1] + b"y")  # In a record that nobody reads.
        cluster.up()

        def mended_by_a_backup():  # Which may read the other holder's chunk instead.
            cluster.kith("backup", self.dir / f"backup-{len(list(self.dir.iterdir()))}")
            return path.read_bytes() == sound

        eventually(mended_by_a_backup)
        cluster.stop()
        path.write_bytes(sound[:100])
        cluster.up()
        self.assertEqual(self.serving(cluster), "v")
        eventually(lambda: path.read_bytes() == sound)


class ResizeTest(DatasetCase):
    def test_chunks_follow_the_shards_even_with_no_replicas(self):
        cluster = self.cluster("--shards", "2", "--replicas", "0")
        cluster.kith("dataset", "push", "d", self.version("v", partitions=64))
        abandoned = Push(self.enterContext(cluster.client()), self.version("w", partitions=16))
        for partition in range(16):
            abandoned.send(partition)
        with self.reader(cluster):
            cluster.up("--shards", "3")
            cluster.kith("settle")
            self.assertTrue(chunks_of(cluster.shard(2)))
            cluster.kith("shard", "drain", "0")
            cluster.kith("dataset", "drop", "d", "2")
            eventually(lambda: not chunks_of(cluster.shard(0)))
            cluster.kith("shard", "remove", "0")
        cluster.kill(cluster.shard(1))
        eventually(lambda: "dataset 'd' is unavailable" in str(cluster.kith("status")["warnings"]))
        self.assertIn("no shard that is up",
                      cluster.fails("dataset", "get-many", "d", *KEYS, "--timeout", "1"))

    def test_a_removed_disk_with_the_last_copy_may_come_back(self):
        cluster = self.cluster("--shards", "3")
        cluster.kith("dataset", "push", "d", self.version("v", partitions=1))
        first, second = (one for one in cluster.processes("shard") if chunks_of(one))
        for holder in (first, second):
            cluster.kill(holder)
        eventually(lambda: self.versions(cluster)[0]["copies"] == 0)
        cluster.kith("shard", "remove", first["id"])
        shutil.rmtree(second["dir"])
        cluster.up()
        eventually(lambda: self.versions(cluster)[0]["copies"] > 0)
        self.assertEqual(self.serving(cluster), "v")

    def test_a_move_of_a_damaged_last_copy_says_why_it_waits(self):
        cluster = self.cluster("--shards", "2", "--replicas", "0")
        cluster.kith("dataset", "push", "d", self.version("v", partitions=1))
        [holder] = (one for one in cluster.processes("shard") if chunks_of(one))
        with chunks_of(holder)[0].open("r+b") as file:
            file.seek(-1, 2)
            file.write(b"y")
        cluster.kith("shard", "drain", holder["id"], "--no-wait")
        eventually(lambda: "does not match" in str(cluster.kith("status")["warnings"]))

    def test_a_lost_shard_is_made_up_for_in_another_zone(self):
        cluster = self.cluster("--shards", "4", "--zones", "2")
        cluster.kith("dataset", "push", "d", self.version("v", partitions=32))
        with self.reader(cluster):
            lost = cluster.shard(0)
            cluster.kill(lost)
            shutil.rmtree(lost["dir"])
            eventually(lambda: "shard 0 is down" in cluster.kith("status")["warnings"])
            cluster.kith("shard", "remove", "0")
            cluster.kith("settle")
            self.assertEqual(self.versions(cluster)[0]["copies"], 2)
            for shard in (1, 3):
                cluster.kill(cluster.shard(shard))
            self.assertEqual(self.serving(cluster), "v")


class BatchTest(DatasetCase):
    def test_the_stages_through_sort_give_the_same_files(self):
        lines = [f"{i % 5000}\t{'word ' * (i % 40)}{i}\n" for i in range(5003)]
        lines.append("large\t" + "".join(map(str, range(180_000))) + "\n")
        kith = [BIN / "kith", "dataset"]
        mapping = ["--partitions", "5", "--compress"]
        run(*kith, "build", "-", "--out", self.dir / "built", "--value-schema", "s", *mapping,
            "--duplicates", "last", input="".join(lines))
        # Two mappers, and two reducers that get whole partitions.
        mapped = "".join(run(*kith, "map", *mapping, input="".join(part)).stdout
                         for part in (lines[3:2000], lines[:3] + lines[2000:]))
        shares = [[line for line in mapped.splitlines(True) if int(line[:4]) % 2 == share]
                  for share in (1, 0)]
        reduced = [run(*kith, "reduce", "--duplicates", "last",
                       input=run("sort", input="".join(share)).stdout).stdout for share in shares]
        seal = [*kith, "seal", "--value-schema", "s", "--out", self.dir / "staged"]
        self.assertIn("partition 0 is missing", run(*seal, input=reduced[0], status=1).stderr)
        self.assertIn("not sorted", run(*kith, "reduce", input=mapped, status=1).stderr)
        run(*seal, input="".join(reduced))
        run("diff", "-r", self.dir / "built", self.dir / "staged")

    def test_the_worked_example_prints_what_the_manual_shows(self):
        manual = (SOURCE / "docs/datasets.md").read_text()
        (self.dir / "suggest.py").write_text(re.search(r"```python\n(.*?)```", manual, re.S)[1])
        session = "".join(re.findall(r"```console\n(.*?)```", manual, re.S))
        steps = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", session, re.M)
        self.assertGreater(len(steps), 5)
        environment = self.dev().env() | {"PATH": f"{BIN}:/usr/bin:/bin"}
        for command, shown in steps:
            done = subprocess.run(["bash", "-c", command], env=environment, cwd=self.dir, text=True,
                                  capture_output=True, timeout=PATIENCE)
            self.assertEqual(done.returncode, 0, done.stderr)
            pattern = ".*".join(re.escape(part) for part in " ".join(shown.split()).split("..."))
            self.assertRegex(" ".join(done.stdout.split()), f"^{pattern}$")
