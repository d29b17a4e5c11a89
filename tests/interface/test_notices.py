"""Warnings and notes carry codes: in Python, in JSON, and after a result is saved and loaded."""

import copy
import json
import pickle
from dataclasses import asdict, replace

import pytest

import optimiser
from optimiser import Evaluation, Notice
from optimiser.documents import read_document
from optimiser.notices import UNCODED
from optimiser.reports.writing import FORMATS
from tests.conftest import ROOT

EXAMPLES = ROOT / "examples"
OUTAGES = ("--outages", EXAMPLES / "outages.csv", "--fleet-size", 24)
POOL = {"kind": "cluster", "servers": 14, "arrival_rate": "100/h", "service_time": "4:30"}
STUDY = {
    "model": POOL,
    "objective": {"minimise": "servers", "require": ["mean_wait <= 20 s"]},
    "vary": {"servers": "auto"},
}


def parts(document):
    """The document and every table inside it."""
    if isinstance(document, dict):
        yield document
        document = list(document.values())
    for item in document if isinstance(document, list) else ():
        yield from parts(item)


def codes(document):
    return [notice["code"] for part in parts(document) for notice in part.get("notices", ())]


def test_json_lists_warnings_and_then_notes_with_their_codes():
    found = Evaluation("own", "exact", {}, warnings=(Notice("method.rough", "Rough."), "Plain."), notes=("Seen.",))
    assert [(each.code, each.topic) for each in found.notices] == [
        ("method.rough", "method"),
        *[(UNCODED, "other")] * 2,
    ]
    data = found.to_dict()
    assert (data["warnings"], data["notes"]) == (["Rough.", "Plain."], ["Seen."])
    assert data["notices"] == [
        {"code": "method.rough", "topic": "method", "level": "warning", "text": "Rough."},
        {"code": "other.uncoded", "topic": "other", "level": "warning", "text": "Plain."},
        {"code": "other.uncoded", "topic": "other", "level": "note", "text": "Seen."},
    ]
    assert {type(data["warnings"][0]), type(data["notices"][0]["text"])} == {str}


def test_a_notice_keeps_its_code_through_pickles_and_copies():
    found = Evaluation("own", "exact", {}, warnings=(Notice("method.rough", "Rough."),))
    copies = [pickle.loads(pickle.dumps(found)).warnings[0], copy.copy(found.warnings[0]), asdict(found)["warnings"][0]]
    assert [(each.code, each) for each in copies] == [("method.rough", "Rough.")] * 3


def test_a_saved_result_gets_its_codes_back_in_every_part(tmp_path):
    result = optimiser.run(STUDY, profile=EXAMPLES / "load.csv", analyse=False)
    for ending in FORMATS:
        optimiser.write_report(result, tmp_path / f"report{ending}")
    loaded = optimiser.Result.load(tmp_path / "report.json")
    assert loaded.warnings[0].code == "input.minutes-seconds"
    assert loaded.schedule.notes[0].code == "schedule.steady-states"
    assert loaded.schedule.judgement.notes[0].code == "backlog.rules"
    assert codes(loaded.to_dict()) == codes(result.to_dict())


@pytest.mark.parametrize("notices", [3, [3], [{"code": 3}]])
def test_damaged_notices_are_refused_by_name(write, notices):
    saved = json.loads((ROOT / "tests/interface/format-1/result.json").read_text(encoding="utf-8"))
    with pytest.raises(optimiser.InputError, match="is a damaged result: notices"):
        optimiser.Result.load(write("result.json", saved | {"notices": notices}))


@pytest.mark.parametrize("name", ["history", "roster"])
def test_a_result_of_release_1_1_has_the_uncoded_code(name):
    saved = optimiser.Result.load(ROOT / f"tests/interface/format-1.1/{name}.json")
    assert set(codes(saved.to_dict())) == {UNCODED}


@pytest.mark.parametrize("ending", ["toml", "yaml", "json"])
def test_a_fit_writes_its_doubts_and_later_answers_repeat_them(cli, tmp_path, ending):
    path = tmp_path / f"pool.{ending}"
    fields = [word for name in ("arrival_rate", "service_time") for word in ("--set", f"{name}=1")]
    fit = cli("fit", "outages", EXAMPLES / "outages.csv", "--out", path, "--set", "servers=4", *fields, "--json").json
    assert "fit.failures-together" in codes(fit)
    doubts = read_document(path)["fitted"]["outages"]["doubts"]
    assert set(fit["warnings"]) - set(doubts) == {
        each["text"] for each in fit["notices"] if each["code"] == "fit.failures-together"
    }
    assert codes(cli("evaluate", path, "--json").json).count("fit.doubt") == len(doubts)


def test_a_sweep_groups_warnings_by_code_and_not_by_their_words(monkeypatch):
    from optimiser.studies import sweep

    def answer(model, *arguments, **keywords):
        first = Notice("method.rough", "Odd." if model.servers % 2 else "Even.")
        own = f"A long opening that every point has in common, and then {model.servers}."
        warnings = first, Notice("method.rough", "Second."), "Plain.", own
        return replace(real(model, *arguments, **keywords), warnings=warnings)

    real = sweep.answer
    monkeypatch.setattr(sweep, "answer", answer)
    found = optimiser.sweep({"model": POOL | {"service_time": 60}}, {"servers": [3, 4]})
    assert [(each.code, each.partition(" ")[2]) for each in found.notices] == [
        ("method.rough", "(2 of the points): Odd."),
        ("method.rough", "(2 of the points): Second."),
        (UNCODED, "(2 of the points): Plain."),
        (UNCODED, "(1 of the points): A long opening that every point has in common, and then 3."),
        (UNCODED, "(1 of the points): A long opening that every point has in common, and then 4."),
    ]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (("fit", "outages", EXAMPLES / "outages.csv"), "fit.failures-together"),
        (("fit", "arrivals", EXAMPLES / "bursts.csv", "--out", "pool.toml"), "fit.bursty"),
        (("fit", "arrivals", EXAMPLES / "calls.csv"), "fit.no-dispersion"),
        (("evaluate", "study.json"), "input.minutes-seconds"),
        (("evaluate", "study.json", "--profile", EXAMPLES / "load.csv"), "input.minutes-seconds"),
        (("evaluate", ROOT / "models/client-network.toml", "--set", "units=20"), "method.few-units"),
        (("evaluate", "study.json", "--profile", EXAMPLES / "load.csv", "--set", "servers=6"), "backlog.missed"),
        (("run", "study.json", "--profile", EXAMPLES / "calls.csv", "--hours", "9-12"), "reading.regrouped"),
        (("run", ROOT / "studies/shift-roster.toml", "--profile", EXAMPLES / "load.csv"), "backlog.rules"),
        (("sweep", "study.json", "--over", "servers=13,14", "--set", "arrival_rate=1,500/d"), "input.thousands"),
        (("replay", "study.json", *OUTAGES, "--method", "per-period"), "replay.sampled-outages"),
    ],
)
def test_real_commands_give_every_sentence_a_code(cli, write, words, expected):
    write("study.json", STUDY)
    document = cli(*words, "--json").json
    assert expected in codes(document)
    for part in parts(document):
        said = [(level, text) for level in ("warning", "note") for text in part.get(f"{level}s", ())]
        assert [(each["level"], each["text"]) for each in part.get("notices", ())] == said
        assert [each["text"] for each in part.get("notices", ()) if each["code"] == UNCODED] == []


def test_only_a_field_that_is_left_out_gets_the_advice_to_have_it_chosen():
    advice = "To have a size chosen"
    with pytest.raises(optimiser.InputError, match=advice):
        optimiser.run({"model": {name: value for name, value in POOL.items() if name != "servers"}})
    with pytest.raises(optimiser.InputError) as raised:
        optimiser.run({"model": POOL | {"servers": "missing"}})
    assert advice not in str(raised.value)
