import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import replace
from functools import cache

import openpyxl
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import optimiser
from optimiser.models.exhibits import Axis, Chart, Listing, Mark, Page, Section, Series
from optimiser.reports.pages import report_page, summary_page
from optimiser.reports.terminal import print_page
from optimiser.reports.writing import FORMATS, write_page, write_report
from tests.conftest import ROOT
from tests.reports.cases import HOSTILE, Shown, study

SECTIONS = [
    "Decision",
    "Requirements",
    "Headroom",
    "Sensitivity",
    "What a naive model would advise",
    "How sure it is",
    "Inputs",
]


@cache
def pool():
    return optimiser.run(study())


def rendered(result, folder):
    """Every format of the result as it comes back from JSON."""
    write_report(result, folder / "saved.json")
    saved = optimiser.Result.load(folder / "saved.json")
    assert saved.to_dict() == result.to_dict()
    for extension in FORMATS:
        write_report(saved, folder / f"report{extension}")
    return Shown((folder / "report.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", sorted((ROOT / "studies").glob("*.toml")), ids=lambda path: path.stem)
def test_every_ready_study_renders_in_every_format(path, tmp_path, capsys):
    result = optimiser.run(path, verify=False)
    assert "internal error" not in " ".join(result.analysis.left_out)
    assert [section.title for section in report_page(result).sections] == SECTIONS
    shown = rendered(result, tmp_path)
    assert result.headline in shown.text
    assert "svg" in shown.tags
    assert all(link.startswith("#") for link in shown.links)
    assert result.headline in Shown(MarkdownIt().render((tmp_path / "report.md").read_text(encoding="utf-8"))).text
    table, frame = pd.read_csv(tmp_path / "report.csv"), result.to_frame()
    pd.testing.assert_frame_equal(table, frame, check_dtype=False)
    assert table["chosen"].sum() == 1
    assert openpyxl.load_workbook(tmp_path / "report.xlsx")["Candidates"].max_row == len(frame) + 1
    print_page(summary_page(result))
    assert len(capsys.readouterr().out.splitlines()) <= 24


def test_the_inputs_in_a_report_give_the_same_answer():
    written = study({"uptime": {"mean": 900, "scv": 2}, "repair_time": 5}, scenarios={"a b": {"arrival_rate": 9}})
    result = optimiser.run(written, analyse=False)
    again = optimiser.run(tomllib.loads(report_page(result).sections[-1].code), analyse=False)
    assert (again.choice, again.requirements) == (result.choice, result.requirements)


def test_infeasible_and_interrupted_results_render(tmp_path):
    infeasible = optimiser.run(study(vary={"servers": [9, 10]}))
    assert "What would make it work" in rendered(infeasible, tmp_path).text

    def interrupt(session):
        raise KeyboardInterrupt

    assert "because the run was interrupted" in rendered(optimiser.run(study(), progress=interrupt), tmp_path).text


def test_a_schedule_is_the_csv(tmp_path, write):
    profile = write("load.csv", "start,arrivals\n2024-01-01 09:00,14400\n2024-01-01 10:00,28800\n")
    assert "The schedule over the load" in rendered(optimiser.run(study(), profile=profile), tmp_path).text
    assert pd.read_csv(tmp_path / "report.csv")["servers"].tolist() == [7, 11]


@pytest.mark.parametrize(
    "text", [HOSTILE, "*a* _b_ `c` [d](e) | &amp; \\ #", "1. <script>x</script> ~~y~~", "_$\\frac{$ 日本"]
)
def test_users_text_stays_text(text, tmp_path, capsys):
    chart = Chart(text, Axis(text), Axis(text), (Series(text, (1, 2), (1, 2)),), (Mark(text, y=1),))
    page = Page(text, "s", (Section(text, (text,), (Listing(text, (Axis(text),), ((text,),)),), (chart,)),))
    for extension in FORMATS:
        write_page(page, tmp_path / f"p{extension}", {})
    web = Shown((tmp_path / "p.html").read_text(encoding="utf-8"))
    markdown = Shown(MarkdownIt("js-default", {"html": True}).render((tmp_path / "p.md").read_text(encoding="utf-8")))
    assert web.text.count(text) >= 10
    assert markdown.text.count(text) == 6
    assert not {"b", "script", "em", "a", "code", "s", "ol"} & {*web.tags, *markdown.tags}
    filled = [cell for cell in openpyxl.load_workbook(tmp_path / "p.xlsx")["Report"]["A"] if cell.value]
    assert {(cell.value, cell.data_type) for cell in filled} == {(text, "s")}
    rows = list(csv.reader((tmp_path / "p.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert rows == [["'" * text.startswith("=") + text]] * 2
    print_page(page)
    assert capsys.readouterr().out.count(text) == 6


def test_control_characters_reach_neither_terminal_nor_file(tmp_path, capsys):
    result = replace(pool(), title="a\x1b[2J\x00b", analysis=None)
    assert "\x1b" not in rendered(result, tmp_path).text
    print_page(summary_page(result))
    assert "\x1b" not in capsys.readouterr().out


@pytest.mark.parametrize("width", [24, 50, 80])
def test_a_narrow_terminal_loses_no_figure(width, monkeypatch, capsys):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": str(width)}.items():
        monkeypatch.setenv(name, value)
    print_page(summary_page(pool()))
    out = re.sub(r"\x1b\[[0-9;]*m", "", capsys.readouterr().out)
    assert max(map(len, out.splitlines())) <= width
    assert all(figure in out for figure in ("81.7 ms", "18%", "binds"))


def test_report_renders_without_solving(cli, monkeypatch, tmp_path):
    write_report(pool(), tmp_path / "r.json")
    write_report(pool(), tmp_path / "direct.html")
    monkeypatch.delattr(optimiser.Method, "solve")
    assert cli("report", "r.json", "--out", "again.html").status == 0
    assert (tmp_path / "again.html").read_bytes() == (tmp_path / "direct.html").read_bytes()
    assert "300 less (21%)" in cli("report", "r.json").out


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"status": "fine"}, "damaged"),
        ({"time_unit": "fortnight"}, "damaged"),
        ({"goals": []}, "damaged"),
        ({"format": 2}, "Upgrade"),
        (None, "not the result of a run"),
    ],
)
def test_a_damaged_or_foreign_json_is_refused(cli, write, damage, message):
    done = cli("report", write("r.json", pool().to_dict() | damage if damage else {"a": 1}), "--out", "r.md")
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize("path", ["missing/r.html", "r.pdf", "r", "s.json"])
def test_a_bad_path_is_reported_before_the_search(cli, write, monkeypatch, path):
    monkeypatch.delattr(optimiser.Method, "solve")
    done = cli("run", write("s.json", study()), "--report", path)
    assert (done.status, done.out) == (2, "")
    assert path in done.err


def test_a_notebook_shows_the_decision_as_text():
    shown = Shown(replace(pool(), title=HOSTILE)._repr_html_())
    assert all(text in shown.text for text in (HOSTILE, "Use 11 servers", "Load can grow"))


def test_the_terminal_path_of_evaluate_imports_nothing_heavy():
    code = "import sys, optimiser.reports.terminal, optimiser.reports.evaluation_page; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "pandas", "matplotlib", "numba", "jinja2", "openpyxl"} & set(loaded)


def test_chromium_fits_the_report_on_a_phone_and_prints_it(tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    write_report(pool(), tmp_path / "report.html")
    # Chromium's window has a least width, so a frame stands in for the phone.
    (tmp_path / "phone.html").write_text(
        '<iframe src="report.html" width="360" onload="const page = this.contentDocument; document.title = '
        "JSON.stringify([page.documentElement.scrollWidth, [...page.querySelectorAll('svg')].map("
        'chart => chart.getBoundingClientRect().width)])"></iframe>'
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files" + " no-sandbox" * (
        hasattr(os, "geteuid") and not os.geteuid()
    )

    def visit(name, action):
        words = [f"--{flag}" for flag in (*flags.split(), f"user-data-dir={tmp_path / 'profile'}", action)]
        command = [browser, *words, (tmp_path / name).as_uri()]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout

    width, charts = json.loads(re.search("<title>(.*)</title>", visit("phone.html", "dump-dom"))[1])
    assert width <= 360
    assert len(charts) >= 3
    assert min(charts) > 300
    visit("report.html", f"print-to-pdf={tmp_path / 'report.pdf'}")
    assert 1 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 5
