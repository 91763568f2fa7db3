"""An etcd that asks for a login, is busy, will not compact, or is full."""
import base64
import itertools
import urllib.error

import grpc
from harness import PATIENCE, Case, eventually
from processes import Etcd, Kithd, Proxy, Refusal

from kith import KithError

PASSWORD = "open sesame"
USERS = (f"user-{number}" for number in itertools.count())


def encoded(text):
    return base64.b64encode(text.encode()).decode()


def warnings(server):
    try:
        with server.client(timeout=1) as client:
            return " ".join(client.get_status().warnings)
    except KithError as error:
        return error.message


class EtcdTest(Case):
    def start(self, *flags, manager_flags=()):
        """Returns a manager, and a shard that is also the front end."""
        manager = Kithd(self, "manager", "--replicas", "0", *flags, *manager_flags)
        shard = Kithd(self, "shard", "--dir", self.dir / "shard", *flags)
        return manager.ready(), shard.ready()

    def login(self, user, password):
        path = self.dir / f"{user}-{len(password)}.password"
        path.write_text(password + "\n")
        return "--etcd-user", user, "--etcd-password-file", path

    def secure(self, etcd):
        etcd.call("auth/role/add", name="root")
        etcd.call("auth/role/add", name="kith")
        etcd.call("auth/role/grant", name="kith", perm={
            "permType": "READWRITE", "key": encoded("/kith/"), "range_end": encoded("/kith0")})
        for user in ("root", "kith", "stranger"):
            etcd.call("auth/user/add", name=user, password=PASSWORD)
        for user in ("root", "kith"):
            etcd.call("auth/user/grant", user=user, role=user)
        etcd.call("auth/enable")

    def test_it_logs_in_and_does_so_again_when_its_token_is_lost(self):
        etcd = Etcd(self)
        login = self.login("kith", PASSWORD)
        # A login does no harm before etcd asks for one.
        manager, shard = self.start("--etcd", etcd.address, "--log-level", "debug", *login)
        self.secure(etcd)
        shard.kith("user", "add", "ann")

        root = etcd.call("auth/authenticate", name="root", password=PASSWORD)["token"]
        login[-1].write_text("changed")
        etcd.call("auth/user/changepw", root, name="kith", password="changed")
        shard.kith("user", "add", "bob")

        etcd.kill()
        etcd.start()
        shard.kith("user", "add", "cat")
        for server in (manager, shard):
            self.assertNotIn(PASSWORD, server.log.read_text())

    def test_a_refused_login_is_named(self):
        etcd = Etcd(self)
        self.secure(etcd)
        for login, words in (((), "give --etcd-user"),
                             (self.login("kith", "wrong"), "refuses the user 'kith'"),
                             (self.login("stranger", PASSWORD), "permission to the user 'str")):
            manager = Kithd(self, "manager", "--replicas", "0", "--etcd", etcd.address, *login)
            front_end = Kithd(self, "frontend", "--etcd", etcd.address, *login)
            self.assertNotIn(" is ready", manager.says(words).log.read_text())
            front_end.ready().says(words)
            self.assertIn(words, front_end.fails("status", "--timeout", "0.5"))
        lacking = Kithd(self, "frontend", "--etcd", etcd.address, "--etcd-user", "kith")
        self.assertEqual(lacking.says("go together").process.wait(PATIENCE), 2)

    def test_it_moves_on_from_a_member_that_cannot_serve(self):
        etcd = Etcd(self)
        refused = set()

        def member(code, words):
            def refuse(method, message):
                refused.add(words)
                raise Refusal(code, f"etcdserver: {words}")
            return Proxy(self, etcd.address, refuse).address

        members = [member(grpc.StatusCode.RESOURCE_EXHAUSTED, "too many requests"),
                   member(grpc.StatusCode.UNAVAILABLE, "no leader"), etcd.address]
        _, shard = self.start("--etcd", ",".join(members))
        shard.kith("user", "add", "ann")
        self.assertEqual(refused, {"too many requests", "no leader"})

    def test_a_failed_compaction_is_seen_and_compaction_can_be_turned_off(self):
        etcd = Etcd(self)
        compactions = []
        allowed = False

        def guard(method, message):
            if method.endswith("/Compact"):
                compactions.append(message)
                if not allowed:
                    raise Refusal(grpc.StatusCode.PERMISSION_DENIED,
                                  "etcdserver: permission denied")

        flags = "--etcd", Proxy(self, etcd.address, guard).address
        manager, shard = self.start(*flags, manager_flags=("--etcd-compact-s", "1"))
        manager.says("cannot be compacted")
        self.assertIn("--etcd-compact-s 0", warnings(shard))
        self.assertIn("\nkith_metadata_store_warning 1", manager.http("/metrics")[1])
        allowed = True
        eventually(lambda: warnings(shard) == "")
        self.assertIn("\nkith_metadata_store_warning 0", manager.http("/metrics")[1])

        manager.process.terminate()
        manager.process.wait(PATIENCE)
        Kithd(self, "manager", "--replicas", "0", "--etcd-compact-s", "0", *flags).ready()
        compactions.clear()
        for user in itertools.islice(USERS, 30):
            shard.kith("user", "add", user)
        self.assertEqual(compactions, [])

    def test_a_full_etcd_is_called_full_and_all_goes_on_once_it_has_room(self):
        etcd = Etcd(self, "--quota-backend-bytes=4000000")
        manager, shard = self.start("--etcd", etcd.address,
                                    manager_flags=("--etcd-compact-s", "0"))
        shard.kith("user", "add", "ann")
        with self.assertRaises(urllib.error.HTTPError):
            for _ in range(100):
                etcd.call("kv/put", key=encoded("other"), value=encoded("x" * 500_000))

        eventually(lambda: "etcd is full" in warnings(shard))
        manager.says("etcd is full")
        with shard.client(timeout=2) as client:
            with self.assertRaisesRegex(KithError, "RESOURCE_EXHAUSTED.*etcd is full.*disarm"):
                client.add_user(user="bob")
        self.assertNotIn("unreachable", warnings(shard) + manager.log.read_text())

        manager.process.terminate()
        manager.process.wait(PATIENCE)
        manager.start()
        manager.says("etcd is full")
        self.assertEqual(manager.http("/readyz")[0], 503)
        eventually(lambda: "etcd is full" in warnings(shard))
        shard.kith("post", "ann", "Known users are served.")

        revision = etcd.call("kv/deleterange", key=encoded("other"))["header"]["revision"]
        etcd.call("kv/compaction", revision=revision, physical=True)
        etcd.call("maintenance/defragment")
        for alarm in etcd.call("maintenance/alarm")["alarms"]:
            etcd.call("maintenance/alarm", action="DEACTIVATE", **alarm)
        eventually(lambda: warnings(shard) == "")
        shard.kith("user", "add", "cat")
        eventually(lambda: manager.http("/readyz")[0] == 200)
