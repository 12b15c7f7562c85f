"""Several series in one column are never read as one."""

import shlex

import numpy as np
import pytest

from modewatch.offline.recordings.reader import ReadOptions, open_recordings
from tests.support.exports import FLOW, MOMENTS, POWER, assert_reads_right, opened, refusal, samples
from tests.support.exports import MODES as LABELS

READINGS = [
    (tag, moment.isoformat(), value)
    for tag, values in (("power", POWER), ("flow", FLOW))
    for moment, value in zip(MOMENTS, values, strict=True)
]


@pytest.mark.parametrize("channels", [None, ["power", "flow"]])
@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.parametrize(
    ("header", "rest"),
    [
        ("entity_id,last_changed,state", ""),
        ("Series,Time,Value", ""),
        ("Messpunkt,Zeit,Wert", ""),
        ("topic,time,payload", ""),
        ("Bezeichnung,Zeit,Wert,Einheit", ",kW"),
        ("tag,time,Mittel", ""),
        ("_measurement,_time,_value,_field", ",value"),
    ],
)
def test_channels_are_told_apart_whatever_their_column_is_called(tmp_path, header, rest, by_time, channels):
    rows = sorted(READINGS, key=lambda row: row[1]) if by_time else READINGS
    content = f"{header}\n" + "".join(f"{tag},{time},{value}{rest}\n" for tag, time, value in rows)
    read = samples(opened(tmp_path, content, channels=channels))
    assert (read["power"], read["flow"]) == (POWER, FLOW)


@pytest.mark.parametrize("lag", [0, 7, 30])
@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("_time,host,_field,_value", "{},{},x,{}", ("north", "south")),
        ("time,Halle,x,y", "{},{},{},1.5", ("Nord", "Süd")),
        ("time,Device ID,x", "{},{},{}", ("17", "23")),
    ],
)
def test_machines_side_by_side_are_refused_with_cures_that_work(tmp_path, header, row, names, by_time, lag):
    rows = [(60 * k + lag * m, name, k + m / 2) for m, name in enumerate(names) for k in range(1100)]
    content = f"{header}\n" + "".join(
        row.format(*cells) + "\n" for cells in (sorted(rows) if by_time else rows)
    )
    words = shlex.split(refusal(tmp_path, content).partition("; give")[2])
    column, pair = words[words.index("--asset-column") + 1], words[words.index("--where") + 1]
    assert samples(opened(tmp_path, content, where=dict([pair.split("=")])))["x"] == list(range(1100))
    found = open_recordings(tmp_path / "export", ReadOptions(asset_column=column))
    assert [(each.asset, each.period) for each in found] == [(name, 60) for name in names]


def test_what_could_be_machines_or_channels_names_both_cures(tmp_path):
    content = "Ort,time,temperature\n" + "".join(f"{tag},{time},{value}\n" for tag, time, value in READINGS)
    message = refusal(tmp_path, content)
    assert "--asset-column Ort" in message
    assert "--tag-column Ort --value-column temperature" in message


def test_machines_that_follow_one_another_are_pointed_out(tmp_path):
    content = "time,machine,x\n" + "".join(f"{row},p{row // 1500},{row}\n" for row in range(3000))
    assert "rows of 'p0', 'p1' as one machine; --asset-column" in opened(tmp_path, content).quality.notes[-1]


@pytest.mark.parametrize("order", [1, -1])
def test_a_state_that_flickers_is_no_machine(tmp_path, order):
    states = np.random.default_rng(0).choice(["red", "green", "blue"], 300)
    rows = [f"{row},{state},{int(state == 'red')},{row}\n" for row, state in enumerate(states)][::order]
    assert samples(opened(tmp_path, "time,colour,gate,x\n" + "".join(rows)))["x"] == list(range(300))


@pytest.mark.parametrize("value", ["c1", "Site/Air/c1", "Site/Air/c1/", "Site/Air/c1/*", "*/c1/*"])
def test_where_picks_a_folder_of_tags(tmp_path, value):
    readings = [*READINGS, *(("mode", m.isoformat(), mode) for m, mode in zip(MOMENTS, LABELS, strict=True))]
    content = "tagpath,time,value\n" + "".join(
        f"Site/Air/{unit}/{tag},{time},{cell if unit == 'c1' else 0}\n"
        for unit in ("c10", "c1")
        for tag, time, cell in readings
    )
    assert_reads_right(tmp_path, content, where={"tagpath": value})
    assert opened(tmp_path, content, where={"tagpath": value}).channels == ["power", "flow"]


def test_where_prefers_a_whole_cell_to_a_part(tmp_path):
    content = "time,unit,x\n" + "".join(f"{t},pump.2,0\n{t},pump,1\n" for t in range(9))
    assert samples(opened(tmp_path, content, where={"unit": "pump"}))["x"] == [1] * 9


def test_counters_and_products_are_no_machines(tmp_path):
    rows = [f"{row},{row % 2},{row % 60},{'abc'[row // 8 % 3]},{row / 7},1.5\n" for row in range(900)]
    assert opened(tmp_path, "time,watchdog,tick,item,x,y\n" + "".join(rows[::-1])).quality.samples == 900


@pytest.mark.parametrize("column", ["id", "host"])
def test_numbered_machines_that_take_even_turns_show_by_their_values(tmp_path, column):
    rows = [f"{30 * row},{row % 2},{row % 2 * 50 + row / 99}\n" for row in range(200)]
    assert f"--asset-column {column}" in refusal(tmp_path, f"time,{column},x\n" + "".join(rows))


@pytest.mark.parametrize("column", ["Halle", "host"])
def test_a_machine_that_joins_late_is_found(tmp_path, column):
    rows = sorted([*((60 * k, "a") for k in range(4000)), *((60 * k + 7, "b") for k in range(3000, 4000))])
    content = f"time,{column},x,y\n" + "".join(f"{time},{name},1.5,2.5\n" for time, name in rows)
    assert f"--asset-column {column}" in refusal(tmp_path, content)
