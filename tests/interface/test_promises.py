"""Programs and files made for a release keep working in every later one."""

import json
import shutil
from pathlib import Path

import pytest

import optimiser
from optimiser.reports.writing import FORMATS
from tests.interface.surface import PARTS

HERE = Path(__file__).parent
SAVED = HERE / "format-1"
LATER = HERE / "format-1.1"
"""Still format 1, with the tables and keys that release 1.1 added."""
CHOICE = {"servers": 9, "repair_crews": 3}


@pytest.mark.parametrize("part", PARTS)
def test_nothing_public_has_gone(part):
    promised, present = json.loads((HERE / "promised.json").read_text(encoding="utf-8"))[part], PARTS[part]()
    assert promised.keys() <= present.keys()
    assert {name: gone for name, words in promised.items() if (gone := set(words.split()) - set(present[name]))} == {}


def kept(saved, loaded):
    """Whether all of `saved` is in `loaded`, to which a later release may have added keys."""
    if isinstance(saved, dict):
        return all(name in loaded and kept(value, loaded[name]) for name, value in saved.items())
    return len(saved) == len(loaded) and all(map(kept, saved, loaded)) if isinstance(saved, list) else saved == loaded


def test_a_study_of_format_1_gives_the_answer_that_it_gave():
    saved, result = optimiser.Result.load(SAVED / "result.json"), optimiser.run(SAVED / "study.toml", analyse=False)
    assert result.choice == saved.choice == CHOICE
    assert {name: result.metrics[name] for name in saved.metrics} == pytest.approx(saved.metrics, rel=1e-6)


def test_a_result_of_format_1_opens_whole_and_renders(tmp_path):
    saved = optimiser.Result.load(SAVED / "result.json")
    assert kept(json.loads((SAVED / "result.json").read_text(encoding="utf-8")), saved.to_dict())
    for ending in FORMATS:
        optimiser.write_report(saved, tmp_path / f"report{ending}")
    assert "Use 9 servers and 3 repair crews" in (tmp_path / "report.md").read_text(encoding="utf-8")


def test_a_store_of_format_1_resumes_with_nothing_solved_again(tmp_path):
    store = Path(shutil.copy(SAVED / "search.journal", tmp_path))
    assert optimiser.run(SAVED / "study.toml", storage=store, analyse=False).choice == CHOICE
    trials = [path.read_text(encoding="utf-8").count('"outcome"') for path in (store, SAVED / "search.journal")]
    assert trials[0] == trials[1] > 3


@pytest.mark.parametrize("name", ["history", "roster"])
def test_a_result_of_release_1_1_opens_whole_and_renders(name, tmp_path):
    saved = optimiser.Result.load(LATER / f"{name}.json")
    assert kept(json.loads((LATER / f"{name}.json").read_text(encoding="utf-8")), saved.to_dict())
    optimiser.write_report(saved, tmp_path / "report.xlsx")
    assert (tmp_path / "report.xlsx").stat().st_size > 0


def test_a_fitted_study_of_release_1_1_gives_its_answer_and_its_doubts_from_its_store(tmp_path):
    store = Path(shutil.copy(LATER / "search.journal", tmp_path))
    found = optimiser.run(LATER / "study.toml", storage=store, analyse=False)
    assert found.choice == {"servers": 44}
    assert any("2 bad spells" in warning for warning in found.warnings)
    assert len({path.read_text(encoding="utf-8").count('"outcome"') for path in (store, LATER / "search.journal")}) == 1
