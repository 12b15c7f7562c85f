import csv
import gzip
import sqlite3
from contextlib import closing

import polars as pl
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

import modewatch
from modewatch.online.history.store import VERSION_TABLE, Store
from modewatch.online.history.tables import METADATA
from modewatch.online.live.topics import recall
from modewatch_schemas.errors import InputError
from tests.support.history import Site, call, compressor, compressor_watch, messages_of
from tests.support.messages import estimate, mode_change
from tests.support.outside import ROOT, free_port, run_modewatch

T = 1_800_000_000.0 - 5000


def test_the_migrations_give_the_tables_of_the_code(site):
    with site.store.reading() as database:
        context = MigrationContext.configure(database, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, METADATA) == []


def test_a_later_release_s_store_is_refused(site, url):
    with site.store.writing() as database:
        database.execute(text(f"UPDATE {VERSION_TABLE} SET version_num = '99'"))
    with pytest.raises(InputError, match="upgrade modewatch"), closing(Store(url)) as store, store.reading():
        pass


def test_another_program_s_database_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "theirs.db")) as theirs:
        theirs.execute("CREATE TABLE events (x)")
    with (
        pytest.raises(InputError, match="another program's table events"),
        Store(f"sqlite:///{tmp_path}/theirs.db").reading(),
    ):
        pass


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("history.db", "not the address of a database"),
        ("mysql://ann:secret@127.0.0.1/db", "no SQLite file"),
        ("sqlite://", "no SQLite file"),
        ("sqlite:///{folder}/absent.db", "does not exist"),
        ("sqlite:///{folder}/notes.txt", "not an SQLite database"),
        ("sqlite:///{folder}/empty.db", "holds no history"),
        ("postgresql://ann:secret@secret@127.0.0.1:{port}/db", "%40"),
        ("postgresql://ann:secret@127.0.0.1:{port}/db?password=secret", "cannot be used"),
    ],
)
def test_a_bad_address_is_named_without_its_password(tmp_path, address, message):
    (tmp_path / "notes.txt").write_text("Some notes, which are no database.")
    (tmp_path / "empty.db").touch()
    address = address.format(folder=tmp_path, port=free_port())
    with pytest.raises(InputError, match=message) as caught, Store(address, read_only=True).reading():
        pass
    assert "secret" not in str(caught.value)
    assert not (tmp_path / "absent.db").exists()


def test_usage_equals_the_summary_of_replay(site, url, tmp_path):
    """With a gap that is stepped through, one after which the observer starts afresh, and rows of nulls."""
    run = modewatch.simulate(compressor(), 40_000, seed=2, start=T)
    for values in run.channels.values():
        values[30_000:37_000] = float("nan")
    windows = [each for k, each in enumerate(run.windows("c")) if not (40 <= k < 43 or 100 <= k < 190)]
    frames = [
        pl.DataFrame({"time": each.start + 0.01 * pl.int_range(100, eager=True), **each.channels})
        for each in windows
    ]
    pl.concat(frames).fill_nan(None).write_csv(tmp_path / "run.csv")
    run_modewatch(
        "replay", "compressor", tmp_path / "run.csv", "--asset", "c", "--summary", tmp_path / "summary.csv"
    )

    monitor = modewatch.Monitor(compressor_watch(), "c")
    site.hear(*(message for window in windows for message in messages_of(monitor.process(window))))
    site.hear(*messages_of(monitor.tick(61)))
    ours = list(csv.reader(run_modewatch("usage", "--store", url).stdout.splitlines()))
    theirs = list(csv.reader((tmp_path / "summary.csv").read_text().splitlines()))
    assert [row[:2] + row[3:] for row in ours] == [row[:2] + row[3:] for row in theirs]
    assert [float(row[2]) for row in ours[1:]] == pytest.approx(
        [float(row[2]) for row in theirs[1:]], abs=1e-4
    )
    assert float(ours[1][2]) == pytest.approx(160), ours[1]


def test_the_command_takes_dates_in_a_zone_and_names_mistakes(site, url):
    midnight = 1_798_758_000
    site.hear(mode_change("=a", midnight - 50, "idle"), estimate("=a", midnight + 100))
    period = ["--from", "2027-01-01", "--timezone", "Europe/Berlin"]
    assert run_modewatch("usage", "--store", url, *period).stdout.splitlines()[1:] == ["'=a,idle,100.0,0"]
    if url.startswith("sqlite"):
        assert "2026-03-01" in run_modewatch("usage", "--store", url, "--to", "March", expect=2).stderr
        assert "no asset named" in run_modewatch("usage", "--store", url, "--asset", "b", expect=2).stderr


def test_a_history_of_version_1_opens_whole(tmp_path):
    (tmp_path / "old.db").write_bytes(
        gzip.decompress((ROOT / "tests/samples/history-1.sqlite.gz").read_bytes())
    )
    site = Site(f"sqlite:///{tmp_path}/old.db", now=1_800_000_000.0)
    recall(site.store, site.board)
    assert site.usage()["c", "(not watched)"] == (100, 0)
    assert sum(seconds for seconds, _ in site.usage().values()) == pytest.approx(159.76)
    with site.serving() as address:
        (leak,) = call(f"{address}/api/v1/alarms?rule=leak")[1]
        assert (leak["acknowledged_by"], leak["advice"]) == ("ann", "Check the hoses.")
        page = call(f"{address}/page/alarm?alarm={leak['alarm_id']}")[1]
        assert (len(page["signals"]["channels"]), page["switch"]["mode"]) == (3, "leaking")
        assert call(f"{address}/api/v1/levels?asset=c")[1]["peers"][0]["level"] > 0
        assert [each["asset"] for each in call(f"{address}/api/v1/assets")[1]] == ["c"]
        assert [each["other"] for each in call(f"{address}/api/v1/disagreements")[1]] == ["weak"]
        (label,) = call(f"{address}/api/v1/labels")[1]
        assert (label["mode"], label["kept"]) == ("purge", 1)
        assert call(f"{address}/api/v1/labels/recording.csv")[1].count(b",purge\n") == 100
