"""The HTTP port: health, metrics, and the console in a browser."""
import os
import re
import socket

from harness import BIN, BUILD, PATIENCE, SOURCE, Case, eventually, run
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

HOSTILE_IDS = ["<img src=x onerror=document.title=1>", "\"><script>document.title=1</script>",
               "a&id=b#c%41 + 'd'", "\u202eright-to-left", "W" * 128, "${x}{{y}}", "007"]


def samples(text):
    lines = (line.rpartition(" ") for line in text.splitlines() if not line.startswith("#"))
    return {name: float(value) for name, _, value in lines}


class MetricsTest(Case):
    def test_metrics_pass_promtool_and_count_what_happens(self):
        server = self.dev("--policy", "hash", "--no-locality", "--slow-ms", "1", certs=self.certs())
        server.kith("import", self.graph(), "--type", "friend")
        server.kith("dataset", "push", "d", self.dataset("d", {"k": "v"}))
        remote_reads = sum(server.kith("feed", "1")["remote_reads"] for _ in range(3))
        server.fails("feed", "nobody")
        text = server.http("/metrics", {"Authorization": f"Bearer {server.token('read')}"})[1]
        run("promtool", "check", "metrics", input=text)

        values = samples(text)

        def total(name):
            found = [value for key, value in values.items() if key.startswith(name)]
            self.assertTrue(found, name)
            return sum(found)

        self.assertEqual(total('kith_calls_total{method="Feed",code="OK"}'), 3)
        self.assertEqual(total('kith_call_duration_seconds_count{method="Feed"}'), 4)
        self.assertEqual(total("kith_remote_reads_total"), remote_reads)
        self.assertGreater(remote_reads, 0)
        self.assertEqual(total("kith_users"), 300)
        self.assertEqual(total("kith_replication_overhead"), 1)
        self.assertEqual(total("kith_dataset_live_version"), 1)
        self.assertGreater(total("kith_cache_hits_total"), 0)

        alerts = SOURCE / "packaging/examples/alerts.yml"
        run("promtool", "check", "rules", alerts)
        for name in re.findall(r"kith_\w+", alerts.read_text()):
            total(name)
        manual = (SOURCE / "docs/monitoring.md").read_text()
        for name in re.findall(r"# TYPE (\w+)", text):
            self.assertIn(name, manual)

        server.kith("user", "add", "slow")
        with server.client() as client:
            client.add_object(user="slow", type="post", fields={"text": os.urandom(1_000_000)})
        self.assertRegex(server.log.read_text(), r"slow call: Add\w+ for user 'slow'")

    def test_bad_requests_are_refused_and_harm_nothing(self):
        server = self.dev()
        self.assertEqual(server.http("/", method="POST")[0], 405)
        self.assertEqual(server.http("/", method="HEAD"), (200, ""))
        self.assertEqual(server.http("/api/overview", {"Host": "rebound.example"})[0], 403)
        self.assertEqual(server.http("/api/user?id=%ff%0")[0], 400)
        self.assertEqual(server.http("/api/user?id=nobody")[0], 404)
        port = int(server.url.rstrip("/").rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port), PATIENCE) as silent:
            silent.sendall(b"GET /")
            with socket.create_connection(("127.0.0.1", port), PATIENCE) as garbled:
                garbled.sendall(b"\x00\xff\r\n\r\n")
                self.assertIn(b" 400 ", garbled.recv(100))
            self.assertEqual(server.http("/readyz"), (200, "ready\n"))
        taken = run(BIN / "kithd", "dev", "--dir", self.dir / "other", "--listen", "127.0.0.1:0",
                    "--http", f"127.0.0.1:{port}", status=1)
        self.assertIn("cannot serve HTTP", taken.stderr)


class ConsoleTest(Case):
    def browser(self):
        options = webdriver.ChromeOptions()
        for flag in ("headless", "disable-gpu", "no-first-run", "disable-background-networking",
                     "disable-component-update", "disable-sync", "disable-dev-shm-usage",
                     "no-proxy-server", "window-size=1200,1500"):
            options.add_argument(f"--{flag}")
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")  # Chromium does not start as root otherwise.
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        os.environ["no_proxy"] = "localhost,127.0.0.1"
        browser = webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options)
        self.addCleanup(browser.quit)
        return browser

    def test_it_shows_the_cluster_and_keeps_ids_as_text(self):
        cluster = self.cluster("--shards", "4", "--zones", "2")
        cluster.kith("import", self.graph(), "--type", "friend")
        cluster.kith("dataset", "push", "suggestions", self.dataset("d", {"k": "v"}))
        for user in HOSTILE_IDS:
            cluster.kith("link", "friend", "--create-users", "--", "host", user)
        cluster.kith("settle")
        browser = self.browser()
        browser.get(cluster.url)

        def texts(selector):
            return browser.execute_script(
                "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)",
                selector)

        def look_up(user):
            field = browser.find_element(By.ID, "user")
            browser.execute_script("arguments[0].value = arguments[1]", field, user)
            browser.find_element(By.CSS_SELECTOR, "#search button").click()
            eventually(lambda: texts("#copies .id")[:1] == [user])

        def photograph(name):
            (BUILD / "screenshots").mkdir(exist_ok=True)
            browser.save_screenshot(str(BUILD / "screenshots" / f"{name}.png"))

        eventually(lambda: texts("#health") == ["healthy"])
        self.assertEqual(texts("#shards td:nth-child(2)"), ["up"] * 4)
        self.assertEqual(texts("#datasets td")[:3], ["suggestions", "1", "live"])
        for user in HOSTILE_IDS:
            look_up(user)
            self.assertEqual(texts("#copies .id"), [user, "host"])
        look_up("host")
        self.assertCountEqual(texts("#copies .id"), ["host", *HOSTILE_IDS])
        home = cluster.kith("where", "host")["master"]
        self.assertIn(f"shard {home}, which has a copy of 7 of the 7", texts("#copies p")[0])
        self.assertEqual(len(texts("#copies table .master")), 8)
        eventually(lambda: cluster.kith("feed", "1") and texts("#locality path"))
        self.assertTrue(texts("#overhead path"))
        photograph("healthy")

        cluster.kith("shard", "drain", "3", "--rate", "1", "--no-wait")
        eventually(lambda: texts("#moves .id"))
        cluster.kill(cluster.shard(0))
        eventually(lambda: "shard 0 is down" in texts("#warnings li"))
        photograph("troubled")

        self.assertEqual(browser.title, "Kith")
        self.assertEqual(texts("img, main script"), [])
        self.assertEqual(browser.get_log("browser"), [])
        loaded = browser.execute_script("return performance.getEntries().map(e => e.name)")
        self.assertEqual([u for u in loaded if "://" in u and not u.startswith(cluster.url)], [])
