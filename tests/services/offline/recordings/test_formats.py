"""The same samples, however they were saved."""

import bz2
import gzip
import io
import json
import lzma
import os
import threading
import zipfile

import polars as pl
import pytest
import xlsxwriter
import zstandard

from modewatch.offline.recordings import limits
from modewatch.offline.recordings.reader import open_recording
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

HEADER, *LINES = export().splitlines(keepends=True)
RECORDS = [
    {"time": moment.isoformat(), "power": power, "flow": flow, "mode": mode}
    for moment, power, flow, mode in zip(MOMENTS, POWER, FLOW, MODES, strict=True)
]
FRAME = pl.DataFrame(RECORDS)


def zipped(*contents):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return file.getvalue()


def parquet(times):
    file = io.BytesIO()
    pl.DataFrame(RECORDS).with_columns(time=times).write_parquet(file, row_group_size=7)
    return file.getvalue()


def workbook(stray_cell=None):
    file = io.BytesIO()
    with xlsxwriter.Workbook(
        file, {"remove_timezone": True, "default_date_format": "dd/mm/yy hh:mm"}
    ) as book:
        book.add_worksheet("About").write(0, 0, "Exported by the historian")
        sheet = book.add_worksheet("Data")
        sheet.write(0, 0, "Pump 3")
        sheet.write_row(2, 0, list(RECORDS[0]))
        for row, cells in enumerate(zip(MOMENTS, POWER, FLOW, MODES, strict=True)):
            sheet.write_row(3 + row, 0, cells)
        if stray_cell:
            sheet.write(stray_cell, "x")
    return file.getvalue()


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstandard.compress}
SAVED = {
    "plain": export(),
    "tabs": export(separator="\t"),
    "pipes": export(separator="|"),
    "spaces after commas": export(separator=", "),
    "windows line ends": export(end="\r\n"),
    "old mac line ends": export(end="\r"),
    "no last line end": export().rstrip(),
    "separator at line ends": export(end=",\n"),
    "decimal commas and thousands": export(separator=";", number=german, time="%d.%m.%Y %H:%M"),
    "quoted thousands": export(number=lambda value: f'"{value:,}"'),
    "typographic minus": export(number=lambda value: str(value).replace("-", "\u2212")),
    "exponents": export(number="{:.8E}".format),
    "byte order mark": export().encode("utf-8-sig"),
    "utf-16": export(separator="\t").encode("utf-16"),
    "utf-16 unmarked": export().encode("utf-16-le"),
    "windows-1252": ("Wärmepumpe\n\n" + export()).encode("cp1252"),
    "separator hint": "sep=;\n" + export(separator=";"),
    "title and details": "Plant 7, line 2\nExported,2026-03-15\n\n" + export(),
    "row of units": HEADER + ",kW,l/s,\n" + "".join(LINES),
    "names in other spellings": export("Time Stamp,POWER [kW],Plant/Pump 3/Flow, Mode "),
    "blank rows and a total": HEADER + "\n".join(LINES) + ",,,\nTotal,5,6,\n",
    "newest first": HEADER + "".join(reversed(LINES)),
    "shuffled": HEADER + "".join(LINES[1::2] + LINES[::2]),
    "two exports that overlap": HEADER + "".join(LINES[:25]) + HEADER + "".join(LINES[15:]),
    "columns swapped midway": HEADER + "".join(LINES[:25]) + FRAME[25:, ::-1].write_csv(),
    "a block for each measurement": "\n".join(
        FRAME.select(pl.lit(name).alias("name"), "time", *columns).write_csv()
        for name, columns in {"electric": ["power"], "water": ["flow", "mode"]}.items()
    ),
    "blocks of one width": "".join(FRAME.select("time", name).write_csv() for name in FRAME.columns[1:]),
    "row names": HEADER + "".join(f'"{row + 1}",{line}' for row, line in enumerate(LINES)),
    "row names that are the times": HEADER.removeprefix("time,") + "".join(LINES),
    "labview": "LabVIEW Measurement\t\nDate\t2026/03/14\n***End_of_Header***\n"
    + export("X_Value,power,flow,mode,Comment", separator="\t", time=lambda moment: str(moment.timestamp())),
    **{name: pack(export().encode()) for name, pack in PACKERS.items()},
    "zip": zipped(export()),
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "json array": json.dumps(RECORDS, indent=1),
    "telegraf": "\n".join(
        json.dumps({"name": "pump", "timestamp": int(moment.timestamp()), "fields": record | {"time": None}})
        for moment, record in zip(MOMENTS, RECORDS, strict=True)
    ).replace('"time": null, ', ""),
    "parquet": parquet(pl.Series(MOMENTS)),
    "parquet in another zone": parquet(pl.Series(MOMENTS).dt.convert_time_zone("Asia/Tokyo")),
    "parquet packed": gzip.compress(parquet(pl.Series(MOMENTS).dt.epoch("ms"))),
    "xlsx": workbook(),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_samples(tmp_path, form):
    assert_reads_right(tmp_path, SAVED[form])


@pytest.mark.parametrize(
    "form",
    ["plain", "shuffled", "two exports that overlap", "utf-16", "json lines", "a block for each measurement"],
)
def test_the_size_of_a_block_changes_nothing(tmp_path, monkeypatch, form):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 301)
    monkeypatch.setattr(limits, "BATCH_CELLS", 64)
    assert_reads_right(tmp_path, SAVED[form])


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_line_of_just_the_limit_is_read(tmp_path, end):
    line = "0,1,".ljust(limits.LINE_BYTES, "x")
    assert samples(opened(tmp_path, end.join(["time,x,note", line, "1,2,", ""])))["x"] == [1, 2]


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[export()], daemon=True).start()
    assert samples(open_recording(pipe))["power"] == POWER


def test_another_encoding_is_named(tmp_path):
    content = export("time,мощность,flow,mode").encode("cp1251")
    assert opened(tmp_path, content, charset="cp1251").channels == ["мощность", "flow"]


def test_progress_rises_to_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 500)
    (path := tmp_path / "export.csv").write_text(export())
    shares = []
    open_recording(path, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[0] < 0.5 < shares[-1] == 1


BAD = {
    "empty": ("", "empty"),
    "header alone": (HEADER, "no rows of data"),
    "no header": ("1,2.5,3.5\n2,2.5,3.5\n", "no row of column names"),
    "a picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a table"),
    **{f"{name} cut short": (pack(export().encode())[:-20], "cut short") for name, pack in PACKERS.items()},
    "parquet cut short": (SAVED["parquet"][:-20], "Parquet file cannot be read"),
    "two files in a zip": (zipped(export(), export()), "holds 2 files"),
    "json cut short": (SAVED["json lines"][:-20], "line 40 is not a whole JSON object"),
    "json below a comment": ("# pump 3\n" + SAVED["json lines"], "line 1 is not a whole JSON object"),
    "a vast sheet": (workbook("XFD1048576"), "above the limit"),
    "an endless line": (HEADER + "1" * 3_000_000, "longer than the limit"),
    "a line just too long": (HEADER + "1" * 1_000_001 + "\n" + "".join(LINES), "longer than the limit"),
    "decimal commas unquoted": (export(number=lambda value: str(value).replace(".", ",")), "more cells"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, case):
    content, cause = BAD[case]
    assert cause in refusal(tmp_path, content)
