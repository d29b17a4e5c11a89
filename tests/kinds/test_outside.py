"""Kinds and functions that are not ours, in every command."""

import re
from functools import partial

import pytest

import optimiser
from optimiser import Cluster, InputError, Objective, load_study, optimise, run
from optimiser.models import registry
from optimiser.models.kit import Evaluation, Method
from optimiser.reports.writing import FORMATS
from tests.conftest import ROOT
from tests.manual.examples import save_files

CALLS = []
SIZES = {"minimise": "cost", "require": "latency <= 10 ms", "vary": {"nodes": {"min": 1, "max": 20}, "memory": [8, 64]}}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """The kind and the study of the guide."""
    save_files(ROOT / "docs" / "guides" / "extending.md", tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    names = {"__name__": __name__}
    exec((tmp_path / "machine.py").read_text(encoding="utf-8"), names)
    return names["Machine"]


def test_a_registered_kind_runs_sweeps_stores_and_reports(machine, cli, tmp_path):
    reports = [word for ending in FORMATS for word in ("--report", f"report{ending}")]
    for _ in range(2):
        result = cli("run", "press.toml", "--storage", "kept.journal", "--json", *reports).json
        assert (result["status"], result["choice"]) == ("optimal", {"arrival_rate": pytest.approx(24)})
    assert result["analysis"]["left_out"] == []
    assert cli("report", "report.json").status == 0
    points = cli("sweep", "press.toml", "--over", "arrival_rate=15,24", "--json").json["points"]
    assert [point["metrics"]["mean_wait"] * 60 for point in points] == pytest.approx([1, 4])
    assert "Machine" in cli("schema").json["$defs"]


def test_a_single_file_reaches_the_workers(machine, spawn, write):
    study = {
        "model": {"kind": "machine", "service_time": 1},
        "objective": {"minimise": "mean_wait + 1 / arrival_rate"},
        "vary": {"arrival_rate": [0.1, 0.3, 0.5, 0.7]},
    }
    out, err = spawn("--plugin", "machine.py", "run", write("s.json", study), "--jobs", 2).communicate(timeout=120)
    assert "Use arrival_rate = 0.5/s" in out.replace("30/min", "0.5/s"), err


def test_an_approximation_with_no_simulator_says_that_it_is_unchecked(machine):
    def rough(model, request):
        return Evaluation("rough", "approximate", machine.methods["exact"].solve(model, request).metrics)

    kind = type("Rough", (machine,), {"methods": {"rough": Method(rough)}, "__module__": __name__})
    model = kind(arrival_rate=0.5, service_time=1)
    result = optimise(Objective(model, minimise="mean_wait", vary={"service_time": [0.5, 1]}))
    assert result.verification.verdict == "inconclusive"
    assert "no simulator" in result.warnings[0]


class Mine(Cluster):
    pass


class Doubled(Cluster):
    def closed_forms(self):
        return super().closed_forms() | {"price": 2.0 * self.servers}


def test_a_bare_subclass_works_as_its_parent_does():
    pool = {"servers": 12, "arrival_rate": 8, "service_time": 1, "uptime": 100, "repair_time": 2}
    question = {"minimise": "price", "require": "wait_p95 <= 1", "vary": {"servers": "auto"}}
    mine, theirs = (optimise(Objective(kind(**pool), **question), verify=False) for kind in (Mine, Cluster))
    assert mine.to_dict() == theirs.to_dict()
    assert optimiser.evaluate(Mine(**pool), method="simulation", max_events=10**5).quality == "simulated"
    assert optimiser.sweep(Doubled(**pool), {"servers": [11]}).points[0].metrics["price"] == 22
    with pytest.raises(InputError, match="is taken"):
        optimiser.register(Mine)


def test_a_plugin_that_cannot_be_imported_is_named(cli, write):
    assert "not a Python file" in cli("--plugin", "missing.py", "schema").err
    assert "Rename the file" in cli("--plugin", write("json.py", ""), "schema").err


def cache_tier(nodes, memory, traffic=40):
    CALLS.append((nodes, memory))
    return {"cost": nodes * (30 + 2 * memory), "latency": 0.002 + 0.05 / (1 + nodes * memory / traffic), "note": "text"}


def test_a_function_is_called_once_for_each_candidate_and_never_after_a_resume(tmp_path):
    for calls in (40, 0):
        CALLS.clear()
        result = optimise(Objective(cache_tier, **SIZES), storage=tmp_path / "kept.journal")
        assert (result.status, result.choice, len(CALLS)) == ("optimal", {"nodes": 4, "memory": 64}, calls)
    for ending in FORMATS:
        optimiser.write_report(result, tmp_path / f"report{ending}")
    assert re.search(
        r"latency <= 10 ms\W+8.76 ms",
        (tmp_path / "report.md").read_text(encoding="utf-8").replace("\\", "").replace("&lt;", "<"),
    )
    assert repr(optimiser.Result.load(tmp_path / "report.json")) == repr(result)
    with pytest.raises(InputError, match="different study"):
        optimise(Objective(partial(cache_tier, traffic=80), **SIZES), storage=tmp_path / "kept.journal")


@pytest.mark.parametrize("engine", ["auto", "scan", "scipy", "optuna"])
def test_every_engine_searches_a_function_of_any_sign(engine):
    def bowl(x, shape):
        return {"height": (x + 2) ** 2 - {"flat": 5, "deep": 9}[shape]}

    vary = {"x": {"min": -5.0, "max": 5.0}, "shape": ["flat", "deep"]}
    result = optimise(
        Objective(bowl, minimise="height + x * x", vary=vary), engine=engine, trials=400 if engine != "optuna" else 60
    )
    assert result.choice == {"x": pytest.approx(-1, abs=1e-3), "shape": "deep"}
    assert result.status == "best_found"


def test_a_function_that_takes_a_seed_is_a_simulator():
    result = optimise(Objective(lambda n, seed: {"y": abs(n - seed)}, minimise="y", vary={"n": range(99)}, seed=37))
    assert (result.choice, result.quality, result.proof) == ({"n": 37}, "simulated", "")


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda nodes: {}, {}, "does not fit the function's keywords"),
        (lambda nodes, memory: 3, {}, "Return a mapping"),
        (lambda nodes, memory: {"cost": 1, "latencies": 2}, {}, 'Did you mean "latencies"'),
        (lambda nodes, memory: {}, {"jobs": 2}, "top level"),
    ],
)
def test_a_function_that_does_not_fit_is_told_why(function, options, message):
    with pytest.raises(InputError, match=message):
        optimise(Objective(function, **SIZES), **options)


def test_a_loaded_study_takes_changes_and_settings_as_its_file_does():
    path, change = ROOT / "studies" / "cluster-size.toml", {"arrival_rate": "1200/min"}
    loaded, direct = (run(source, change, seed=3, analyse=False) for source in (load_study(path), path))
    assert (loaded.choice, loaded.seed) == ({"servers": 23}, 3)
    assert loaded.to_dict() == direct.to_dict()
