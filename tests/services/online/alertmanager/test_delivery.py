"""The sender against a real Alertmanager, which notifies a local webhook."""

import asyncio
import base64
import logging
import socket
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import wraps

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from modewatch.online.alertmanager.ledger import Pace
from modewatch.online.alertmanager.sender import AlertSender
from modewatch_schemas.errors import InputError
from tests.support.alertmanager import alertmanager
from tests.support.outside import wait_until

QUICK = Pace(hold=3, renew=0.3, retry=0.1, timeout=60)


def in_a_loop(test):
    return wraps(test)(lambda **fixtures: asyncio.run(test(**fixtures)))


def until(condition, what):
    return asyncio.to_thread(wait_until, condition, what)


@asynccontextmanager
async def sending(*urls, **pace):
    sender = AlertSender(urls, replace(QUICK, **pace))
    task = asyncio.create_task(sender.run())
    yield sender
    assert not task.done()
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()


@in_a_loop
async def test_an_alarm_is_notified_renewed_and_resolved(tmp_path, alarm):
    raised, cleared = alarm(labels={"site": "north"}, advice="Check the hose.")
    with alertmanager(tmp_path) as manager:
        async with sending(manager.url, hold=0) as sender:
            sender.take([raised, raised])
            [alert] = await until(manager.notified, "the notification")
            ends = manager.firing()[0]["endsAt"]
            await until(lambda: manager.firing()[0]["endsAt"] > ends, "a renewal")
            assert not manager.notified("resolved")
            sender.take([cleared])
            [resolved] = await until(lambda: manager.notified("resolved"), "the resolve")
        assert len(manager.notified()) == 1
    assert alert["labels"] == {
        "alertname": "leak",
        "alarm_id": raised.alarm_id,
        "asset": "pump-1",
        "kind": "in_mode",
        "severity": "warning",
        "site": "north",
    }
    assert alert["annotations"] == {
        "summary": "pump-1 leaks.",
        "advice": "Check the hose.",
        "raised_at": "2026-01-01T00:00:00.000+00:00",
    }
    assert resolved["annotations"]["cleared"] == "pump-1 is tight."


@in_a_loop
async def test_a_momentary_alarm_is_held_past_group_wait(tmp_path, alarm):
    with alertmanager(tmp_path, group_wait="1s") as manager:
        async with sending(manager.url, hold=5) as sender:
            sender.take(alarm())
            await until(lambda: manager.notified("resolved"), "the resolve")
        assert [notification["status"] for notification in manager.notifications] == ["firing", "resolved"]


@in_a_loop
async def test_a_dead_gateway_is_one_notification(tmp_path, alarm):
    silent = [
        alarm(f"pump-{i}", f"rule-{i % 3}", kind="silent", labels={"gateway": "a"})[0] for i in range(300)
    ]
    with alertmanager(tmp_path, group_wait="4s", group_interval="1m") as manager:
        async with sending(manager.url) as one, sending(manager.url) as other:
            one.take(silent[:280])
            other.take(silent[280:])
            [notification] = await until(lambda: manager.notifications, "the notification")
    assert len(notification["alerts"]) == 300
    assert notification["groupLabels"] == {"gateway": "a", "kind": "silent"}


@in_a_loop
async def test_an_outage_loses_nothing(tmp_path, alarm, caplog):
    lasting, finished = alarm("pump-1"), alarm("pump-2")
    with alertmanager(tmp_path, started=False) as manager:
        async with sending(manager.url) as sender:
            sender.take([lasting[0], *finished])
            await until(lambda: sender.failures >= 3, "retries")
            await asyncio.to_thread(manager.start)
            await until(lambda: manager.notified("resolved", asset="pump-2"), "the resolve")
        assert manager.notified(asset="pump-1")
        assert manager.notified(asset="pump-2")
        assert not manager.notified("resolved", asset="pump-1")
    assert len([record for record in caplog.records if record.levelno == logging.WARNING]) == 1


@in_a_loop
async def test_a_restart_between_two_deliveries_loses_no_momentary_alarm(tmp_path, alarm):
    with alertmanager(tmp_path, group_wait="1500ms") as manager:
        sender = AlertSender([manager.url], replace(QUICK, hold=5))
        sender.take(alarm())
        await sender.drain(60)
        manager.kill()
        manager.start()
        manager.notifications.clear()
        task = asyncio.create_task(sender.run())
        await until(manager.notified, "the notification")
        assert sender.failures == 0
        task.cancel()


@in_a_loop
async def test_a_hung_alertmanager_holds_up_no_other(tmp_path, alarm, caplog):
    with alertmanager(tmp_path) as manager, socket.create_server(("127.0.0.1", 0)) as hung:
        async with sending(f"http://127.0.0.1:{hung.getsockname()[1]}", manager.url, timeout=600) as sender:
            sender.take(alarm()[:1])
            await until(manager.notified, "the notification")
            started = time.monotonic()
            await sender.drain(0.2)
            assert time.monotonic() - started < 300
        assert f"did not reach http://127.0.0.1:{hung.getsockname()[1]}: 1;" in caplog.text


@in_a_loop
async def test_another_worker_resolves_an_alarm_that_moved(tmp_path, alarm):
    raised, cleared = alarm()
    with alertmanager(tmp_path) as manager:
        async with sending(manager.url, renew=600) as old, sending(manager.url, hold=0) as new:
            old.take([raised])
            await until(manager.notified, "the notification")
            old.release(["pump-1"])
            new.take([raised, cleared])
            await until(lambda: manager.notified("resolved"), "the resolve")
        assert len(manager.notified()) == 1


@in_a_loop
async def test_a_users_text_arrives_as_text(tmp_path, alarm):
    name = 'Pümpe "7" {{ .X }} <b>\\\r\nBcc: x\x1b[2J'
    with alertmanager(tmp_path) as manager:
        async with sending(manager.url) as sender:
            sender.take(alarm(name, "Füllstand > 90 %")[:1])
            [alert] = await until(manager.notified, "the notification")
    assert alert["labels"]["asset"] == 'Pümpe "7" {{ .X }} <b>\\\\u000d\\u000aBcc: x\\u001b[2J'
    assert alert["labels"]["alertname"] == "Füllstand > 90 %"
    assert alert["annotations"]["summary"].isprintable()


@in_a_loop
async def test_a_password_is_sent_and_never_shown(alarm, caplog):
    seen = []

    async def refuse_once(request):
        seen.append(request.headers["Authorization"])
        return web.Response(status=401 if len(seen) == 1 else 200)

    proxy = web.Application()
    proxy.router.add_post("/prefix/api/v2/alerts", refuse_once)
    async with (
        TestServer(proxy) as server,
        sending(f"http://me:s%40cret@127.0.0.1:{server.port}/prefix/") as sender,
    ):
        sender.take(alarm()[:1])
        await until(lambda: len(seen) >= 2, "a second try")
        assert f"at http://127.0.0.1:{server.port}/prefix takes no alerts" in caplog.text
    assert seen[0] == "Basic " + base64.b64encode(b"me:s@cret").decode()
    assert "401" in caplog.text
    assert "cret" not in caplog.text


@pytest.mark.parametrize(
    "url",
    [
        "localhost:9093",
        "",
        "ftp://localhost",
        "http://me:secret@localhost:port",
        "http://[",
        "http://me:1/secret@localhost",
    ],
)
def test_a_bad_address_is_refused_without_its_password(url):
    with pytest.raises(InputError, match="write it like http://localhost:9093") as refusal:
        AlertSender([url])
    assert "secret" not in str(refusal.value)
