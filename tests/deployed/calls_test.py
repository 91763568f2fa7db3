"""The table of calls: what is generated from it is current, and a faulty entry is refused."""
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

from harness import SOURCE

COUNT_RULES = """returns (CountObjectsResponse) {
    option (rules) = {right: READ served_by: MASTER subject: "user"};"""


def generate(root, *arguments):
    return subprocess.run([sys.executable, "-B", SOURCE / "tools/calls/generate.py", "--root", root,
                           *arguments], capture_output=True, text=True, check=False)


class TableTest(unittest.TestCase):
    def changed(self, file, old, new):
        root = Path(self.enterContext(tempfile.TemporaryDirectory()))
        shutil.copytree(SOURCE / "proto", root / "proto")
        self.assertEqual(generate(root, "update").stderr, "")
        path = root / "proto/kith/v1" / file
        self.assertIn(old, path.read_text())
        path.write_text(path.read_text().replace(old, new))
        return root

    def with_rules(self, rules):
        return self.changed("graph.proto", COUNT_RULES,
                            f"returns (CountObjectsResponse) {{ option (rules) = {{{rules}}};")

    def assert_refused(self, root, words):
        done = generate(root, "check")
        self.assertNotEqual(done.returncode, 0)
        self.assertIn(words, done.stderr)

    def test_the_manual_and_the_python_methods_are_current(self):
        done = generate(SOURCE, "check")
        self.assertEqual((done.returncode, done.stderr), (0, ""))

    def test_everything_follows_a_change_of_the_rules(self):
        root = self.with_rules("right: ADMIN served_by: LEADER")
        self.assert_refused(root, "docs/calls.md is out of date")
        generate(root, "update")
        self.assertRegex((root / "docs/calls.md").read_text(), "`CountObjects`.*admin.*leader")
        generate(root, "cpp", root)
        handlers = (root / "calls/handlers.h").read_text()
        self.assertIn("const LeaderCall&, const v1::CountObjectsRequest&", handlers)
        self.assertNotIn("const Query&, const v1::CountObjectsRequest&", handlers)

    def test_faulty_rules_are_refused(self):
        for rules, words in [
            ("served_by: LEADER", "CountObjects needs `option (rules)`"),
            ('right: READ served_by: MASTER subject: "nobody"', "needs a subject"),
            ("right: READ served_by: LEADER writes: true", "cannot take the right READ"),
            ('right: WRITE served_by: MASTER subject: "user" writes: true', "needs a request_id"),
            ("right: WRITE served_by: LEADER writes: true batch: true", "WriteBatchRequest.Write"),
            ('right: READ served_by: LEADER iterator: "all" rows: "none"', "needs a cursor"),
        ]:
            with self.subTest(rules):
                self.assert_refused(self.with_rules(rules), words)

    def test_a_call_that_the_stream_cannot_carry_is_refused(self):
        root = self.changed("stream.proto", "FeedResponse feed = 18;", "")
        self.assert_refused(root, "Feed needs a case")
