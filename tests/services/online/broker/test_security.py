"""TLS and SASL against a real broker, with certificates that the test makes."""

import os
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import pytest

from modewatch.offline.backtest.simulated import write_simulated
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.topics import ensure_topics
from modewatch_schemas.errors import InputError
from tests.support.kafka import PATIENCE, broker_flags, start_broker
from tests.support.models import machine
from tests.support.outside import free_port, program, run_modewatch
from tests.support.workers import Worker, write_fleet

PASSWORD = "correct-horse-battery"


def make_certificate(folder, name):
    """Self-signed, so it is its own authority."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    request = [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
    names = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*request, *names, "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return certificate, key


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secure")
    (ca, key), client = make_certificate(folder, "broker"), make_certificate(folder, "client")
    (folder / "store.pem").write_text(key.read_text() + ca.read_text())
    ports = {"SASL_SSL": free_port(), "SSL": free_port()}
    mechanisms = ["SCRAM-SHA-512", "SCRAM-SHA-256"]
    module = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "store.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": client[0],
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": ",".join(mechanisms),
        **{f"listener.name.sasl_ssl.{name.lower()}.sasl.jaas.config": module for name in mechanisms},
    }
    users = [f"--add-scram={name}=[name=plant,password={PASSWORD}]" for name in mechanisms]
    broker = start_broker(folder, listeners=ports, settings=settings, format_arguments=users)
    sasl, tls = (
        Connection(f"127.0.0.1:{port}", connect_timeout=PATIENCE, tls_ca=ca) for port in ports.values()
    )
    yield SimpleNamespace(
        sasl=replace(sasl, sasl_username="plant", sasl_password=PASSWORD),
        tls=replace(tls, tls_cert=client[0], tls_key=client[1]),
    )
    broker.kill()


@pytest.mark.parametrize("way", ["sasl", "tls"])
def test_every_command_works_and_logs_no_secret(secure, way, tmp_path):
    connection = replace(getattr(secure, way), prefix=way)
    ensure_topics(connection, *connection.topics, partitions=1)
    flags, env = ["--tls-ca", connection.tls_ca, "--log-level", "debug"], dict(os.environ)
    if way == "sasl":
        env |= {"MODEWATCH_SASL_USERNAME": "plant", "MODEWATCH_SASL_PASSWORD": PASSWORD}
    else:
        flags += ["--tls-cert", connection.tls_cert, "--tls-key", connection.tls_key]
    recording = tmp_path / "fan.csv"
    with recording.open("wb") as file:
        write_simulated(machine("fan"), file, 300, 0, lambda share: None, bounded=False)
    fed = run_modewatch("feed", recording, "--asset", "a", *broker_flags(connection), *flags, env=env)
    with Worker(
        write_fleet(tmp_path, {"assets": "*", "model": "fan"}), connection, *flags, env=env
    ) as worker:
        worker.wait_for(lambda: worker.metric("modewatch_windows_total") == 3, "the windows")
        assert worker.stop() == 0
    read = run_modewatch("events", "--from-start", "--idle", 0, *broker_flags(connection), *flags, env=env)
    assert '"asset":"a"' in read.stdout
    assert PASSWORD not in fed.stderr + read.stderr + worker.log.read_text() + repr(connection)


def test_the_other_scram_mechanism_and_a_password_file(secure, tmp_path):
    (file := tmp_path / "password").write_text(f"{PASSWORD}\n")
    login = ["--sasl-username", "plant", "--sasl-password-file", file, "--sasl-mechanism", "SCRAM-SHA-256"]
    run_modewatch("events", "--idle", 0, *broker_flags(secure.sasl), "--tls-ca", secure.sasl.tls_ca, *login)


def test_a_wrong_password_is_one_message(secure):
    flags = [*broker_flags(secure.sasl), "--tls-ca", secure.sasl.tls_ca, "--sasl-username", "plant"]
    env = os.environ | {"MODEWATCH_SASL_PASSWORD": "wrong-horse", "MODEWATCH_LOG_LEVEL": "debug"}
    (line,) = run_modewatch("events", *flags, env=env, expect=2).stderr.splitlines()
    assert "refused the username or the password" in line
    assert "horse" not in line


REFUSED = {
    "an untrusted certificate": ("sasl", {"tls_ca": None, "tls": True}, "not trusted; name the authority"),
    "no client certificate": ("tls", {"tls_cert": None, "tls_key": None}, "asks for a client certificate"),
    "another mechanism": ("sasl", {"sasl_mechanism": "PLAIN"}, "does not offer SASL with PLAIN"),
    "no TLS": ("sasl", {"tls_ca": None, "connect_timeout": 3}, "needs --tls"),
    "no login": (
        "sasl",
        {"sasl_username": None, "sasl_password": None, "connect_timeout": 3},
        "--sasl-username",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_its_cure(secure, case):
    way, changes, words = REFUSED[case]
    with pytest.raises(InputError, match=words):
        ensure_topics(replace(getattr(secure, way), **changes), "any")


def test_a_certificate_for_another_name_is_refused(secure):
    with pytest.raises(InputError, match="certificate for another name"):
        ensure_topics(
            replace(secure.sasl, broker=secure.sasl.broker.replace("127.0.0.1", "localhost")), "any"
        )


def test_an_authority_that_does_not_fit_is_refused_with_the_reason_of_openssl(secure):
    with pytest.raises(InputError, match=r"client\.pem does not vouch for \(OpenSSL says: self.signed"):
        ensure_topics(replace(secure.sasl, tls_ca=secure.tls.tls_cert), "any")
