"""A cluster that a release has stored opens whole, with its cursors.

Run with the argument NAME, it stores a cluster as compatibility/NAME.
"""
import json
import re
import socket
import sys
import tarfile
import tempfile
from pathlib import Path

from compatibility_test import STORE, without_logs
from google.protobuf import json_format
from harness import Case, Cluster, eventually, run
from processes import free_port

PAGED_CALLS = [
    ("feed", {"user": "ann", "limit": 3}),
    ("list_objects", {"user": "bob", "type": "post", "limit": 3}),
    ("list_associations", {"id1": {"user": "bob"}, "type": "followed_by", "limit": 1}),
    ("list_neighbours", {"user": "bob", "limit": 1}),
    ("scan_user", {"user": "bob", "limit": 3}),
    ("scan_user", {"user": "bob", "limit": 11}),
    ("scan_user", {"user": "bob", "limit": 11, "by_ends": True}),
]


def second_pages(client, cursors):
    """With the fields that the first release had."""
    pages = [getattr(client, call)(**fields, cursor=cursor, critical=True)
             for (call, fields), cursor in zip(PAGED_CALLS, cursors, strict=True)]
    return [{key: value for key, value in json_format.MessageToDict(page).items()
             if key != "deleted"} for page in pages]


def fill(cluster):
    """Returns what a later release must find."""
    cluster.kith("import", "-", "--type", "friend",
                 input="ann,bob\nbob,cat\ncat,dan\ndan,eve\neve,fay\nfay,ann\n")
    cluster.kith("schema", "add-association", "likes", "--inverse", "liked_by")
    for number in range(8):
        cluster.kith("post", "bob", f"Post {number} " * (700 if number == 1 else 1))
    for user in ("dan", "eve", "fay"):
        cluster.kith("link", "follows", user, "bob")
        cluster.kith("link", "likes", user, "bob/1", "--to-object")
    with cluster.client() as client:
        client.increment_field(id={"user": "bob", "item": 1}, field="views", delta=1,
                               request_id="once")
        cluster.kith("settle")
        cursors = [getattr(client, call)(**fields).cursor for call, fields in PAGED_CALLS]
        assert all(cursors)
        return {"export": cluster.export(), "cursors": cursors,
                "pages": second_pages(client, cursors)}


def store_cluster(fixture):
    fixture.mkdir()
    with tempfile.TemporaryDirectory() as temporary:
        cluster = Cluster(Path(temporary) / "cluster")
        cluster.up("--shards", "3", "--replicas", "1")
        try:
            (fixture / "expected.json").write_text(json.dumps(fill(cluster), indent=1) + "\n")
        finally:
            cluster.stop()
        for log in [*cluster.directory.glob("*.log"), *cluster.directory.glob("*.out")]:
            log.unlink()
        with tarfile.open(fixture / "cluster.tar.xz", "w:xz") as archive:
            archive.add(cluster.directory, "cluster", filter=without_logs)


def port_or_another(match):
    try:
        socket.create_server(("127.0.0.1", int(match[0]))).close()
        return match[0]
    except OSError:
        return str(free_port(2))


class UpgradeTest(Case):
    def test_each_stored_cluster_opens_whole(self):
        archives = sorted(STORE.glob("*/cluster.tar.xz"))
        self.assertTrue(archives)
        for archive in archives:
            work = self.dir / archive.parent.name
            work.mkdir()
            run("tar", "-xf", archive, "-C", work)
            cluster = Cluster(work / "cluster")
            processes = cluster.directory / "cluster"
            processes.write_text(
                re.sub(r"(?<=127\.0\.0\.1:)[1-9]\d*", port_or_another, processes.read_text()))
            cluster.up()
            try:
                self.check(cluster, json.loads((archive.parent / "expected.json").read_text()))
            finally:
                cluster.stop()

    def check(self, cluster, expected):
        with cluster.client() as client:
            eventually(lambda: client.get_status().healthy)
            cluster.kith("settle")
            self.assertEqual(second_pages(client, expected["cursors"]), expected["pages"])
        self.assertEqual(cluster.export(), expected["export"])
        self.assertEqual(cluster.kith("verify")["problems"], [])
        self.assertEqual(cluster.kith("post", "bob", "Again")["id"], "bob/9")


if __name__ == "__main__":
    store_cluster(STORE / sys.argv[1])
