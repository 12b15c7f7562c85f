"""Several machines in one export."""

import io
import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from modewatch.offline.recordings import limits, spool_file
from modewatch.offline.recordings.reader import ReadOptions, open_recordings
from modewatch_schemas.errors import InputError
from tests.support.exports import FLOW, MODES, MOMENTS, POWER, refusal, samples

PATTERN = {"asset_pattern": "Site/Air/{asset}/{channel}"}
COLUMN = {"asset_column": "unit"}
OWN = {
    asset: pl.DataFrame({"time": MOMENTS, "power": POWER, "flow": FLOW, "mode": MODES}).with_columns(
        pl.col("power") + 10_000 * number, unit=pl.lit(asset)
    )
    for number, asset in enumerate(["c2", "c1", "c3"])
}
WIDE = pl.concat(OWN.values())
LONG = WIDE.cast({"power": pl.String, "flow": pl.String}).unpivot(index=["time", "unit"])
PATHS = LONG.select("time", "value", tag="Site/Air/" + pl.col("unit") + "/" + pl.col("variable"))


def parquet(frame):
    frame.write_parquet(file := io.BytesIO())
    return file.getvalue()


def fleet(folder, content, *, channels=None, label=None, **options):
    (path := folder / "export").write_bytes(content.encode() if isinstance(content, str) else content)
    found = open_recordings(path, ReadOptions(**options), channels=channels, label=label)
    return {recording.asset: recording for recording in found}


def expected(asset):
    own = OWN[asset].drop("unit").with_columns(pl.col("time").dt.epoch("s"))
    return own.to_dict(as_series=False)


SAVED = {
    "one after another": (WIDE.write_csv(), COLUMN),
    "mixed": (WIDE.sort("time").write_csv(), COLUMN),
    "shuffled": (WIDE.sample(fraction=1, shuffle=True, seed=0).write_csv(), COLUMN),
    "files joined with their headers": ("".join(own.write_csv() for own in OWN.values()), COLUMN),
    "parquet": (parquet(WIDE), COLUMN),
    "json lines": (WIDE.write_ndjson(), COLUMN),
    "long": (LONG.write_csv(), COLUMN),
    "long and mixed": (LONG.sort("time").write_csv(), COLUMN),
    "tag paths": (PATHS.write_csv(), PATTERN),
    "tag paths, mixed": (PATHS.sort("time").write_csv(), PATTERN),
    "tag paths with a provider": (PATHS.write_csv().replace("Site", "[default]SITE"), PATTERN),
    "a wildcard": (PATHS.write_csv(), {"asset_pattern": "*/Air/{asset}/{channel}"}),
    "paths as columns": (PATHS.pivot("tag", index="time").write_csv(), PATTERN),
}


@pytest.mark.parametrize("small", [False, True])
@pytest.mark.parametrize("form", SAVED)
def test_each_asset_gets_its_own_samples(tmp_path, monkeypatch, form, small):
    if small:
        monkeypatch.setattr(limits, "BLOCK_BYTES", 701)
        monkeypatch.setattr(limits, "BATCH_CELLS", 128)
    content, options = SAVED[form]
    found = fleet(tmp_path, content, label="mode", **options)
    assert list(found) == ["c1", "c2", "c3"]
    assert {asset: samples(own) for asset, own in found.items()} == {asset: expected(asset) for asset in OWN}


def test_telegrafs_tag_names_the_asset(tmp_path):
    rows = [{"timestamp": t, "tags": {"host": h}, "fields": {"x": t + h}} for t in range(9) for h in (7, 8)]
    found = fleet(tmp_path, "\n".join(map(json.dumps, rows)), asset_column="host")
    assert samples(found["8"])["x"] == list(range(8, 17))


def test_what_an_asset_lacks_is_missing_and_strangers_are_left_out(tmp_path):
    kept = PATHS.filter(~pl.col("tag").is_in(["Site/Air/c2/flow", "Site/Air/c3/mode"])).write_csv()
    others = f"{MOMENTS[0].isoformat()},1,Site/Water/p1/flow\n{MOMENTS[0].isoformat()},1,Site/Air/dryer/dew\n"
    found = fleet(tmp_path, kept + others, channels=["power", "flow"], label="mode", **PATTERN)
    assert samples(found["c2"])["flow"] == samples(found["c3"])["mode"] == [None] * len(MOMENTS)
    assert found["c1"].quality.notes == [
        "left out 1 tag outside --asset-pattern: 'Site/Water/p1/flow'",
        "left out 1 asset without any of the channels: 'dryer'",
    ]
    assert found["c2"].quality.notes == []


def test_a_column_outside_the_pattern_serves_all_that_ask_for_it(tmp_path):
    content = "time,a.x,b.x,weather\n0,1,,20\n1,2,5,21\n2,3,6,22\n"
    found = fleet(tmp_path, content, channels=["x", "weather"], asset_pattern="{asset}.{channel}")
    assert samples(found["b"]) == {"time": [1, 2], "x": [5, 6], "weather": [21, 22], "mode": []}
    assert fleet(tmp_path, content, asset_pattern="{asset}.{channel}")["a"].channels == ["x"]


def test_unusable_cells_are_counted_for_their_own_asset(tmp_path):
    content = "time,unit,x\n" + "".join(f"{t},a,{t}\n{t},b,{'Bad' if t == 2 else t}\n" for t in range(9))
    found = fleet(tmp_path, content + "9,,1\n", **COLUMN)
    assert found["a"].quality.lines()[1:] == ["  left out 1 row with no asset (first '' in line 20)"]
    assert found["b"].quality.lines()[1:] == ["  x: 1 missing, 1 unusable cell (first 'Bad' in line 7)"]


def test_rows_and_midnights_are_counted_for_each_asset(tmp_path):
    counted = fleet(tmp_path, "unit,x\na,1.5\nb,2.5\na,3.5\nb,0.5\n", period=2, **COLUMN)
    assert samples(counted["b"])["time"] == [0, 2]
    rows = [f"{unit},{time},1\n" for unit in "ab" for time in ("23:59:59", "00:00:00", "00:00:01")]
    assert fleet(tmp_path, "unit,time,x\n" + "".join(rows), **COLUMN)["b"].start == 86399


def test_each_asset_passes_the_repeated_hour_on_its_own(tmp_path):
    moments = [datetime(2025, 10, 25, 23, tzinfo=UTC) + timedelta(minutes=5 * row) for row in range(48)]
    local = [f"{moment.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M}" for moment in moments]
    content = "unit,time,x\n" + "".join(f"{u},{time},{x}\n" for u in "ab" for x, time in enumerate(local))
    assert samples(fleet(tmp_path, content, timezone="Europe/Berlin", **COLUMN)["b"])["x"] == list(range(48))


def test_a_fault_of_one_asset_names_it(tmp_path):
    rows = [f"{t},a,1\n" for t in range(50)] + [f"{7 * t},b,1\n" for t in range(20)]
    assert ": b: there is a row every 7 s" in refusal(tmp_path, "time,unit,x\n" + "".join(rows), **COLUMN)


def test_a_pattern_that_cannot_work_is_refused(tmp_path):
    message = refusal(tmp_path, PATHS.write_csv(), asset_pattern="Plant/{asset}/{channel}")
    assert "names such as 'Site/Air/c2/power'" in message
    for pattern in ("Site/{asset}", "{asset}{channel}", "{site}/{asset}/{channel}"):
        with pytest.raises(InputError, match="once each"):
            ReadOptions(asset_pattern=pattern)


@pytest.mark.parametrize("open_files", ["/proc/{}/fd", "/nowhere/{}"])
def test_another_process_reads_an_asset(tmp_path, monkeypatch, open_files):
    monkeypatch.setattr(spool_file, "_OPEN_FILES", open_files)
    content = "time,unit,x\n" + "".join(f"{t},{unit},{t * unit}\n" for t in range(5000) for unit in (1, 2))
    found = fleet(tmp_path, content, **COLUMN)
    assert len(pickle.dumps(found["2"])) < 5000
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        quality = pool.submit(getattr, found["2"], "quality").result()
    assert (quality.samples, quality.channels["x"].highest) == (5000, 9998)
    np.testing.assert_array_equal(samples(found["1"])["x"], range(5000))
