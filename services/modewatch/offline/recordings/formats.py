"""Tell the format of a recording from its first bytes. Its name plays no part."""

import re

from modewatch.offline.recordings.delimited import read_delimited
from modewatch.offline.recordings.json_lines import read_json_lines
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.parquet import read_parquet
from modewatch.offline.recordings.source import Source
from modewatch.offline.recordings.table import Table

_JSON = re.compile(rb'\s*(?:(?:#|//|```).*\n)?(?P<array>\[\s*)?\{\s*["}]')
"""Also after a comment, which the JSON reader then refuses by its line."""


def read_table(source: Source, options: ReadOptions) -> Table:
    if source.head.startswith(b"PAR1") and b"\0" in source.head:
        return read_parquet(source)
    if source.head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        from modewatch.offline.recordings.workbook import read_workbook

        return read_workbook(source, options.sheet)
    if found := _JSON.match(source.head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")):
        return read_json_lines(source, options.charset, array=found["array"] is not None)
    return read_delimited(source, options.charset)
