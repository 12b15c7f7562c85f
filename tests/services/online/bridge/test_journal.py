"""A bridge that is killed at any moment goes on as if it had not been."""

import asyncio

import msgspec
import pytest

from modewatch.online.bridge.assembler import Assembler
from modewatch.online.bridge.entries import Tick
from modewatch.online.bridge.journal import Journal, read_bodies
from modewatch.online.bridge.relay import recover
from modewatch_schemas.errors import InputError
from tests.support.bridging import CHANNELS, Desk, as_messages, samples_in, slow_fleet
from tests.support.outside import ROOT

SAMPLE = ROOT / "tests/samples/bridge-journal-1.msgpack"
ROWS = [(time, dict(zip(CHANNELS, (1, time // 7, time), strict=True))) for time in range(30)]
FORMS = {"objects": "c1", "tags": "c2", "sparkplug": "c3"}


class Topic:
    """One partition in memory."""

    def __init__(self, values=()):
        self.values, self.copies = list(values), 1

    async def send(self, records):
        self.values += [record.value for record in records for _ in range(self.copies)]
        return len(self.values) - 1

    async def read(self, _, start):
        return list(enumerate(self.values))[-1 if start is None else start :]


def journal_of(form):
    """The bodies of a run with a snapshot in it, and the windows sent before each body."""
    desk, bodies, sent = Desk(form), [], []
    for number, message in enumerate([*as_messages(form, FORMS[form], ROWS), *[None] * 9]):
        sent.append(list(desk.windows))
        if message:
            desk.publish(*message)
        desk.wait(0.25)
        bodies.append(("entries", msgspec.msgpack.encode(desk.entries)))
        if number == 11:
            assert isinstance(desk.entries[-1], Tick)
            sent.append(list(desk.windows))
            bodies.append(("snapshot", desk.assembler.snapshot()))
        desk.entries.clear()
    return desk, bodies, sent


def go_on(desk, bodies, rest):
    assembler = Assembler(slow_fleet(), desk.settings)
    recover(assembler, bodies)
    windows = assembler.results().windows
    for body in (body for body in rest if body[0] == "entries"):
        recover(assembler, [body])
        windows += assembler.results().windows
    return windows


@pytest.mark.parametrize("form", FORMS)
def test_a_kill_after_any_write_loses_and_repeats_nothing(form):
    desk, bodies, sent = journal_of(form)
    expected = {time: tuple(values.values()) for time, values in ROWS}
    for last in range(len(bodies)):
        windows = sent[last] + go_on(desk, bodies[12 * (last >= 12) : last + 1], bodies[last + 1 :])
        assert samples_in(windows, FORMS[form]) == expected
        assert sum(len(window.channels["drive"]) for window in windows) == len(ROWS)


def test_samples_finished_after_the_last_tick_go_out_before_the_snapshot_of_a_start():
    desk = Desk("tags", status_topic=["plant/{asset}/status"])
    for message in [*as_messages("tags", "c1", ROWS), ("plant/c1/status", "offline")]:
        desk.publish(*message)
    assert len(samples_in(go_on(desk, [("entries", msgspec.msgpack.encode(desk.entries))], []))) == len(ROWS)


@pytest.mark.parametrize("form", FORMS)
def test_a_journal_of_format_1_opens(form):
    """The sample ends two messages after its snapshot, with samples that still wait."""
    values = msgspec.msgpack.decode(SAMPLE.read_bytes())[form]
    desk, bodies, sent = journal_of(form)
    windows = go_on(desk, list(read_bodies(enumerate(values), "topic")), bodies[15:])
    assert samples_in(sent[14] + windows, FORMS[form]) == samples_in(desk.windows, FORMS[form])


def test_large_bodies_are_split_and_records_that_came_twice_or_cut_short_are_dropped():
    async def scenario():
        topic, large = Topic(), bytes(range(256)) * 8000
        journal = Journal(topic, "topic")
        await journal.claim()
        await journal.append("entries", b"before")
        topic.copies = 2
        for kind, body in ("snapshot", large), ("entries", b"after"), ("snapshot", large):
            await journal.append(kind, body)
        del topic.values[-2:]
        assert max(map(len, topic.values)) < 1_000_000
        assert await Journal(topic, "topic").claim() == [("snapshot", large), ("entries", b"after")]

    asyncio.run(scenario())


def test_a_second_bridge_of_one_name_stops_the_first():
    async def scenario():
        topic = Topic()
        first, second = Journal(topic, "topic"), Journal(topic, "topic")
        await first.claim()
        await first.append("entries", b"acknowledged")
        assert await second.claim() == [("entries", b"acknowledged")]
        with pytest.raises(InputError, match="its own --name"):
            await first.append("entries", b"not acknowledged")
        await second.append("entries", b"later")
        assert [body for _, body in await Journal(topic, "topic").claim()] == [b"acknowledged", b"later"]

    asyncio.run(scenario())


def test_a_journal_of_a_later_release_is_refused():
    with pytest.raises(InputError, match="upgrade modewatch"):
        asyncio.run(Journal(Topic([msgspec.msgpack.encode([2, {}])]), "topic").claim())


def test_an_asset_whose_columns_changed_starts_afresh():
    desk, bodies, _ = journal_of("objects")
    for settings, assets in (desk.settings, ["c1"]), (Desk("objects", hold=5).settings, []):
        recover(assembler := Assembler(slow_fleet(), settings), bodies[12:13])
        assert list(assembler.sources.by_asset) == assets
