"""One recording in the spellings of many programs. Each gives the same samples, or is refused."""

from datetime import timedelta
from itertools import product

import pandas as pd
import pytest
import xlsxwriter

from modewatch.offline.recordings.reader import ReadOptions, open_recordings
from tests.support.exports import (
    FLOW,
    MOMENTS,
    POWER,
    assert_reads_right,
    export,
    opened,
    refusal,
    samples,
)

CHANNELS = {"power": POWER, "flow": FLOW}
RIGHT = {"time": [moment.timestamp() for moment in MOMENTS], **CHANNELS, "mode": []}
PLAIN = "%Y-%m-%d %H:%M:%S"


def local(form, hours=0):
    return lambda moment: (moment + timedelta(hours=hours)).strftime(form)


def stamped(header, time):
    return export("TIME,power,flow,mode", time=time).replace("TIME", header)


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("time", lambda moment: f"/Date({moment.timestamp():.0f}000)/"),
        ("time", lambda moment: f"\\/Date({moment.timestamp():.0f}000+0200)\\/"),
        ("time", local("%a %b %d %H:%M:%S +0200 %Y", 2)),
        ("time", local("%a %b %d %Y %H:%M:%S GMT+0800 (China Standard Time (CST))", 8)),
        ("time", local(PLAIN + " +0400 +04", 4)),
        ("time", local("%Y-%m-%dT%H:%M:%S-04:00 New_York", -4)),
        ("time", local(PLAIN + " (UTC+02:00)", 2)),
        ("time", local(PLAIN + " (CEST)", 2)),
        ("time", local("DT#%Y-%m-%d-%H:%M:%S")),
        ("time", local("%d%b%Y:%H:%M:%S")),
        ("time", local("%H:%M:%S %d.%m.%Y")),
        ("time", local("%Y-%m-%d_%H-%M-%S")),
        ("Date,Time,AM/PM", local("%m/%d/%Y,%I:%M:%S,%p")),
        ("Year,Month,Day,Hour,Minute,AM/PM", local("%Y,%m,%d,%I,%M,%p")),
        ("ts_year,ts_month,ts_day,ts_hour,ts_minute", local("%Y,%m,%d,%H,%M")),
        ("Year,Julian Day,Hour,Min", local("%Y,%j,%H,%M")),
        ("Year,Month,Day,Hour (JST),Minute", local("%Y,%m,%d,%H,%M", 9)),
        ("LST_DATE,LST_TIME", local("%Y%m%d,%H%M")),
        ("LogDate,LogTime", local("%Y%m%d,%H%M")),
        ("Date (YYYYMMDD),Time (HHMM)", local("%Y%m%d,%H%M")),
        ("# UTC offset: +02:00\ndate,time", local("%Y-%m-%d,%H%MZ")),
        ("# UTC offset: +02:00\ndate,time", local("%Y%m%d,%H%M%SZ")),
        ("# UTC offset: +02:00\ndate,time", local("%d.%m.%Y,%H:%MZ")),
        ("time", local("%Y-%m-%d %H%MZ")),
        ("time", local("%Y-%m-%dT%H%M%SZ")),
        ("time", local("%Y%m%dT%H%MZ")),
        ("time", local("%Y%m%d%H%MZ")),
        ("time", local("%Y%m%dT%H%M+0200", 2)),
        ("time", local("%d.%m.%Y %H%M CEST", 2)),
        ("time", local("%d-%b-%Y %H%M")),
        ("Time UTC+5.5", local(PLAIN, 5.5)),
        ("time_Asia_Tokyo", local(PLAIN, 9)),
        ("Time (Tokyo)", local(PLAIN, 9)),
        ("Local Time (America/New York)", local(PLAIN, -4)),
        ("Time (Eastern)", local(PLAIN, -4)),
        ("Time (Japan Standard Time)", local(PLAIN, 9)),
        ("Time (Australian Eastern Standard Time)", local(PLAIN, 10)),
        ("Time (Local Standard Time)", local(PLAIN)),
        ("# UTC offset: +02:00\ntime", local(PLAIN, 2)),
        ("All times are UTC+2\ntime", local(PLAIN, 2)),
        ("time,utc_offset", local(PLAIN + ",2", 2)),
        ("time,Offset", local(PLAIN + ",+02:00", 2)),
        ("time,Offset", local(PLAIN + ",2")),
        ("datetime,tz_cd", local(PLAIN + ",EDT", -4)),
        ("time_utc,timezone", local(PLAIN + ",Asia/Tokyo")),
    ],
)
def test_times(tmp_path, header, time):
    assert_reads_right(tmp_path, stamped(header, time))


@pytest.mark.parametrize("header", ["Time (India Standard Time)", "Time (Central Standard Time)", "Time ADT"])
def test_a_zone_that_is_not_known_is_not_taken_for_utc(tmp_path, header):
    assert "--timezone" in refusal(tmp_path, stamped(header, PLAIN))


def test_a_zone_in_brackets_is_not_dropped_from_a_stamp(tmp_path):
    assert "no time" in refusal(tmp_path, stamped("time", PLAIN + " (Hora de Lima)"))


@pytest.mark.parametrize(
    "cell", ["{} lbm/min", "{} Watts", "{} ° F", "{} deg F", "{} \xbaC", "{} [W]", "{:.5e} W", "{} % RH"]
)
def test_units_in_cells(tmp_path, cell):
    assert_reads_right(tmp_path, export(number=cell.format))


@pytest.mark.parametrize("channels", [None, list(CHANNELS)])
def test_a_column_of_units_scales_the_values(tmp_path, channels):
    content = "time,tag,value,unit\n"
    for row, moment in enumerate(MOMENTS):
        power = f"{POWER[row]},W" if row // 10 % 2 else f"{POWER[row] / 1000:.5f},kW"
        content += f"{moment},power,{power}\n{moment},flow,{FLOW[row]},l/s\n"
    assert samples(opened(tmp_path, content, channels=channels)) == RIGHT


def blocks(title, header="Time;Value", lag=0):
    return "".join(
        f"{title.format(name)}\n{header.format(name)}\n"
        + "".join(
            f"{moment + timedelta(seconds=lag * block)};{value}\n"
            for moment, value in zip(MOMENTS, values, strict=True)
        )
        for block, (name, values) in enumerate(CHANNELS.items())
    )


@pytest.mark.parametrize("channels", [None, list(CHANNELS)])
@pytest.mark.parametrize("lag", [0, 7])
@pytest.mark.parametrize(
    ("title", "header"),
    [
        ("{}", "Time;Value"),
        ("\nTag: {}\nSamples;40\n", "Time;Value"),
        ("# exported 2026-03-15 08:00\nName;{}", "Time;Value"),
        ("[{}]", "Zeit;Wert"),
        ("Trend", "Time;{}"),
    ],
)
def test_a_block_for_each_channel(tmp_path, title, header, lag, channels):
    recording = opened(tmp_path, blocks(title, header, lag), channels=channels)
    assert samples(recording) == RIGHT
    assert not recording.quality.notes


def test_a_block_for_each_machine(tmp_path):
    content = f"Pump 1\n{export()}\nPump 2\n{export(number=lambda value: str(-value))}"
    assert "--asset-column title" in refusal(tmp_path, content)
    first, second = open_recordings(tmp_path / "export", ReadOptions(asset_column="title"))
    assert (first.asset, second.asset) == ("Pump 1", "Pump 2")
    assert (samples(first)["power"], samples(second)["power"]) == (POWER, [-value for value in POWER])


def test_exports_of_several_days_are_one_machine(tmp_path):
    header, *rows = export().splitlines(keepends=True)
    content = "".join(["Export 2026-03-14\n", header, *rows[:30], "Export 2026-03-15\n", header, *rows[10:]])
    assert_reads_right(tmp_path, content)


@pytest.mark.parametrize("column", ["unit", "id", "foo"])
def test_numbered_machines_of_a_long_file_are_not_merged(tmp_path, column):
    content = f"time,{column},tag,value\n" + "".join(
        f"{60 * row + 7 * machine},{machine},{tag},{machine + row / 8}\n"
        for machine in (1, 2)
        for row in range(600)
        for tag in CHANNELS
    )
    assert f"--asset-column {column}" in refusal(tmp_path, content, channels=list(CHANNELS))


def test_names_of_tags_come_before_their_numbers(tmp_path):
    content = "time,tag_id,name,value\n" + "".join(
        f"{moment},{number},{name},{values[row]}\n"
        for row, moment in enumerate(MOMENTS)
        for number, (name, values) in enumerate(CHANNELS.items())
    )
    assert samples(opened(tmp_path, content, channels=list(CHANNELS))) == RIGHT


def test_a_last_row_for_every_tag_is_no_heartbeat(tmp_path):
    rows = [(row, "noisy", row % 7) for row in range(400)]
    for tag in "abc":
        rows += [(row, tag, row) for row in [*range(0, 100, 2), *range(250, 391, 2)]] + [(399, tag, 390)]
    content = "time,tag,value\n" + "".join(f"{60 * row},{tag},{value}\n" for row, tag, value in rows)
    assert samples(opened(tmp_path, content, model_period=60.0))["a"][98:250] == [98] * 152


@pytest.mark.parametrize(
    ("form", "pattern"), [("{}.{}", "{asset}.{channel}"), ("S/{}/x/{}", "S/{asset}/x/{channel}")]
)
def test_paths_of_several_machines_are_refused_with_their_pattern(tmp_path, form, pattern):
    names = [form.format(asset, "flow") for asset in "ab"]
    content = f"time,{','.join(names)}\n0,1,2\n1,3,4\n"
    assert f"--asset-pattern '{pattern}'" in refusal(tmp_path, content, channels=["flow"])
    found = open_recordings(tmp_path / "export", ReadOptions(asset_pattern=pattern), channels=["flow"])
    assert [samples(each)["flow"] for each in found] == [[1, 3], [2, 4]]


def test_a_machine_with_a_handful_of_rows_stops_no_fleet(tmp_path):
    rows = [*(f"{time},a,1" for time in range(300)), *(f"{time},b,2" for time in (3, 50, 90, 200, 280))]
    (tmp_path / "export").write_text("\n".join(["time,unit,x", *rows, ""]))
    _, sparse = open_recordings(tmp_path / "export", ReadOptions(asset_column="unit"))
    assert samples(sparse)["time"] == [3, 50, 90, 200, 280]


def test_a_fleet_in_a_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "export", {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time", "unit", *CHANNELS])
        for line, (row, unit) in enumerate(product(range(len(MOMENTS)), (1, "007")), 1):
            sheet.write_row(line, 0, [MOMENTS[row].replace(tzinfo=None), unit, POWER[row], FLOW[row]])
    found = open_recordings(tmp_path / "export", ReadOptions(asset_column="unit"))
    assert {each.asset: samples(each) for each in found} == {"1": RIGHT, "007": RIGHT}


def test_unix_times_as_the_index_of_a_frame():
    frame = pd.DataFrame(CHANNELS, index=[int(time) for time in RIGHT["time"]])
    assert samples(open_recordings(frame)[0]) == RIGHT


@pytest.mark.parametrize("word", ["(none)", "<None>", "No_Data", "n.a", "N/D", "(empty)"])
def test_words_for_no_label(tmp_path, word):
    assert opened(tmp_path, export().replace(",off", f",{word}"), label="mode").labels == [["low speed"]]


@pytest.mark.parametrize("form", ["{:02}{:02}Z", "{:02}{:02}00Z", "{:02}:{:02}Z"])
def test_times_of_day_in_utc_count_from_the_first_midnight(tmp_path, form):
    minutes = range(22 * 60 + 30, 25 * 60)
    rows = "".join(f"{form.format(minute // 60 % 24, minute % 60)},{minute}\n" for minute in minutes)
    assert samples(opened(tmp_path, "time,x\n" + rows))["time"] == [60 * minute for minute in minutes]
