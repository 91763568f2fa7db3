"""Kith installed outside the checkout, from the .deb files and by `cmake --install`."""
import re
import shlex
import shutil

from harness import BIN, BUILD, SOURCE, Case, run

PROJECT = """
cmake_minimum_required(VERSION 3.25)
project(app C CXX)
find_package(kith 0.1 REQUIRED)
add_executable(app main.cc)
target_link_libraries(app PRIVATE kith::client)
"""


class PackageTest(Case):
    def serve_feed(self, prefix):
        server = self.dev(programs=prefix / "bin")
        kith = [prefix / "bin/kith", "--addr", server.address]
        run(*kith, "import", "-", "--type", "friend", input="alice,bob\nbob,cat\n")
        run(*kith, "post", "bob", "Hello", "--time", "5")
        run(*kith, "settle")
        self.assertIn("Hello", run(*kith, "feed", "alice").stdout)
        return server

    def test_the_debs_serve_feeds_and_link_an_outside_program(self):
        run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", self.dir / "deb")
        root = self.dir / "root"
        for package in (self.dir / "deb").glob("*.deb"):
            run("dpkg-deb", "--extract", package, root)
        [package] = (self.dir / "deb").glob("kith_*.deb")
        depends = run("dpkg-deb", "--field", package, "Depends").stdout
        for library in ("librocksdb", "libgrpc++", "libprometheus-cpp", "libjemalloc", "libmetis"):
            self.assertIn(library, depends)
        server = self.serve_feed(root / "usr")

        unit = (root / "usr/lib/systemd/system/kithd@.service").read_text()
        (self.dir / "kithd@dev.service").write_text(unit.replace("=kithd ", f"={BIN}/kithd "))
        self.assertNotIn("kithd@", run("systemd-analyze", "verify", "--man=no",
                                       self.dir / "kithd@dev.service").stderr)

        manual = (SOURCE / "docs/client.md").read_text()
        program = re.search(r"```cpp\n(#include.*?)```", manual, re.S)[1]
        (self.dir / "main.cc").write_text(program.replace("127.0.0.1:7440", server.address))
        (self.dir / "CMakeLists.txt").write_text(PROJECT)
        run("cmake", "-S", self.dir, "-B", self.dir / "app", "-G", "Ninja",
            f"-DCMAKE_PREFIX_PATH={root}/usr")
        run("cmake", "--build", self.dir / "app")
        self.assertEqual(run(self.dir / "app/app").stdout, "bob at 5\n")

    def test_cmake_installs_programs_that_can_be_moved(self):
        run("cmake", "--install", BUILD, "--strip", "--prefix", self.dir / "first")
        prefix = shutil.move(self.dir / "first", self.dir / "second")
        self.serve_feed(prefix)
        for program in ("kith", "kithd", "kith-bench"):
            self.assertRegex(run(prefix / "bin" / program, "--version").stdout, rf"^{program} \d")
        # A wrong setting would be refused before the missing file is.
        for example in (prefix / "share/kith/examples").glob("*.toml"):
            refusal = run(prefix / "bin/kithd", example.stem, "--config", example, "--certs",
                          self.dir / "absent", status=1)
            self.assertIn("absent", refusal.stderr)

    def test_every_command_has_an_example_that_parses(self):
        def visit(words):
            text = run(BIN / "kith", *words, "--help").stdout
            below = re.findall(r"^  (\w\S*)", text.partition("Commands:")[2].split("\n\n")[0], re.M)
            for word in below:
                visit([*words, word])
            if below:
                return
            [example] = re.findall(rf"^  kith ({' '.join(words)}\b[^<\n]*)", text, re.M)
            # Values are checked last, so this complaint means that all else was in order.
            refusal = run(BIN / "kith", "--timeout", "never", *shlex.split(example), status=2)
            self.assertIn("never", refusal.stderr, example)

        visit([])
