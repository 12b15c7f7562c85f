from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.exports import assert_reads_right, export, opened, refusal, samples

BERLIN = ZoneInfo("Europe/Berlin")


def counting(times, header="time"):
    return f"{header},x\n" + "".join(f"{time},{row}\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    "time",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%d.%m.%y %H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y %H:%M:%S",
        "%Y%m%dT%H%M%S",
        '"%A, %B %d, %Y %I:%M:%S %p"',
        lambda moment: f"{moment.astimezone(BERLIN):%Y-%m-%d %H:%M:%S %Z}",
        lambda moment: f"{moment.astimezone(ZoneInfo('America/New_York')):%Y-%m-%d %H:%M %Z}",
        lambda moment: moment.astimezone(timezone(timedelta(hours=-3.5))).isoformat(),
        *(lambda moment, unit=unit: str(int(moment.timestamp()) * unit) for unit in (1, 10**3, 10**6, 10**9)),
    ],
)
def test_spellings_of_time(tmp_path, time):
    assert_reads_right(tmp_path, export(time=time))


def test_a_date_and_a_time_in_two_columns(tmp_path):
    assert_reads_right(tmp_path, export("Date,Time,power,flow,mode", time="%Y-%m-%d,%H:%M:%S"))


def test_a_spreadsheets_days_are_settled_by_the_model_or_a_flag(tmp_path):
    content = export(time=lambda moment: f"{moment.timestamp() / 86400 + 25569:.10f}")
    assert "--time-unit excel" in refusal(tmp_path, content)
    assert_reads_right(tmp_path, content, model_period=60.0)
    assert_reads_right(tmp_path, content, time_unit="excel")


def test_day_or_month_first_is_never_guessed(tmp_path):
    content = counting(f"03/04/2026 10:{minute:02}" for minute in range(20))
    assert "'03/04/2026 10:00' may have the day or the month first" in refusal(tmp_path, content)
    for order, day in (("day-first", (4, 3)), ("month-first", (3, 4))):
        start = datetime(2026, *day, 10, tzinfo=UTC).timestamp()
        assert opened(tmp_path, content, date_order=order).start == start


def test_a_late_date_settles_the_order(tmp_path):
    start = datetime(2026, 3, 11, tzinfo=UTC)
    content = counting(f"{start + timedelta(minutes=row):%m/%d/%Y %H:%M}" for row in range(3000))
    assert opened(tmp_path, content).start == start.timestamp()


@pytest.mark.parametrize("start", [datetime(2025, 10, 25, 23, tzinfo=UTC), datetime(2026, 3, 29, tzinfo=UTC)])
@pytest.mark.parametrize("order", [1, -1])
def test_local_time_runs_evenly_through_a_clock_change(tmp_path, start, order):
    moments = [start + timedelta(minutes=5 * row) for row in range(48)][::order]
    content = counting(f"{moment.astimezone(BERLIN):%Y-%m-%d %H:%M}" for moment in moments)
    read = samples(opened(tmp_path, content, timezone="Europe/Berlin"))
    assert read["time"] == sorted(moment.timestamp() for moment in moments)
    assert read["x"] == list(range(48))[::order]


def test_a_repeated_hour_asks_for_the_zone(tmp_path):
    moments = [datetime(2025, 10, 25, 23, tzinfo=UTC) + timedelta(minutes=5 * row) for row in range(48)]
    message = refusal(tmp_path, counting(f"{moment.astimezone(BERLIN):%Y-%m-%d %H:%M}" for moment in moments))
    assert "goes back an hour at line 26" in message
    assert "--timezone" in message


def test_a_time_for_each_channel_is_not_taken_for_one(tmp_path):
    def pairs(lag):
        rows = (f"2026-01-01 10:00:{row:02},1,2026-01-01 10:00:{row + lag:02},{row}\n" for row in range(9))
        return "a Time,a,b Time,b\n" + "".join(rows)

    assert "columns 1 and 3 hold different times" in refusal(tmp_path, pairs(10))
    assert samples(opened(tmp_path, pairs(0)))["b"] == list(range(9))


def test_times_of_day_pass_midnight(tmp_path):
    content = counting(["23:59:58", "23:59:59", "00:00:00", "00:00:01"])
    assert samples(opened(tmp_path, content))["time"] == [86398, 86399, 86400, 86401]


def test_the_unit_is_taken_from_the_name(tmp_path):
    assert opened(tmp_path, counting(range(0, 100, 5), "Time [ms]")).period == 0.005


def test_rows_without_times_are_counted_only_if_asked(tmp_path):
    content = "a,b\n1.5,2\n1.25,3\n1.75,1\n"
    assert "--period to count the rows" in refusal(tmp_path, content)
    assert samples(opened(tmp_path, content, period=0.5))["time"] == [0, 0.5, 1]


@pytest.mark.parametrize(("rate", "decimals"), [(12_000, 7), (25_600, 6), (3, 2), (60, 3)])
def test_the_period_is_exact_although_stamps_are_rounded(tmp_path, rate, decimals):
    recording = opened(tmp_path, counting(f"{row / rate:.{decimals}f}" for row in range(5000)))
    assert recording.period == pytest.approx(1 / rate, rel=1e-12)
    assert (recording.quality.samples, recording.quality.gaps) == (5000, 0)


def test_jitter_loses_no_sample(tmp_path):
    times = np.arange(2000) + np.random.default_rng(0).uniform(-0.3, 0.3, 2000)
    recording = opened(tmp_path, counting(times.round(3)))
    assert recording.period == 1
    assert samples(recording)["x"] == list(range(2000))


def test_an_absent_row_is_a_gap_unless_values_hold(tmp_path):
    content = counting([0, 1, 2, 5, 6, 7, 8, 9])
    recording = opened(tmp_path, content)
    assert samples(recording)["time"] == [0, 1, 2, 5, 6, 7, 8, 9]
    assert (recording.quality.gaps, recording.quality.absent) == (1, 2)
    assert samples(opened(tmp_path, content, hold=2))["x"] == [0, 1, 2, 2, 2, 3, 4, 5, 6, 7]


def test_one_stray_time_is_left_out_and_named(tmp_path):
    recording = opened(tmp_path, counting([*range(20), 4e9, *range(21, 40)]))
    assert recording.end == 39
    assert "left out 1 row with a time far from all others" in recording.quality.notes[0]


def test_stamps_cut_to_seconds_are_refused(tmp_path):
    assert "fine enough to tell samples apart" in refusal(tmp_path, counting(row // 4 for row in range(100)))


def test_another_rate_than_the_models_is_refused(tmp_path):
    message = refusal(tmp_path, counting(range(100)), model_period=10.0)
    assert "a row every 1 s, and the model needs one every 10 s" in message
    resampled = opened(tmp_path, counting(range(100)), model_period=10.0, period=10.0)
    assert samples(resampled)["x"][:10] == list(range(0, 100, 10))


@pytest.mark.parametrize("window", [1, 3, 7])
def test_the_length_of_a_window_changes_no_sample(tmp_path, window):
    recording = opened(tmp_path, counting([*range(10), *range(12, 30), *range(500, 511)]))
    assert samples(recording, window) == samples(recording)
    assert max(len(part.channels["x"]) for part in recording.windows("asset", window)) == window


@pytest.mark.parametrize(
    ("header", "time", "options"),
    [
        ("time", "%Y-%m-%d %H:%M:%S:000", {}),
        ("time", "%Y-%m-%d %H:%M:%S +0000 UTC", {}),
        ("time", "%Y-%m-%dT%H:%M:%S+00:00[Europe/London]", {}),
        ("time", "%a %b %d %H:%M:%S %Y", {}),
        ("time", "'%Y-%m-%d %H:%M:%S'", {}),
        ("time", "%y/%m/%d %H:%M:%S", {"date_order": "year-first"}),
        ("date,time", "%Y%m%d,%H:%M:%S", {}),
        ("date,time", "%Y%m%d,%H%M%S", {}),
        ("date,time", "%Y%m%d,%H%M", {}),
        ("Datum,HHMM", "%d.%m.%Y,%H%M", {}),
        ("time", "%Y%m%d%H%M", {}),
        ("Date,Time", "%d%m%Y,%H%M", {}),
        ("Date,Time", "%y%m%d,%H%M", {"date_order": "year-first"}),
        ("Datum,Uhrzeit", "%d.%m.%Y,%H.%M", {}),
        ("Date,Heure", "%d/%m/%Y,%Hh%M", {}),
        ("time", "%a %b %d %H:%M:%S GMT+00:00 %Y", {}),
        ("time", "%a %b %d %H:%M:%S %Y +0000", {}),
        ("time", "%Y%m%d %H%M", {}),
        ("time", "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)", {}),
        ("time", '"%b %d, %Y @ %H:%M:%S.000"', {}),
        ("time", '"%B %dth, %Y at %I:%M %p"', {}),
        ("time", "%d/%b/%Y:%H:%M:%S +0000", {}),
        ("time", "%Y-%m-%d-%H.%M.%S", {}),
        ("Year,Month,Day,Hour,Minute", "%Y,%-m,%-d,%-H,%-M", {}),
        ("#YY,MM,DD,hh,mm,ss", "%y,%m,%d,%H,%M,%S", {}),
        ("Tag,Monat,Jahr,Uhrzeit", "%d,%b,%Y,%H:%M", {}),
        ("date,hour,minute", "%Y-%m-%d,%H,%M", {}),
        ("Year,DOY,HrMn", "%Y,%j,%H%M", {}),
        ("year,month,day,hour,time", lambda m: f"{m:%Y,%m,%d,%H},{m.timestamp()}", {}),
        ("Test Time (s)", lambda moment: str(moment.timestamp()), {}),
    ],
)
def test_the_spellings_of_loggers_and_programming_languages(tmp_path, header, time, options):
    assert_reads_right(tmp_path, export(f"{header},power,flow,mode", time=time), **options)


def test_packed_times_that_lost_their_zeros_pass_midnight(tmp_path):
    content = "date,time,x\n20260314,235958,1\n20260314,235959,2\n20260315,0,3\n20260315,1,4\n"
    assert samples(opened(tmp_path, content))["time"] == [1773532798 + k for k in range(4)]


@pytest.mark.parametrize(
    ("days", "start"),
    [
        (("26-03-14", "26-03-15"), 1773532740),
        (("25/12/31", "26/01/01"), 1767225540),
        (("14/03/26", "15/03/26"), 1773532740),
        (("03/14/26", "03/15/26"), 1773532740),
    ],
)
def test_the_next_day_shows_where_a_short_year_stands(tmp_path, days, start):
    content = "time,x\n{} 23:59,1\n{} 00:00,2\n".format(*days)
    assert samples(opened(tmp_path, content))["time"] == [start, start + 60]


def test_one_day_with_a_short_year_says_how_it_was_read(tmp_path):
    recording = opened(tmp_path, export(time="%y/%m/%d %H:%M"))
    assert "read '26/03/14' day-first; if the year comes first" in recording.quality.notes[0]


def test_a_zone_whose_name_is_shared_needs_the_timezone(tmp_path):
    content = "time,x\n2026-03-29 00:59 GMT,1\n2026-03-29 02:00 BST,2\n"
    assert "give --timezone" in refusal(tmp_path, content)
    assert samples(opened(tmp_path, content, timezone="Europe/London"))["time"] == [1774745940, 1774746000]


@pytest.mark.parametrize("fraction", ["", ".{:03}"])
def test_a_column_of_milliseconds_counts_once(tmp_path, fraction):
    rows = [
        f"03/14/2026,11:40:0{ms // 1000}{fraction.format(ms % 1000)},{ms % 1000},7\n"
        for ms in range(0, 2000, 250)
    ]
    recording = opened(tmp_path, "Date,Time,Millitm,x\n" + "".join(rows), channels=["x"])
    assert samples(recording)["time"] == [1773488400 + k / 4 for k in range(8)]


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        ('"Date Time, GMT-04:00"', -4),
        ("Time (UTC+5:30)", 5.5),
        ("time [+09:00]", 9),
        ("timestamp_EST", -5),
        ("Zeit (MEZ)", 1),
        ("Time (CET/CEST)", 1),
        ("Timestamp (America/New_York)", -4),
        ("Time (Pacific Daylight Time)", -7),
        ("Time zone: Asia/Tokyo\ntime", 9),
        ("time+0200", 2),
        ("time_gmt_minus_4", -4),
        ("Time (AEST)", 10),
        ("Date/Time", 0),
        ("time_utc", 0),
    ],
)
def test_the_zone_is_taken_from_the_header(tmp_path, header, hours):
    local = export("when,power,flow,mode", time=lambda moment: f"{moment + timedelta(hours=hours):%F %T}")
    assert_reads_right(tmp_path, local.replace("when", header))


def test_a_zone_in_the_header_can_be_overruled_and_must_be_if_it_is_unclear(tmp_path):
    content = export("Time (CST),power,flow,mode", time=lambda moment: f"{moment + timedelta(hours=8):%F %T}")
    assert "give --timezone" in refusal(tmp_path, content)
    assert "give --timezone" in refusal(tmp_path, content.replace("CST", "MYT"))
    assert_reads_right(tmp_path, content, timezone="Asia/Shanghai")
    overruled = assert_reads_right(tmp_path, content.replace("CST", "UTC"), timezone="Asia/Shanghai")
    assert overruled.quality.notes == ["read times in Asia/Shanghai, although the file says 'Time (UTC)'"]


def test_short_packed_times_of_one_day_are_settled_by_the_model_or_a_flag(tmp_path):
    content = "date,time,x\n" + "".join(f"20260314,{100 + row},{row}\n" for row in range(30))
    guessed = opened(tmp_path, content)
    assert (guessed.period, "--time-unit s" in guessed.quality.notes[0]) == (60, True)
    for settled in (opened(tmp_path, content, time_unit="s"), opened(tmp_path, content, model_period=1.0)):
        assert (settled.period, settled.start % 86400) == (1, 60)


def test_a_column_of_zones_follows_daylight_saving(tmp_path):
    content = "time,tz,x\n2025-10-26 02:59,+02:00,1\n2025-10-26 02:00,CET,2\n"
    assert samples(opened(tmp_path, content))["time"] == [1761440340, 1761440400]
    assert opened(tmp_path, "time,Time Zone,x\n2026-01-01 09:00,Asia/Tokyo,1\n", period=1).start == 1767225600


@pytest.mark.parametrize(("form", "step"), [("%H%M", 60), ("%H%M", 600), ("%H%M%S", 1)])
def test_packed_times_without_a_date_show_by_their_leaps(tmp_path, form, step):
    moments = [datetime(2026, 1, 1, 22, 30) + timedelta(seconds=step * row) for row in range(140)]
    read = samples(opened(tmp_path, counting(int(moment.strftime(form)) for moment in moments)))
    assert read["time"] == [81_000 + step * row for row in range(140)]
