"""What a backup, an export and a restore make of a cluster that goes on changing."""
import json

from harness import BIN, Case, run
from processes import Proxy

from kith import ObjectId
from kith.v1 import graph_pb2, stream_pb2


def item_of(object_id):
    return int(object_id.rpartition("/")[2])


class ItemNumbersTest(Case):
    def test_no_two_clusters_from_one_backup_hand_out_the_same_id(self):
        ids = []

        def post(server, user):
            ids.extend(server.kith("post", user, "text")["id"] for _ in range(3))

        def go_on(server):
            post(server, "ann")
            for _ in range(2):
                server.kith("user", "add", "late")
                post(server, "late")
                server.kith("user", "rm", "late")

        def restored(backup, name):
            server = self.dev("--shards", "2", name=name)
            server.kith("restore", self.dir / backup)
            return server

        original = self.dev("--shards", "2")
        original.kith("user", "add", "ann")
        post(original, "ann")
        original.kith("backup", self.dir / "first")
        go_on(original)
        child, sibling = restored("first", "child"), restored("first", "sibling")
        child.kith("backup", self.dir / "second")
        for server in (child, sibling, restored("second", "grandchild")):
            go_on(server)
        self.assertEqual(len(set(ids)), 39)
        self.assertLess(max(map(item_of, ids)), 2**53)

    def test_one_huge_imported_number_does_not_raise_the_others(self):
        original = self.dev("--shards", "2")
        record = {"kind": "object", "user": "ann", "item": 2**53 - 1000, "type": "post"}
        original.kith("import", "-", input=json.dumps(record) + "\n")
        original.kith("user", "add", "bob")
        original.kith("backup", self.dir / "backup")
        lost = original.kith("post", "ann", "text")["id"]
        target = self.dev("--shards", "2", name="target")
        target.kith("restore", self.dir / "backup")
        self.assertTrue(item_of(lost) < item_of(target.kith("post", "ann", "text")["id"]) < 2**53)
        self.assertLess(item_of(target.kith("post", "bob", "text")["id"]), 2**52)


class PagesTest(Case):
    def setUp(self):
        super().setUp()
        self.source = self.dev("--shards", "2")
        self.client = self.enterContext(self.source.client())
        self.client.add_user(user="stays")

    def add_with_posts(self, user, posts):
        self.client.add_user(user=user)
        for _ in range(posts):
            self.client.add_object(user=user, type="post", fields={"text": b"x" * 900_000})

    def between_pages(self, action):
        """An address of the source, at which `action` precedes the first call for a later page."""
        pending = [action]

        def meddle(method, message):
            for call in stream_pb2.CallBatch.FromString(message).calls:
                request = call.request
                if pending and (request.scan_user.cursor or request.list_associations.cursor):
                    pending.pop()()
        self.addCleanup(lambda: self.assertEqual(pending, []))
        return Proxy(self, self.source.address, meddle).address

    def test_a_user_that_is_deleted_or_made_again_is_left_out_whole(self):
        def delete():
            self.client.delete_user(user="big")

        def make_again():
            delete()
            self.add_with_posts("big", 1)

        for action in (delete, make_again):
            self.add_with_posts("big", 5)
            backup = self.dir / action.__name__
            run(BIN / "kith", "backup", backup, "--addr", self.between_pages(action))
            saved = self.source.kith("restore", backup, "--dry-run")
            self.assertEqual((saved["users"], saved["objects"]), (1, 0))

        delete()
        self.add_with_posts("big", 5)
        exported = run(BIN / "kith", "export", "--addr", self.between_pages(make_again)).stdout
        self.assertEqual((exported.count('"stays"'), exported.count('"big"')), (1, 0))

    def test_so_is_its_list(self):
        def follow(users):
            for result in self.client.stream(graph_pb2.AddAssociationRequest(
                    id1=ObjectId(user="big"), type="follows", id2=ObjectId(user=user),
                    fields={"note": bytes(60_000)}, create_missing_users=True) for user in users):
                self.assertNotIsInstance(result, Exception)

        def make_again():
            self.client.delete_user(user="big")
            follow(["stays"])

        follow(map(str, range(60)))
        address = self.between_pages(make_again)
        self.assertEqual(run(BIN / "kith", "export", "--type", "follows", "--addr", address).stdout,
                         "")

    def test_a_user_too_large_to_hold_in_memory_is_saved_whole(self):
        self.add_with_posts("big", 45)
        self.source.kith("backup", self.dir / "backup")
        self.assertEqual(self.source.kith("restore", self.dir / "backup", "--dry-run")["objects"],
                         45)
