"""Labels from a logbook."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from modewatch.offline.recordings.label_file import read_label_ranges
from modewatch.offline.recordings.reader import ReadOptions, open_recordings
from modewatch_schemas.errors import InputError
from tests.support.exports import MODES, MOMENTS, export, samples

BERLIN = ZoneInfo("Europe/Berlin")
FLEET = "time,unit,x\n" + "".join(f"{t},{unit},{t}\n" for unit in "ab" for t in range(6))


def labelled(folder, logbook, content, *, label=None, truth=None, alone=False, **options):
    (folder / "log.csv").write_text(logbook)
    (folder / "pump 3.csv").write_text(content)
    reading = ReadOptions(**options)
    ranges = read_label_ranges(folder / "log.csv", reading, one_recording=alone)
    found = open_recordings(folder / "pump 3.csv", reading, label=label, truth=truth, ranges=ranges)
    return [samples(recording, 7)["mode"] for recording in found], ranges.unused()


@pytest.mark.parametrize(
    ("header", "spell", "options"),
    [
        ("start,end,mode", lambda moment: moment.isoformat(), {}),
        ("From,To,Label", lambda moment: f"{moment:%m/%d/%Y %I:%M %p}", {}),
        ("Start Time,End Time,Mode", lambda moment: f"{moment:%a %b %d %H:%M:%S %Y}", {}),
        ("start,end,mode", lambda moment: f"{moment.timestamp() * 1000:.0f}", {}),
        (
            "start,end,mode",
            lambda moment: f"{moment.timestamp() / 86400 + 25569:.10f}",
            {"time_unit": "excel"},
        ),
        ("start (UTC+2),end (UTC+2),mode", lambda moment: f"{moment + timedelta(hours=2):%F %T}", {}),
        (
            "von,bis,Zustand",
            lambda m: f"{m.astimezone(BERLIN):%d.%m.%Y %H:%M}",
            {"timezone": "Europe/Berlin"},
        ),
    ],
)
def test_a_range_takes_the_place_of_the_column_from_its_start_up_to_its_end(tmp_path, header, spell, options):
    logbook = f"{header}\n{spell(MOMENTS[10])},{spell(MOMENTS[20])},service\n\n"
    content = export(time=lambda moment: moment.isoformat())
    modes = [*MODES[:10], *["service"] * 10, *MODES[20:]]
    assert labelled(tmp_path, logbook, content, label="mode", **options) == ([modes], [])


def test_ranges_alone_label_and_the_later_one_holds(tmp_path):
    logbook = "asset,start,end,mode\n,0,5,Off\nb,1,3.5,on\nb,2,3,\na,5,9,OFF.\nc,0,1,on\n"
    modes, notes = labelled(tmp_path, logbook, FLEET, asset_column="unit")
    assert modes == [["Off"] * 6, ["Off", "on", None, "on", "Off", None]]
    assert notes[0].endswith("no recording has samples in 1 range (first line 6, for 'c' from 0 s)")


def test_the_truth_stays_apart_from_ranges(tmp_path):
    content = "time,x,truth\n0,1,a\n1,2,a\n2,3,b\n"
    assert labelled(tmp_path, "start,end,mode\n1,2,c\n", content, truth="truth")[0] == [[None, "c", None]]


def test_a_recording_of_one_machine_goes_by_its_file_or_by_where(tmp_path):
    logbook, content = "asset,start,end,mode\nPump 3,0,1,on\nb,1,2,off\n", "time,x\n0,1\n1,2\n"
    assert labelled(tmp_path, logbook, content)[0] == [["on", None]]
    only_b = "asset,start,end,mode\nb,1,2,off\n"
    assert labelled(tmp_path, only_b, FLEET, where={"unit": "b"})[0][0][:2] == [None, "off"]
    assert labelled(tmp_path, only_b, content, alone=True)[0] == [[None, "off"]]
    with pytest.raises(InputError, match="no range meets a recording"):
        labelled(tmp_path, only_b, content)


@pytest.mark.parametrize(
    ("logbook", "cause"),
    [
        ("start,mode\n1,on\n", "there is no column 'end'"),
        ("start,end,mode\n", "no ranges"),
        ("start,end,mode\n1,2,on\n3,soon,on\n", "line 3: the end is 'soon'"),
        ("start,end,mode\n2,1,on\n", "line 2: the range does not end after it starts"),
        ("start,end,mode\n03/04/2026 10:00,03/04/2026 11:00,on\n", "--date-order"),
        ("start,end,mode\n2026-03-04,2026-03-05,on\n", "the recordings run from 0 s to 5 s"),
    ],
)
def test_a_bad_logbook_is_refused_with_its_cause(tmp_path, logbook, cause):
    with pytest.raises(InputError, match=rf"log\.csv: .*{cause}"):
        labelled(tmp_path, logbook, FLEET, asset_column="unit")


@pytest.mark.parametrize(("own", "recorded"), [("Halle", "Halle"), ("Unit", "x1"), ("Host Name", "x1")])
def test_a_range_stays_with_its_machine_whatever_that_column_is_called(tmp_path, own, recorded):
    logbook, content = f"{own},start,end,mode\nb,0,2,run\n", FLEET.replace("unit", recorded)
    modes, _ = labelled(tmp_path, logbook, content, asset_column=recorded)
    assert modes == [[None] * 6, ["run"] * 2 + [None] * 4]
