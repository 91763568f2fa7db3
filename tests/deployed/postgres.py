"""A real PostgreSQL on loopback, for the tests of moving from it."""
import os
import tempfile
from pathlib import Path

from harness import Case, run
from processes import free_port

PROGRAMS = Path("/usr/lib/postgresql/15/bin")


class PostgresCase(Case):
    def start_postgres(self):
        directory = self.enterContext(tempfile.TemporaryDirectory())
        owner = {"cwd": directory}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            os.chmod(directory, 0o777)
            owner["user"] = "nobody"
        self.port = free_port()
        run(PROGRAMS / "initdb", "-D", "data", "-U", "test", "-A", "trust", "--no-sync", **owner)
        run(PROGRAMS / "pg_ctl", "-D", "data", "-l", "log", "start", "-o",
            f"-p {self.port} -h 127.0.0.1 -k ''", **owner)
        self.addCleanup(run, PROGRAMS / "pg_ctl", "-D", "data", "-m", "immediate", "stop", **owner)

    def psql(self, command, *flags, **options):
        return run(PROGRAMS / "psql", "-X", "-h", "127.0.0.1", "-p", self.port, "-U", "test",
                   "postgres", "-v", "ON_ERROR_STOP=1", *flags, input=command,
                   env={"PGTZ": "Asia/Kolkata"}, **options).stdout
