"""`kith backup` and `kith restore`."""
import itertools
import random
import shutil

from harness import BIN, Background, Case, run, seed

from kith import KithError, ObjectId


class BackupTest(Case):
    def fill(self, server):
        server.kith("import", self.graph(), "--type", "friend")
        server.kith("schema", "add-object", "photo")
        server.kith("schema", "add-association", "likes", "--inverse", "liked_by")
        server.kith("schema", "add-association", "blocks")
        server.kith("user", "add", "ann", "name=Ann")
        server.kith("post", "ann", "for few", "--audience", "1")
        photo = server.kith("object", "add", "ann", "photo", "url=x")["id"]
        server.kith("object", "update", photo, "url=y")
        server.kith("object", "update", photo, "--visible-to", "follows")
        server.kith("post", "2", "Look", "--ref", photo)
        server.kith("link", "likes", "2", photo, "--to-object", "stars=5")
        for words in (["follows", "ann", "1"], ["follows", "1", "ann"], ["follows", "ann", "ann"],
                      ["friend", "ann", "ann"], ["blocks", "ann", "3"]):
            server.kith("link", *words)
        server.kith("dataset", "push", "..", self.dataset("first", {"k": "old"}))
        server.kith("dataset", "push", "..", self.dataset("second", {"k": "new"}))

    def test_everything_comes_back_and_no_id_is_reused(self):
        source = self.dev()
        self.fill(source)
        with source.client() as client:
            for _ in range(5):  # More than a page.
                client.add_object(user="ann", type="post", fields={"text": bytes(900_000)})
        used = {source.kith("post", "ann", "soon deleted")["id"]}
        source.kith("object", "rm", *used)
        source.kith("user", "add", "gone")
        used |= {source.kith("post", "gone", "text")["id"] for _ in range(3)}
        source.kith("user", "rm", "gone")
        saved = source.kith("backup", self.dir / "backup")
        self.assertIn("not empty", source.fails("backup", self.dir / "backup"))

        target = self.dev("--shards", "3", "--replicas", "2", name="target")
        restored = target.kith("restore", self.dir / "backup")
        for key in ("users", "objects", "associations", "datasets"):
            self.assertEqual(restored[key], saved[key])
        self.assertEqual(target.export(), source.export())
        self.assertEqual(target.kith("verify")["problems"], [])
        self.assertEqual(target.kith("dataset", "get", "..", "k"),
                         {"value": "new", "version": 2, "value_schema": ""})
        target.kith("user", "add", "gone")
        for user in ("ann", "gone"):
            self.assertNotIn(target.kith("post", user, "new")["id"], used)
        target.kith("unlink", "follows", "ann", "1")
        self.assertEqual(target.kith("count", "followed_by", "1")["count"], 0)
        self.assertIn("not empty", target.fails("restore", self.dir / "backup"))

    def test_a_backup_under_writes_and_moves_verifies_clean_on_other_shards(self):
        source = self.cluster("--shards", "3")
        source.kith("import", self.graph(2000), "--type", "friend")
        source.kith("schema", "add-association", "likes", "--inverse", "liked_by")
        client = self.enterContext(source.client())
        users = list(client.iter_users(limit=5000))
        chance = random.Random(seed())
        posts = []
        numbers = itertools.count()

        def write():
            one, other = (ObjectId(user=user) for user in chance.sample(users, 2))
            post = client.add_object(user=one.user, type="post").id
            client.add_association(id1=other, type="likes", id2=post)
            posts.append((other, post))
            client.add_association(id1=one, type="friend", id2=other)
            brief = client.add_object(user=one.user, type="post").id
            client.add_association(id1=other, type="likes", id2=brief)
            client.delete_object(id=brief)
            if chance.random() < 0.5:
                client.delete_association(id1=other, type="friend", id2=one)

        def come_and_go():
            name = f"{chance.choice('05z')}-visitor-{next(numbers)}"
            for user in chance.sample(users, 5):
                client.add_association(id1=ObjectId(user=name), type="friend",
                                       id2=ObjectId(user=user), create_missing_users=True)
            client.delete_user(user=name)

        def move():
            client.move_user(user=chance.choice(users), shard=chance.randrange(3))

        with Background(write), Background(come_and_go), Background(move):
            source.kith("backup", self.dir / "warm-up")
            acknowledged = list(posts)
            source.kith("backup", self.dir / "backup")

        target = self.dev("--shards", "5", "--replicas", "2")
        target.kith("restore", self.dir / "backup")
        self.assertEqual(target.kith("verify")["problems"], [])
        with target.client() as restored:
            for fan, post in acknowledged:
                fans = restored.list_associations(id1=post, type="liked_by").associations
                self.assertEqual([edge.id2 for edge in fans], [fan])

    def test_a_damaged_backup_is_refused_before_anything_is_written(self):
        source = self.dev()
        self.fill(source)
        backup = self.dir / "backup"
        source.kith("backup", backup)
        target = self.dev(name="target")
        schema = target.kith("schema")
        data = max((backup / "dataset-0").glob("*.data"), key=lambda path: path.stat().st_size)
        for path in (backup / "manifest.json", backup / "graph", data,
                     backup / "dataset-0/manifest.json"):
            sound = path.read_bytes()
            middle = len(sound) // 2
            for damaged in (sound[:middle], sound + b"x", None,
                            sound[:middle] + bytes([sound[middle] ^ 1]) + sound[middle + 1:]):
                path.unlink() if damaged is None else path.write_bytes(damaged)
                self.assertIn(path.name, target.fails("restore", backup))
            path.write_bytes(sound)
        self.assertEqual(target.kith("schema"), schema)
        self.assertEqual(target.kith("status")["users"], 0)
        self.assertEqual(target.kith("dataset", "list")["datasets"], [])
        run(BIN / "kith", "restore", backup, "--dry-run")

    def test_it_waits_for_a_deletion_that_has_begun(self):
        cluster = self.cluster("--shards", "2", "--replicas", "0")
        cluster.kith("user", "add", "ann")
        cluster.kill(cluster.shard(cluster.kith("where", "ann")["master"]))
        cluster.fails("user", "rm", "ann", "--timeout", "1")
        self.assertIn("deletion of user 'ann'",
                      cluster.fails("backup", self.dir / "backup", "--timeout", "1"))

    def test_an_empty_cluster_has_a_backup_and_an_unavailable_user_has_none(self):
        cluster = self.cluster("--shards", "2", "--replicas", "0")
        cluster.kith("backup", self.dir / "backup")
        self.assertEqual(cluster.kith("restore", self.dir / "backup")["users"], 0)
        shutil.rmtree(self.dir / "backup")

        cluster.kith("user", "add", "ann")
        cluster.kill(cluster.shard(cluster.kith("where", "ann")["master"]))
        with cluster.client(timeout=1) as client, self.assertRaises(KithError):
            client.feed(user="ann")
        self.assertIn("user 'ann'", cluster.fails("backup", self.dir / "backup", "--timeout", "1"))
        self.assertFalse((self.dir / "backup").exists())
