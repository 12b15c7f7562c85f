"""`make kafka`. Every other test of Kafka starts the same broker."""

import socket
import subprocess
import sys

from tests.support.outside import ROOT


def test_a_port_in_use_is_one_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = [sys.executable, "-m", "deploy.kafka.broker", "--port", str(taken.getsockname()[1])]
        result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120, check=False)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert "try make kafka PORT=" in line
