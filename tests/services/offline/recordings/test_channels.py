"""Names, cells, long files and the quality report."""

import pytest

from tests.support.exports import (
    FLOW,
    MODES,
    MOMENTS,
    POWER,
    assert_reads_right,
    export,
    opened,
    refusal,
    samples,
)

LONG_ROWS = [
    f"{tag},{moment.isoformat()},{value}\n"
    for tag, values in (("power", POWER), ("flow", FLOW), ("mode", MODES))
    for moment, value in zip(MOMENTS, values, strict=True)
]
LONG = "tag,time,value\n" + "".join(LONG_ROWS)


def test_an_absent_channel_is_named_with_the_cure(tmp_path):
    content = export("time,P_el,flow,mode")
    assert "--map 'power=COLUMN'" in refusal(tmp_path, content, channels=["power", "flow"])
    assert_reads_right(tmp_path, content, map={"power": "p el"})


def test_two_columns_that_fit_one_name_are_refused(tmp_path):
    content = export("time,Pump1.flow,Pump2.flow,mode")
    assert "two columns could be 'flow'" in refusal(tmp_path, content, channels=["flow"])


def test_a_number_that_reads_two_ways_is_never_guessed(tmp_path):
    content = "time;x\n0;1,234\n1;2,345\n"
    assert "'1,234' has either a decimal mark or a mark of thousands" in refusal(tmp_path, content)
    assert samples(opened(tmp_path, content, decimal="comma"))["x"] == [1.234, 2.345]
    assert samples(opened(tmp_path, content, decimal="point"))["x"] == [1234, 2345]


def test_numbers_with_other_text_are_refused(tmp_path):
    content = export(number="about {}".format)
    assert "'about 1200.5' in line 2" in refusal(tmp_path, content, channels=["power"])


def test_the_report_counts_what_each_channel_lacked(tmp_path):
    content = "time,a,b,note\n0,1,7,x\n1,I/O Timeout,7,x\n2,,7,x\n3,-9999,7,x\n4,inf,7,x\n5,2,7,x\n5,2,7,x\n"
    recording = opened(tmp_path, content, missing=[-9999])
    assert samples(recording)["a"] == [1, None, None, None, None, 2]
    assert recording.quality.lines()[1:] == [
        "  left out 'note', which holds no numbers",
        "  left out 1 row that came twice",
        "  a: 4 missing, 3 unusable cells (first 'I/O Timeout' in line 3), 1 repeated",
        "  b: 1 repeated, constant at 7",
    ]


def test_a_name_cannot_steer_the_terminal(tmp_path):
    assert all(line.isprintable() for line in opened(tmp_path, "time,\x1b[2Jx\n0,1\n1,1\n").quality.lines())


def test_spellings_of_one_label_are_one_mode(tmp_path):
    content = "time,x,mode\n0,1,Off\n1,2,OFF \n2,3,1.0\n3,4,1\n4,5,\n"
    assert samples(opened(tmp_path, content, label="mode"))["mode"] == ["Off", "Off", "1", "1", None]
    as_modelled = opened(tmp_path, content, label="mode", modes=["off", "1"])
    assert samples(as_modelled)["mode"] == ["off", "off", "1", "1", None]
    assert "holds '1', and the model has 'off'" in refusal(tmp_path, content, label="mode", modes=["off"])


def test_a_long_file_gives_the_samples_of_a_wide_one(tmp_path):
    assert_reads_right(tmp_path, LONG)
    assert_reads_right(tmp_path, LONG.replace("tag,time,value", "VarName,TimeString,VarValue"))
    renamed = LONG.replace("tag,time,value", "what,time,how much")
    assert_reads_right(tmp_path, renamed, tag_column="what", value_column="how much")


@pytest.mark.parametrize("spelling", ["POWER", "power.", "\uff50ower"])
def test_a_rare_spelling_of_a_tag_is_that_tag(tmp_path, spelling):
    content = LONG.replace("power", spelling, 1)
    assert assert_reads_right(tmp_path, content).quality.notes == [f"took the tag '{spelling}' for 'power'"]
    assert opened(tmp_path, content, label="mode").channels == ["power", "flow"]


def test_tags_that_differ_in_case_alone_stay_apart_if_both_are_common(tmp_path):
    read = samples(opened(tmp_path, LONG.replace("power", "P").replace("flow", "p")))
    assert (read["P"], read["p"]) == (POWER, FLOW)


def on_change(*rows):
    return "time,tag,value,quality\n" + "".join(f"{t},fast,{t},Good\n" for t in range(12)) + "\n".join(rows)


def test_a_value_written_on_change_holds_for_a_limited_age(tmp_path):
    read = samples(opened(tmp_path, on_change("0,slow,5,Good", "2,slow,6,Good", "10,slow,7,Good"), hold=4))
    assert read["slow"] == [5, 5, 6, 6, 6, 6, 6, None, None, None, 7, 7]


@pytest.mark.parametrize("row", ["3,slow,6,Bad_Stale", "3,slow,Shutdown,Good"])
def test_a_bad_reading_ends_the_held_value(tmp_path, row):
    recording = opened(tmp_path, on_change("0,slow,5,Good", row, "10,slow,7,Good"))
    assert samples(recording)["slow"] == [5, 5, 5, *[None] * 7, 7, 7]
    assert recording.quality.channels["slow"].unusable == 1


@pytest.mark.parametrize("header", ["time,asset,x,mode", "time,asset,value,tag"])
def test_one_machine_is_picked_from_several(tmp_path, header):
    rows = [f"{row},p{pump},{100 * pump + row},x\n" for row in range(20) for pump in (1, 2)]
    content = f"{header}\n{''.join(rows)}20,p1,Bad,x\n20,p2,Bad,x\n"
    assert "--where asset=p1" in refusal(tmp_path, content)
    assert "a value such as 'p1', 'p2'" in refusal(tmp_path, content, where={"asset": "p3"})
    recording = opened(tmp_path, content, channels=["x"], where={"Asset": "p2"})
    assert samples(recording)["x"] == [*range(200, 220), None]
    assert recording.quality.lines()[1:] == ["  x: 1 missing, 1 unusable cell (first 'Bad' in line 43)"]


@pytest.mark.parametrize(
    "content",
    [
        "time,x [bar],x Quality\n0,1,Good\n1,0,Bad_CommFailure\n2,3,Good\n",
        "time,x,x.Status\n0,1,OK\n1,0,Uncertain\n2,3,High alarm\n",
        "time,quality_x,x\n0,192,1\n1,24,0\n2,192,3\n",
        "time,tag,value,status\n0,x,1,Good\n1,x,0,Bad\n2,x,3,High alarm\n",
        "time,tag,value,validity\n0,x,1,1\n1,x,0,0\n2,x,3,1\n",
    ],
)
def test_a_value_that_the_historian_calls_bad_is_missing_and_counted(tmp_path, content):
    recording = opened(tmp_path, content)
    (channel,) = recording.channels
    assert samples(recording)[channel] == [1, None, 3]
    assert recording.quality.channels[channel].unusable == 1


def test_a_status_that_is_a_measurement_stays_a_channel(tmp_path):
    found = samples(opened(tmp_path, "time,pump,pump status\n0,5,1\n1,6,0\n2,7,1\n"))
    assert (found["pump"], found["pump status"]) == ([5, 6, 7], [1, 0, 1])


def test_a_quality_of_the_whole_row_is_pointed_out_with_a_cure_that_works(tmp_path):
    content = "time,x,Quality\n0,1,Good\n1,2,Good\n2,0,Bad\n3,4,Good\n"
    assert "--where 'Quality=Good'" in "".join(opened(tmp_path, content).quality.notes)
    assert samples(opened(tmp_path, content, where={"Quality": "Good"}))["x"] == [1, 2, 4]


@pytest.mark.parametrize("number", ["-9999", "3.4028235e+38"])
def test_a_number_that_usually_means_no_reading_is_pointed_out(tmp_path, number):
    content = f"time,x\n0,1\n1,{number}\n2,3\n"
    assert f"give --missing {number})" in opened(tmp_path, content).quality.lines()[-1]
    assert samples(opened(tmp_path, content, missing=float(number)))["x"] == [1, None, 3]


def test_options_take_plain_numbers_from_python(tmp_path):
    content = "time,unit,x\n0,3,1\n0,4,9\n1,3,0\n2,3,2\n"
    assert samples(opened(tmp_path, content, where={"unit": 3}, missing=0))["x"] == [1, None, 2]


def test_a_last_line_that_is_cut_short_is_left_out_and_a_whole_one_is_not(tmp_path):
    content = "time,x,y\n0,1000,1\n1,1001,1\n2,10"
    recording = opened(tmp_path, content)
    assert samples(recording)["x"] == [1000, 1001]
    assert recording.quality.notes == ["left out line 4, in which the file is cut short"]
    assert samples(opened(tmp_path, content + "02,"))["x"] == [1000, 1001, 1002]


@pytest.mark.parametrize("spelling", ["low\xa0speed", "low speed\0"])
def test_a_label_that_looks_the_same_is_the_same(tmp_path, spelling):
    assert_reads_right(tmp_path, export().replace("low speed", spelling, 1))
