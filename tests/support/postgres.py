"""A real PostgreSQL server for tests, on loopback."""

import atexit
import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from functools import cache
from pathlib import Path

import psycopg

from tests.support.outside import free_port, program, wait_until


def _program(name):
    """Debian keeps the server's programs out of PATH."""
    return program(name, *map(str, sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), reverse=True)))


class Postgres:
    def __init__(self, port=None):
        self.port, self._process = port or free_port(), None
        initdb = _program("initdb")
        self._folder = Path(tempfile.mkdtemp(prefix="modewatch-test-postgres-"))
        # It refuses to run as root.
        self._as = {"user": "nobody", "cwd": self._folder} if os.geteuid() == 0 else {}
        if self._as:
            shutil.chown(self._folder, "nobody")
        setup = [
            initdb,
            "-D",
            self._folder,
            "-U",
            "postgres",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--locale=C",
            "--no-sync",
        ]
        subprocess.run(setup, check=True, capture_output=True, **self._as)

    def start(self, **settings):
        settings = {
            "listen_addresses": "127.0.0.1",
            "unix_socket_directories": "",
            "fsync": "off",
            **settings,
        }
        command = [_program("postgres"), "-D", self._folder, "-p", str(self.port)]
        command += [f"--{key}={value}" for key, value in settings.items()]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL, **self._as)
        wait_until(self._answers, "PostgreSQL")
        return self

    def crash(self):
        """With no checkpoint, and no word to its clients."""
        if self._process and self._process.poll() is None:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait()

    def close(self):
        self.crash()
        shutil.rmtree(self._folder, ignore_errors=True)

    def url(self, database="postgres", user="postgres"):
        return f"postgresql://{user}@127.0.0.1:{self.port}/{database}"

    def execute(self, statement, database="postgres"):
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            connection.execute(statement)

    def new_database(self):
        self.execute(f"CREATE DATABASE {(name := f't{uuid.uuid4().hex[:8]}')}")
        return self.url(name)

    def _answers(self):
        assert self._process.poll() is None, "PostgreSQL did not start"
        try:
            self.execute("SELECT 1")
        except psycopg.OperationalError:
            return False
        return True


@cache
def shared_postgres():
    """One server for the whole process. Tests keep apart by their databases."""
    server = Postgres()
    atexit.register(server.close)
    return server.start()
