"""Dates, numbers and CSV, made at random, are read as pandas and Python read them."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

from optimiser.tables import decimals, delimited, instants
from optimiser.tables.cells import Cells
from tests.tables.reading import table_of

FORMATS = [
    "%Y-%m-%d",
    "%Y-%m-%dT%H:%M:%S.%f",
    "%Y/%m/%d %H:%M",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d.%m.%Y %H:%M",
    "%m/%d/%y %H:%M",
    "%d-%b-%Y %H:%M:%S",
    "%B %d, %Y %I:%M %p",
    "%a %b %d %H:%M:%S %Y",
    "%a, %d %b %Y %H:%M:%S %z",
    "%d/%b/%Y:%H:%M:%S %z",
    "%Y-%m-%d %H:%M:%S%z",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M%S",
    "%Y%m%d",
    "%y%m%d",
    "%d%m%Y",
]
ZONES = ["America/St_Johns", "Europe/London", "Asia/Kathmandu", "Australia/Lord_Howe"]


def moments(seed, zone):
    micros = np.random.default_rng(seed).integers(4e13, 3.1e15, 400)  # 1971 to 2068
    return pd.to_datetime(micros, unit="us", utc=True).tz_convert(zone)


def read(folder, texts, **options):
    table = table_of(folder, "\n".join(["when|other", *(f"{text}|x" for text in texts)]), **options)
    return instants.read_instants(table, [("when",)])[0][0]


def seconds(index):
    return index.as_unit("us").asi8 / 1e6


@pytest.mark.parametrize("form", FORMATS)
def test_dates(tmp_path, form):
    seed = FORMATS.index(form)
    texts = moments(seed, ZONES[seed % 4]).strftime(form)
    expected = seconds(pd.to_datetime(texts, format=form, utc=True))
    np.testing.assert_allclose(read(tmp_path, texts), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("zone", ZONES)
def test_local_times(tmp_path, zone):
    walls = moments(0, zone).tz_localize(None).floor("s")
    expected = seconds(walls.tz_localize(zone, ambiguous=np.ones(len(walls), dtype=bool)))
    np.testing.assert_array_equal(read(tmp_path, walls.astype(str), timezone=zone), expected)


def test_dates_that_do_not_exist(tmp_path):
    rng = random.Random(0)
    texts = [f"{rng.randint(1996, 2104)}-{rng.randint(0, 13):02}-{rng.randint(27, 32)}" for _ in range(3000)]
    expected = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce")
    np.testing.assert_array_equal(read(tmp_path, texts), np.where(expected.isna(), np.nan, seconds(expected)))


@pytest.mark.parametrize("mark", ".,")
def test_numbers(mark):
    rng = random.Random(1)
    forms = ["{:.0f}", "{:.3f}", "{:+.1f}", "{:,.2f}", "{!r}", "{:.4e}", " {:.2f} "]
    texts = [rng.choice(forms).format(rng.gauss(0, 1) * 10 ** rng.randint(-6, 16)) for _ in range(5000)]
    written = texts if mark == "." else [text.translate({44: 46, 46: 44}) for text in texts]
    found = decimals.read(Cells.of([*written, "", "x", "1 2", "1e999", "-", "１２"]), mark)
    np.testing.assert_array_equal(found, [*(float(text.replace(",", "")) for text in texts), *5 * [np.nan], 12])


@pytest.mark.parametrize("seed", range(20))
def test_csv(seed):
    rng, text = random.Random(seed), io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]))
    for _ in range(60):
        writer.writerow("".join(rng.choices('ab1é",\n ', k=rng.randint(0, 5))) for _ in range(rng.choice([3, 3, 3, 1])))
    content = "sep=,\n" + text.getvalue() + ('5" disk, "a,b" c,x""y\n' if seed % 2 else "")
    reader, expected, line = csv.reader(io.StringIO(content), skipinitialspace=True), {}, 1
    for row in reader:
        if "".join(row).strip():
            expected[line] = [cell.strip() for cell in row] + [""] * (3 - len(row))
        line = reader.line_num + 1
    grid = delimited.read(content.encode())
    assert dict(zip(grid.lines.tolist(), grid.head(100), strict=True)) == expected


def test_distinct_values():
    rng = random.Random(2)
    texts = [
        rng.choice(["", "é", "node-", 90 * "x"]) + str(rng.randrange(10 ** rng.randint(0, 12))) for _ in range(50_000)
    ]
    codes, values = Cells.of([*texts, ""]).distinct()
    assert (values[codes].texts(), len(values)) == ([*texts, ""], len(set(texts)) + 1)
