"""The application of examples/social does all that it says, and shows what PostgreSQL would."""
import json
import random
import shutil
import sys
import time

import kith
from harness import BIN, SOURCE, Case, run, seed
from postgres import PostgresCase

EXAMPLE = SOURCE / "examples" / "social"
sys.path.append(str(EXAMPLE))
import social  # noqa: E402


class Counting:
    """Stands for a client, and counts its calls."""

    def __init__(self, client):
        self.client = client
        self.calls = 0

    def __getattr__(self, name):
        self.calls += 1
        return getattr(self.client, name)


class Application(Case):
    def setUp(self):
        super().setUp()
        self.server = self.dev("--shards", "4", "--replicas", "1", certs=self.certs())
        self.server.kith("import", EXAMPLE / "schema.jsonl")
        self.client = Counting(self.enterContext(self.server.client()))
        self.ann, self.bob, self.cat = self.join("Ann"), self.join("bob"), self.join("cat", True)

    def join(self, handle, is_private=False):
        account = self.act(social.sign_up, self.client, handle, handle.title(), is_private)
        return social.Session(self.client, account)

    def act(self, action, *arguments):
        self.client.calls = 0
        result = action(*arguments)
        self.assertEqual(self.client.calls, 1)
        self.server.kith("settle")  # Replicas may be milliseconds behind.
        return result

    def see(self, page, *arguments):
        self.client.calls = 0
        result = page(*arguments)
        self.assertIn(self.client.calls, (1, 2))
        return result

    def texts(self, page, *arguments):
        return [post.text for post in self.see(page, *arguments)]

    def kinds(self, session):
        return [(one.kind, one.sender.handle) for one in self.see(session.notifications)]

    def refused(self, reason, action, *arguments):
        before = self.server.export()
        with self.assertRaises(kith.KithError) as caught:
            action(*arguments)
        self.assertEqual(caught.exception.reason, reason)
        self.assertEqual(self.server.export(), before)

    def test_handles(self):
        self.refused(kith.Error.NAME_TAKEN, social.sign_up, self.client, "ANN", "Another")
        self.refused(kith.Error.NAME_TAKEN, self.bob.rename, "ann")
        self.act(self.ann.rename, "annie")
        self.assertIsNone(self.see(self.bob.profile, "ann"))
        self.assertEqual(self.see(self.bob.profile, "Annie").account, self.ann.account)
        self.act(self.bob.rename, "ann")
        self.assertEqual(self.server.kith("name", "get", "handle/ann")["user"], self.bob.user)
        self.assertEqual(self.server.kith("status")["users"], 3)

    def test_private_accounts(self):
        self.act(self.cat.post, "Secret #cats")
        self.act(self.ann.follow, self.cat.account)
        profile = self.see(self.ann.profile, "cat")
        self.assertEqual((profile.is_asked, profile.is_followed, profile.posts), (True, False, []))
        self.assertEqual(self.see(self.cat.requests), [self.ann.account])
        self.act(self.cat.approve, self.ann.account)
        self.assertEqual(self.see(self.cat.requests), [])
        self.assertEqual(self.texts(self.ann.home), ["Secret #cats"])
        self.assertEqual(self.texts(self.ann.hashtag, "Cats"), ["Secret #cats"])
        self.assertEqual(self.texts(self.bob.hashtag, "cats"), [])
        self.act(self.ann.unfollow, self.cat.account)
        self.assertEqual(self.texts(self.ann.hashtag, "cats"), [])

    def test_reactions_and_their_notifications(self):
        item = self.act(self.ann.post, "Hello")
        self.act(self.bob.follow, self.ann.account)
        [post] = self.see(self.bob.home)
        self.assertEqual(post.id, item)
        self.act(self.bob.like, post)
        self.refused(kith.Error.PRECONDITION_NOT_MET, self.bob.like, post)
        self.act(self.ann.mark_read)
        self.act(self.bob.repost, post)
        self.act(self.bob.post, "Hi", post)
        reply, repost, post = self.see(self.bob.home)
        self.assertEqual((post.likes, post.reposts, post.replies, post.is_liked), (1, 1, 1, True))
        self.assertEqual((repost.repost_of, self.see(self.ann.replies, post)), (post, [reply]))
        self.assertEqual([kind for kind, _ in self.kinds(self.ann)],
                         ["reply_to", "reposts", "likes", "follows"])
        self.assertEqual(self.see(self.ann.unread), 2)
        self.act(self.bob.delete_post, reply)
        self.assertEqual(self.see(self.ann.unread), 1)
        self.assertEqual(self.see(self.ann.home)[0].replies, 0)

    def test_blocks_and_mutes(self):
        for one, other in ((self.ann, self.bob), (self.bob, self.ann), (self.cat, self.ann)):
            self.act(one.follow, other.account)
        self.act(self.ann.post, "Hello")
        [post] = self.see(self.bob.home)
        self.act(self.cat.mute, self.ann.account)
        self.assertEqual(self.see(self.cat.home), [])
        self.act(self.ann.block, self.bob.account)
        self.assertEqual((self.see(self.bob.home), self.see(self.bob.profile, "ann")), ([], None))
        self.assertEqual(self.kinds(self.ann), [("follows", "cat")])
        profile = self.see(self.ann.profile, "ann")
        self.assertEqual((profile.followers, profile.following), (1, 0))
        self.refused(kith.Error.EXCLUDED, self.bob.follow, self.ann.account)
        self.refused(kith.Error.PRECONDITION_NOT_MET, self.bob.post, "Hey", post)

    def test_stories(self):
        self.act(self.bob.follow, self.ann.account)
        self.act(self.ann.add_story, "Brief", 500)
        self.act(self.ann.add_story, "All day")
        time.sleep(0.5)
        self.assertEqual(self.texts(self.bob.stories), ["All day"])

    def test_nothing_is_left_of_a_deleted_account(self):
        self.act(self.ann.post, "Hello #all")
        before = self.server.export()
        dan = self.join("dandelion")
        self.act(dan.post, "dandelion #all")
        own, post = self.see(dan.hashtag, "all")
        for action, *arguments in ((dan.follow, self.ann.account), (dan.follow, self.cat.account),
                                   (self.ann.follow, dan.account), (dan.like, post),
                                   (dan.repost, post), (dan.post, "dandelion", post),
                                   (self.ann.like, own), (self.ann.repost, own),
                                   (dan.add_story, "dandelion"), (self.bob.mute, dan.account),
                                   (self.cat.block, dan.account)):
            self.act(action, *arguments)
        taken = run(BIN / "kith", "export", "--user", dan.user, env=self.server.env("read")).stdout
        self.assertEqual({json.loads(line)["kind"] for line in taken.splitlines()},
                         {"object_type", "association_type", "user", "object", "association",
                          "name", "tag"})
        self.act(dan.delete_account)
        self.assertEqual(self.server.export(), before)
        self.assertEqual(self.texts(self.bob.hashtag, "all"), ["Hello #all"])
        self.join("dandelion")
        self.server.kith("verify")


# What `me` may see, as PostgreSQL would render it.
VIEWS = """
create view accounts_json as
  select id, json_build_array(id::text, handle, name, is_private) as json from users;
create view hidden as
  select user_id as me, other_id as other from mutes union select user_id, other_id from blocks
  union select other_id, user_id from blocks;
create view readable as select me.id as me, other.id as author_id from users me, users other
  where (me.id, other.id) not in (table hidden) and (me.id = other.id or not other.is_private
    or (me.id, other.id) in (select user_id, other_id from follows));
create view in_feed as select * from readable
  where me = author_id or (me, author_id) in (select user_id, other_id from follows);
create view plain as select me, p.*, jsonb_build_array(p.id, a.json, coalesce(body, ''),
    (select count(*) from likes where post_id = p.id),
    (select count(*) from posts where repost_of = p.id),
    (select count(*) from posts where reply_to = p.id),
    exists (select from likes where post_id = p.id and user_id = me)) as json
  from posts p join readable using (author_id) join accounts_json a on a.id = author_id;
create table shown as select p.me, p.id, p.author_id, p.reply_to, p.repost_of, p.created_at,
    p.json || jsonb_build_array(r.json || '[null]') as json
  from plain p left join plain r on r.id = p.repost_of and r.me = p.me
  where p.repost_of is null or r.id is not null;
"""
PAGES = {
    "home": """select json, created_at from (
                 select distinct on (coalesce(-repost_of, id)) * from shown
                 join in_feed using (me, author_id) where me = u.id
                 order by coalesce(-repost_of, id), created_at desc) once""",
    "profile": "select json, created_at from shown where me = u.id and author_id = 1",
    "hashtag": """select json, created_at from shown join post_tags on post_id = id
                  where me = u.id and tag = 'cats'""",
    "replies": "select json, created_at from shown where me = u.id and reply_to = 1",
    "stories": """select to_json(body) as json, created_at from stories join in_feed
                  using (author_id) where me = u.id and expires_at > now()""",
    "requests": """select json, created_at from asks join accounts_json on id = user_id
                   where other_id = u.id and (u.id, user_id) not in (table hidden)""",
    "notifications": """select json_build_array(kind, json) as json, created_at
                        from notifications join accounts_json a on a.id = sender_id
                        where user_id = u.id and (u.id, sender_id) not in (table hidden)""",
}
UNREAD = """select count(*) from notifications where user_id = u.id
            and created_at > coalesce(u.seen_at, '-infinity')
            and (u.id, sender_id) not in (table hidden)"""
USERS = 25
TEXTS = ["plain", "  blanks  ", "a, \"quoted\" 'one'", "two\nlines\r\nand \\N", "\\.",
         "žluť 🐈", "NULL"]


def as_json(value):
    """The form that a row has in PAGES."""
    if isinstance(value, list):
        return [as_json(one) for one in value]
    return [as_json(one) for one in vars(value).values()] if hasattr(value, "__dict__") else value


class FromPostgres(PostgresCase):
    def fill(self):
        chance = random.Random(seed())
        millis = iter(chance.sample(range(10**9), 10_000))
        statements = []

        def insert(table, *values):
            texts = ["null" if one is None else f"$text${one}$text$" for one in values]
            statements.append(f"insert into {table} values ({', '.join(texts)});")

        def moment():
            second, rest = divmod(1_700_000_000_000 + next(millis), 1000)
            return time.strftime(f"%Y-%m-%d %H:%M:%S.{rest:03}+00", time.gmtime(second))

        users = range(1, USERS + 1)
        for user in users:
            insert("users", user, f"User{user}", chance.choice(TEXTS), user % 4 == 0,
                   moment() if user % 3 else None, moment())
        pairs = [(a, b) for a in users for b in users if a != b]
        # Everybody may see user 1 and its first post, whose pages are compared.
        blocks = chance.sample([pair for pair in pairs if 1 not in pair], 12)
        free = [pair for pair in pairs if pair not in blocks and pair[::-1] not in blocks]
        edges = chance.sample(free, 200)
        for table, rows in (("blocks", blocks), ("follows", edges[:160]), ("asks", edges[160:]),
                            ("mutes", chance.sample([pair for pair in pairs if pair[1] != 1], 20))):
            for pair in rows:
                insert(table, *pair, moment())
        originals = [1]
        insert("posts", 1, 1, "First", None, None, moment())
        for post in range(2, 400):
            post += chance.choice([0, 2**62])
            if chance.random() < 0.2:
                insert("posts", post, chance.choice(users), None, None, chance.choice(originals),
                       moment())
                continue
            insert("posts", post, chance.choice(users), chance.choice(TEXTS),
                   chance.choice([None, None, None, None, 1, chance.choice(originals)]), None,
                   moment())
            originals.append(post)
            for tag in chance.sample(["cats", "dogs", "ünï"], chance.randrange(3)):
                insert("post_tags", post, tag)
        for like in chance.sample([(user, post) for user in users for post in originals], 900):
            insert("likes", *like, moment())
        for number in range(1, 300):
            insert("notifications", number, *chance.choice(pairs), "likes", moment())
            if number < 60:
                insert("stories", number, chance.choice(users), f"Story {number}", moment(),
                       chance.choice(["2001-01-01", "2201-01-01"]))
        self.psql((EXAMPLE / "postgres/tables.sql").read_text() + "\n".join(statements) + VIEWS)

    def expected_pages(self):
        pages = ", ".join(f"""'{name}', (select coalesce(json_agg(json), '[]') from (
            select * from ({query}) page order by created_at desc
            limit {100 if name == 'replies' else 20}) rows)""" for name, query in PAGES.items())
        return json.loads(self.psql(f"""select json_object_agg(u.id, json_build_object({pages},
            'unread', ({UNREAD}))) from users u""", "-tA"))

    def pages_in(self, server):
        pages = {}
        with server.client() as client:
            for user in map(str, range(1, USERS + 1)):
                account = social.account_of(client.get_object(id={"user": user}).object)
                me = social.Session(client, account)
                first = social.Post(1, me.profile("user1").account, "", 0, 0, 0, False, None)
                pages[user] = {
                    "home": as_json(me.home()), "profile": as_json(me.profile("user1").posts),
                    "hashtag": as_json(me.hashtag("cats")), "replies": as_json(me.replies(first)),
                    "stories": [story.text for story in me.stories()],
                    "requests": as_json(me.requests()),
                    "notifications": as_json(me.notifications()), "unread": me.unread()}
        return pages

    def expect_pages(self, server, expected):
        server.kith("settle")
        for user, pages in self.pages_in(server).items():
            for name, page in pages.items():
                self.assertEqual(page, expected[user][name], f"{name} of user {user}")
        server.kith("verify")

    def test_the_pages_are_the_same(self):
        self.start_postgres()
        self.fill()
        self.psql((EXAMPLE / "postgres/dump.sql").read_text(), cwd=self.dir)
        mapping = shutil.copy(EXAMPLE / "postgres/mapping.toml", self.dir)
        expected = self.expected_pages()
        for name in PAGES:
            self.assertTrue(any(pages[name] for pages in expected.values()), name)

        loaded, live, restored, copied = (
            self.dev("--shards", "3", "--replicas", "1", name=name) for name in "abcd")
        live.kith("user", "add", "1")
        for server, is_planned in ((loaded, True), (loaded, False), (live, False)):
            server.kith("import", EXAMPLE / "schema.jsonl")
            report = server.kith("import", mapping, "--effort", "0.01")
            self.assertEqual((report["planned"], report["rejected"]), (is_planned, 0))
            posts = report["tables"][1]
            self.assertEqual((posts["type"], posts["rows"], posts["imported"]), ("post", 399, 399))
            self.expect_pages(server, expected)

        loaded.kith("backup", self.dir / "backup")
        restored.kith("restore", self.dir / "backup")
        loaded.kith("export", "--out", self.dir / "all.jsonl")
        copied.kith("import", self.dir / "all.jsonl", "--effort", "0.01")
        for server in (restored, copied):
            self.expect_pages(server, expected)
        for server in (loaded, live, restored, copied):
            server.kith("user", "rm", "1")
            server.kith("settle")
            self.assertNotIn('"1"', "".join(server.export()))
