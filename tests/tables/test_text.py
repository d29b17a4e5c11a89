"""Encodings, quotes, zones, workbooks and JSON: nothing is garbled or left out unsaid."""

import io
import json
import zipfile
from datetime import datetime

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from optimiser.errors import InputError
from optimiser.logs.outages.log import read_outages
from optimiser.logs.reading import Reading
from optimiser.tables import instants, lengths
from tests.tables.reading import rows_of, table_of

TITLES = [
    ("Łódź część", "cp1250"),
    ("Příliš", "cp1250"),
    ("Станок", "cp1251"),
    ("ЦЕХ 1", "cp1251"),
    ("设备", "gbk"),
    ("一号机床", "gbk"),
]


@pytest.mark.parametrize(("title", "encoding"), TITLES)
def test_a_code_page_is_guessed_aloud_or_given(tmp_path, title, encoding):
    content = f"{title},n\na,1\n".encode(encoding)
    guessed, given = table_of(tmp_path, content), table_of(tmp_path, content, encoding=encoding)
    assert "--encoding" in guessed.warnings[0]
    assert (given.names[0], given.warnings) == (title, [])
    assert guessed.names[0] == title


@pytest.mark.parametrize(("encoding", "message"), [("utf-8", "not utf-8 text at byte 3"), ("hex", "--encoding")])
def test_a_wrong_encoding_is_refused(tmp_path, encoding, message):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, b"caf\xe9,n\na,1\n", encoding=encoding)


@pytest.mark.parametrize(("title", "encoding"), TITLES)
@pytest.mark.parametrize(("name", "form"), [("m.toml", 'title = "{}"\n'), ("m.yaml", "title: {}\n")])
def test_a_model_file_is_never_rewritten_on_a_guess(cli, tmp_path, title, encoding, name, form):
    (tmp_path / "log.csv").write_text("start (h),end (h)\n1,2\n5,7\n")
    (tmp_path / name).write_bytes(line := form.format(title).encode(encoding))
    done = cli("fit", "outages", "log.csv", "--out", name)
    assert (done.status, "not UTF-8" in done.err) == (0, True)
    assert line in (tmp_path / name).read_bytes()


@pytest.mark.parametrize("note", ["one, of many\n" * 5000 + "end", "x" * 500_000])
@pytest.mark.parametrize("other", ["x", '5" disk'])
def test_a_long_note_is_one_cell(tmp_path, note, other):
    table = table_of(tmp_path, f'n;host;note\n1;a;"{note}"\n2;b;{other}\n')
    assert (rows_of(table), table.warnings) == ([["1", "a", note], ["2", "b", other]], [])
    assert table.lines.tolist() == [2, 3 + note.count("\n")]


def test_stray_quotes_do_not_swallow_rows_unsaid(tmp_path):
    with pytest.raises(InputError, match="quote on line 2"):
        table_of(tmp_path, 'n,host,note\n1,a,"disk\n2,b,x\n3,c,"fan\n')
    assert (
        "line 2 holds lines that look like rows"
        in table_of(tmp_path, 'n,a,b\n1,a,"\n2,b,x\n3,c,"\n4,d,y\n').warnings[0]
    )


@pytest.mark.parametrize(
    ("name", "zone", "hours", "warned"),
    [
        ("CST", "Asia/Shanghai", 8, False),
        ("CST", "America/Havana", -5, False),
        ("CST", "America/Chicago", -6, False),
        ("IST", "Asia/Kolkata", 5.5, False),
        ("PST", "Asia/Manila", 8, False),
        ("EST", "Asia/Shanghai", -5, False),
        ("CST", "Europe/London", -6, True),
        ("CST", None, -6, True),
        ("IST", "Asia/Shanghai", 8, True),
    ],
)
def test_an_abbreviation_means_what_it_means_in_the_given_zone(tmp_path, name, zone, hours, warned):
    table = table_of(tmp_path, f"time,n\n2024-01-01 00:00 {name},1\n", timezone=zone)
    (found,), _ = instants.read_instants(table, [("time",)])
    assert (found[0], bool(table.warnings)) == (1_704_067_200 - 3600 * hours, warned)


def workbook(rows, *edits, epoch=CALENDAR_WINDOWS_1900):
    """The last column is formatted as h:mm. Each of `edits` replaces a piece of the sheet's XML."""
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.epoch = epoch
    for line, row in enumerate(rows, 1):
        book.active.append(row)
        book.active.cell(line, len(row)).number_format = "h:mm"
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            for edit in edits:
                text = text.replace(*edit)
            new.writestr(name, text)
    return edited.getvalue()


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_long_durations_in_either_calendar(tmp_path, epoch):
    days = [0.25, 1, 1.5, 58.5, 61.5, 400.25]
    table = table_of(
        tmp_path, workbook([["start", "duration"], *([datetime(2024, 1, 1), d] for d in days)], epoch=epoch)
    )
    assert (lengths.read_lengths(table, "duration") / 86400).tolist() == pytest.approx(days)
    assert table.cells("start").text(0) == "2024-01-01 00:00:00"


FORMULAS = [["start", "end"], [datetime(2024, 1, 1), datetime(2024, 1, 2)], [datetime(2024, 1, 3), "=A3+1"]]


@pytest.mark.parametrize("edits", [(), (("<v />", "<v>0</v>"),)], ids=["nothing saved", "0 saved"])
@pytest.mark.parametrize("rows", [FORMULAS, FORMULAS[::2]], ids=["some", "all"])
def test_a_formula_with_no_saved_value_is_not_an_open_outage(tmp_path, edits, rows):
    (tmp_path / "log").write_bytes(workbook(rows, *edits))
    with pytest.raises(InputError, match='"end" has formulas with no saved value'):
        read_outages(tmp_path / "log", Reading())


@pytest.mark.parametrize(("edit", "still_open"), [(("<v />", "<v>45295</v>"), 0), (('r="B3"', 'r="B3" t="str"'), 1)])
def test_a_formula_gives_its_saved_value(tmp_path, edit, still_open):
    (tmp_path / "log").write_bytes(workbook(FORMULAS, edit))
    log = read_outages(tmp_path / "log", Reading(until="2024-01-09"))
    assert (log.unfinished.sum(), log.account.warnings) == (still_open, ())


ROW = {"start": 1, "end": 2}


@pytest.mark.parametrize(
    ("document", "rows", "said"),
    [
        ({"outages": 2 * [ROW], "archived": 3 * [ROW]}, 2, '"archived" (3 records)'),
        ({"a": 3 * [ROW], "b": 2 * [{"time": 1, "x": 2, "y": 3}]}, 3, '"b" (2 records)'),
        ({"data": {"items": 3 * [ROW], "old": [ROW]}}, 3, '"old" (1 record)'),
        (2 * [{"host": "a", "log": [ROW], "patches": 2 * [{"when": 1}]}], 2, '"patches" (4 records)'),
        (2 * [{"host": "a", "log": [ROW], "older": [ROW]}], 4, '["log", "older"] are read together'),
        (2 * [ROW | {"updates": 3 * [{"at": 1}]}], 2, '"updates" (6 records)'),
        (2 * [{"host": "a", "log": [ROW, {"began": 1, "x": 2, "y": 3}, 7]}], 6, ""),
    ],
)
def test_no_json_record_is_lost_unsaid(tmp_path, document, rows, said):
    table = table_of(tmp_path, json.dumps(document))
    assert len(table.lines) == rows
    assert said in " ".join([*table.warnings, *table.notes])
