"""What a real PostgreSQL writes of a table of follows is imported right, or refused."""
import random
import re
import subprocess

from harness import BIN, PATIENCE, run, seed
from postgres import PostgresCase

TABLE = """create table follows (id bigserial primary key, follower_id bigint, leader_id bigint,
                                 created_at timestamptz, updated_at timestamptz)"""


class PostgresOutput(PostgresCase):
    def fill(self):
        """Returns the rows that have both users, as `kith export` writes them."""
        chance = random.Random(seed())
        pairs = [(a, b) for a in range(1, 21) for b in range(1, 21) if a != b]
        rows = chance.sample(pairs, 70) + [("null", 3), (4, "null")]
        chance.shuffle(rows)
        values = ", ".join(f"({a}, {b}, to_timestamp({1700000000 + n}), now())"
                           for n, (a, b) in enumerate(rows))
        self.psql(f"""{TABLE};
            insert into follows (follower_id, leader_id, created_at, updated_at) values {values};
            delete from follows where id % 7 = 0 and follower_id + leader_id is not null;
            update follows set updated_at = null where id % 11 = 0""")
        return sorted(f"{a}\t{b}\t{1700000000 + n}000" for n, (a, b) in enumerate(rows)
                      if (n + 1) % 7 and "null" not in (a, b))

    def test_every_form_is_read_right_or_refused_with_a_right_flag(self):
        self.start_postgres()
        expected = self.fill()
        select = "select * from follows"
        forms = {"header": (r"\copy follows to stdout csv header",), "aligned": (select,),
                 "unaligned": (select, "-A"), "bordered": (select, "-P", "border=2"),
                 "nulls": (select, "-P", "null=NULL"), "copy": ("copy follows to stdout",),
                 "csv": ("copy follows to stdout csv",), "tuples": (select, "-t")}
        for name, form in forms.items():
            with self.subTest(name):
                server = self.dev(name=name)
                text = self.psql(*form)

                def attempt(*flags):
                    command = [BIN / "kith", "import", "-", "--type", "follows", *flags]
                    return subprocess.run(command, input=text, capture_output=True, text=True,
                                          env=server.env(), timeout=PATIENCE).stderr

                said = attempt()
                if name in ("copy", "csv", "tuples"):
                    self.assertEqual(server.kith("user", "list")["users"], [])
                    said = attempt("--columns", re.search(r"--columns (\d,\d)", said)[1],
                                   "--time-column", "4")
                self.assertIn("rejected 2 of", said)
                edges = run(BIN / "kith", "export", "--type", "follows", env=server.env()).stdout
                self.assertEqual(sorted(edges.splitlines()), expected)
                server.stop()
