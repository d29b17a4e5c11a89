"""What is past a limit is refused before it is parsed, in every format."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from optimiser.errors import InputError, LimitError
from optimiser.tables import grid, json_text
from optimiser.tables.options import TableOptions
from optimiser.tables.table import TypedTable
from tests.conftest import ROOT
from tests.tables.reading import rows_of, table_of


def zipped(content, *others, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name in ("export/log.csv", *others):
            archive.writestr(name, content)
    return file.getvalue()


PACKERS = {"gzip": gzip.compress, "xz": lzma.compress, "bz2": bz2.compress, "zip": zipped}
JOB = b"1 0 0 60 1 -1 -1 1 600 -1 1 1 1 1 1 1 -1 -1\n"
REQUEST = b'::1 - - [02/Mar/2026:09:00:04 +0000] "GET /" 200 1\n'
TOO_MUCH = {
    "bytes": (b"a,b\n" * 30_000, "unpacks to more"),
    "line": (b"a,b\n" + b"x" * 30_000, "on line 2"),
    "record": (b'[{"a": "' + b"x" * 30_000 + b'"}]', "a row of more"),
    "columns": (b"a," * 1001, "1,000 columns"),
    "cells": (b"1,2\n" * 1501, "3,000 cells"),
    "records": (b"[" + b'{"t":1},' * 600 + b"nonsense", "500 records"),
    "json lines": (b'{"t":1}\n' * 600, "500 records"),
    "json values": (b"[" + b"1," * 3000, "3,000 values"),
    "access log": (REQUEST * 500, "3,000 cells"),
    "swf": (JOB * 500, "3,000 cells"),
}


@pytest.fixture
def small_limits(monkeypatch):
    for name, limit in {"MAX_BYTES": 100_000, "MAX_LINE": 20_000, "MAX_CELLS": 3000}.items():
        monkeypatch.setattr(grid, name, limit)
    monkeypatch.setattr(json_text, "MAX_RECORDS", 500)


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("excess", TOO_MUCH)
def test_each_limit_holds_in_each_kind_of_archive(tmp_path, small_limits, packer, excess):
    content, message = TOO_MUCH[excess]
    with pytest.raises(LimitError, match=message):
        table_of(tmp_path, PACKERS[packer](content))


def test_brackets_and_commas_in_texts_are_not_counted(tmp_path, small_limits):
    note = '\\"' + "{[," * 2000
    assert rows_of(table_of(tmp_path, json.dumps([{"time": 1, "note": note}] * 2))) == [["1", note]] * 2


@pytest.mark.parametrize("frame", [pd.DataFrame({"a": range(3001)}), pd.DataFrame({"a": ["x" * 1000] * 200})])
def test_frames_and_parquet_are_held_to_the_limits(tmp_path, small_limits, frame):
    with pytest.raises(LimitError):
        TypedTable(frame, TableOptions(), ())
    pytest.importorskip("pyarrow")
    with pytest.raises(LimitError):
        table_of(tmp_path, frame.to_parquet())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.parametrize(
    ("opening", "piece", "message"),
    [(b"time\n", b"a," * 500_000, "10 MB on line 2"), (b"[", b'{"t":1},' * 100_000, "5,000,000 records")],
    ids=["one line of 200 MB", "20 million records"],
)
def test_the_real_limits_hold_in_4_gb(tmp_path, opening, piece, message):
    (tmp_path / "log.gz").write_bytes(gzip.compress(opening) + 200 * gzip.compress(piece))
    words = [
        "sh",
        "-c",
        'ulimit -v 4194304; exec "$0" -m optimiser fit arrivals "$1"',
        sys.executable,
        tmp_path / "log.gz",
    ]
    done = subprocess.run(words, capture_output=True, text=True, cwd=ROOT, check=False)
    assert (done.returncode, message in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *((pack(b"a,b\n1,2\n" * 99)[:-12], "damaged") for pack in PACKERS.values()),
        (zipped(b"a,b\n1,2\n", "other.csv"), r"2 files: .*other\.csv"),
        (zipped(b"a,b\n1,2\n", method=zipfile.ZIP_BZIP2), "unusual way"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))), "3 times over"),
        (bytes(range(256)) * 9, "binary file"),
        (b"\x7fELF\2\1\1" + bytes(50) + b"\1\0\3\0\4\5" * 99, "binary file"),
        (b"\x89PNG\r\n\x1a\n" + lzma.compress(bytes(range(256)) * 3)[30:], "binary file"),
        (b"SQLite format 3\0", "SQLite"),
        (gzip.compress(bytes(257) + b"ustar\0"), "tar archive"),
    ],
    ids=range(12),
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, content)
