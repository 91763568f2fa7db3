"""What a release has stored or promised must keep working. docs/testing.md says how to add to it.

Run with the argument `api` it rewrites compatibility/api.txt, and with `fixture NAME` it stores
what this build writes as compatibility/NAME.
"""
import sys
import tarfile
import tempfile
from pathlib import Path

from google.protobuf import descriptor_pb2
from harness import BIN, Case, Dev, run

from kith.v1 import admin_pb2, dataset_pb2, graph_pb2, stream_pb2, types_pb2

STORE = Path(__file__).parent / "compatibility"
Field = descriptor_pb2.FieldDescriptorProto


def describe_message(message, above):
    name = f"{above}.{message.name}"
    yield f"message {name}"
    for field in message.field:
        kind = field.type_name or Field.Type.Name(field.type)
        oneof = message.oneof_decl[field.oneof_index].name if field.HasField("oneof_index") else "-"
        label = Field.Label.Name(field.label)
        yield f"field {name}.{field.name} {field.number} {label} {kind} {oneof}"
    for nested in message.nested_type:
        yield from describe_message(nested, name)
    yield from describe_enums(message, name)


def describe_enums(holder, name):
    for enum in holder.enum_type:
        yield from (f"value {name}.{enum.name}.{one.name} {one.number}" for one in enum.value)


def describe_api():
    """A line for each thing that a program may rely on."""
    for module in (types_pb2, graph_pb2, admin_pb2, dataset_pb2, stream_pb2):
        file = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        yield from describe_enums(file, file.package)
        for message in file.message_type:
            yield f"file {file.name} {message.name}"
            yield from describe_message(message, file.package)
        for service in file.service:
            for method in service.method:
                yield (f"rpc {service.name}.{method.name} {method.input_type} {method.output_type} "
                       f"{method.client_streaming} {method.server_streaming}")


def without_logs(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return None if Path(member.name).name.startswith("LOG") else member


def store_fixture(fixture):
    fixture.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        server = Dev(work / "dev", "--shards", "2", "--replicas", "1")
        server.kith("import", "-", "--type", "friend", input="ann,bob\nbob,cat\ncat,007\n")
        server.kith("schema", "add-association", "likes", "--inverse", "liked_by")
        server.kith("user", "update", "ann", "name=Ann")
        post = server.kith("post", "bob", "Hello", "--audience", "ann")["id"]
        server.stop()  # So that some rows are in tables, and some only in the log.
        server = Dev(work / "dev")
        server.kith("link", "likes", "ann", post, "--to-object", "stars=5")
        server.kith("link", "follows", "ann", "007")
        server.kith("schema", "add-association", "blocks", "--inverse", "blocked_by",
                    "--excludes", "follows")
        server.kith("schema", "add-object", "notice", "--keep-newest", "5", "--private")
        server.kith("link", "blocks", "007", "cat", "--expires", "2999-01-01")
        own = server.kith("post", "cat", "Mine", "--item", 2**64 - 1, "--name", "post/1",
                          "--tag", "hashtag/cats", "--expires", "2999-01-01")["id"]
        server.kith("deliver", "cat", "007", "notice", "--goes-with", own, "--ref", own)
        server.kith("object", "rm", server.kith("post", "cat", "Gone", "--item", 7)["id"])
        server.kith("dataset", "build", "-", "--out", work / "dataset", "--partitions", "2",
                    "--compress", input=f"ann\tcat\nbob\t{'007 ' * 50}\n")
        server.kith("dataset", "push", "d", work / "dataset")
        server.kith("settle")
        server.kith("backup", work / "backup")
        (fixture / "export.jsonl").write_text("\n".join(server.export()) + "\n")
        server.stop()

        with tarfile.open(fixture / "files.tar.xz", "w:xz") as archive:
            for name in ("dev", "backup", "dataset"):
                archive.add(work / name, name, filter=without_logs)


def feed_texts(server, user):
    with server.client() as client:
        feed = client.feed(user=user, critical=True)
    return [post.fields["text"].decode() for post in feed.items]


class CompatibilityTest(Case):
    def test_the_api_has_only_grown(self):
        promised = set((STORE / "api.txt").read_text().splitlines())
        present = set(describe_api())
        self.assertEqual(promised - present, set(), "these were released, and cannot change")
        self.assertEqual(present - promised, set(), "these are new: rewrite api.txt")

    def test_what_each_format_stored_opens_whole(self):
        fixtures = [path.parent for path in STORE.glob("*/files.tar.xz")]
        self.assertTrue(fixtures)
        for fixture in fixtures:
            work = self.dir / fixture.name
            work.mkdir()
            run("tar", "-xf", fixture / "files.tar.xz", "-C", work)
            restored = self.dev(name=work / "restored")
            restored.kith("restore", work / "backup")
            exported = (fixture / "export.jsonl").read_text().splitlines()
            for server in (self.dev(name=work / "dev"), restored):
                self.assertEqual(server.export(), exported)
                self.assertEqual(server.kith("verify")["problems"], [])
                self.assertEqual(server.kith("dataset", "get", "d", "bob")["value"], "007 " * 50)
                again = server.kith("post", "bob", "Again")["id"]
                self.assertRegex(again, r"^bob/\d{16}$" if server is restored else "^bob/2$")
                server.kith("dataset", "push", "again", work / "dataset")
                self.assertEqual(server.kith("dataset", "get", "again", "ann")["value"], "cat")
                self.assertIn("Hello", feed_texts(server, "ann"))
                server.kith("user", "rm", "ann")
                server.kith("link", "friend", "ann", "bob", "--create-users")
                self.assertEqual(feed_texts(server, "ann"), ["Again"])

    def test_a_newer_backup_is_refused(self):
        newer = STORE / "newer-backup.json"
        (self.dir / "manifest.json").write_bytes(newer.read_bytes())
        self.assertIn("has format 999", run(BIN / "kith", "restore", self.dir, status=1).stderr)


if __name__ == "__main__":
    if sys.argv[1] == "api":
        gone = set((STORE / "api.txt").read_text().splitlines()) - set(describe_api())
        assert not gone, gone
        (STORE / "api.txt").write_text("".join(f"{line}\n" for line in describe_api()))
    else:
        store_fixture(STORE / sys.argv[2])
