import runpy
import shutil
from pathlib import Path

import pytest

import optimiser
from optimiser.documents import read_document

EXAMPLES = Path(__file__).parents[2] / "examples"
OUTAGES, REQUESTS = EXAMPLES / "outages.csv", EXAMPLES / "requests.csv"
OLD = {
    "pool.toml": '# mine\ntime_unit = "h"\n[model]\nkind = "cluster"\nservers = 24 # today\nuptime = 5 # guess\n'
    "arrival_rate = 9\nservice_time = 2\n[model.repair_time] # vendor\nmean = 1 # promised\nscv = 2\n",
    "dotted.toml": '# mine\ntime_unit = "h"\nmodel.kind = "cluster"\nmodel.servers = 24 # today\n'
    "model.arrival_rate = 9\nmodel.service_time = 2\nmodel.repair_time.mean = 1 # promised\n",
    "pool.yaml": "# mine\ntime_unit: h\nmodel:\n  kind: cluster\n  servers: 24 # today\n  uptime: 5 # guess\n"
    "  repair_time:\n    mean: 1 # promised\n  arrival_rate: 9\n  service_time: 2\n",
    "pool.json": '{"time_unit": "h", "model": {"kind": "cluster", "servers": 24, '
    '"arrival_rate": 9, "service_time": 2}}',
}


def test_the_examples_are_what_their_script_makes(tmp_path):
    runpy.run_path(str(EXAMPLES / "make_logs.py"))["main"](tmp_path)
    for name in ("outages.csv", "requests.csv", "load.csv"):
        assert (tmp_path / name).read_text() == (EXAMPLES / name).read_text()


def test_from_logs_to_a_recommendation_and_back(cli, tmp_path):
    shutil.copy(EXAMPLES / "study.toml", tmp_path)
    first = cli("fit", "outages", OUTAGES, "--fleet-size", 24, "--plain", "--out", "pool.toml", "--report", "fit.html")
    assert 'machine = "host", start = "down_at", end = "up_at"' in first.out
    assert "still needs servers, arrival_rate, service_time" in first.out
    assert "Failures come together" in first.err
    assert "fitted against observed" in (tmp_path / "fit.html").read_text()
    second = cli("fit", "arrivals", REQUESTS, "--out", "pool.toml", "--profile", "load.csv", "--json").json
    assert (second["format"], second["time_unit"], second["arrivals"], second["missing"]) == (1, "s", 2402, ["servers"])
    assert optimiser.run(tmp_path / "study.toml", analyse=False).choice == {"servers": 20}
    back = cli(
        "replay", "study.toml", "--outages", OUTAGES, "--set", "servers=20", "--report", "back.md", "--json"
    ).json
    assert (back["met"], back["predicted_pool"], back["smallest_pool"]) == (False, 20, 22)
    assert "smallest pool" in (tmp_path / "back.md").read_text()
    plan = cli("run", EXAMPLES / "help-desk.toml", "--profile", "load.csv", "--set", "service_time=9", "--json").json
    assert len(plan["schedule"]["intervals"]) == 8


@pytest.mark.parametrize("name", OLD)
def test_an_update_keeps_fields_comments_and_the_unit(cli, write, name):
    path = write(name, OLD[name])
    found = cli("fit", "outages", OUTAGES, "--out", name, "--set", "server_price=3", "--json").json
    model, text = optimiser.load_model(path), path.read_text()
    assert (model.time_unit, model.servers, model.service_time.mean, model.server_price) == ("h", 24, 2, 3)
    assert model.repair_time.mean == pytest.approx(found["repair_time"]["mean"] / 3600, rel=1e-5)
    assert all(line[line.index("#") :] in text for line in OLD[name].splitlines() if "#" in line)


@pytest.mark.parametrize("name", ["new.toml", "new.yml", "new.json"])
def test_a_new_file_holds_what_was_printed(cli, tmp_path, name):
    found = cli("fit", "outages", OUTAGES, "--out", name, "--json").json
    assert read_document(tmp_path / name)["model"] == {"kind": "cluster", **found["cluster"]}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.toml", "[model\n"),
        ("b.toml", 'model = "other.toml"'),
        ("c.toml", '[model]\nkind = "network"'),
        ("d.txt", ""),
    ],
)
def test_a_file_that_cannot_be_updated_is_left_alone(cli, write, name, content):
    path = write(name, content)
    assert cli("fit", "outages", OUTAGES, "--out", name).status == 2
    assert path.read_text() == content


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "arrivals", "log.csv", "--profile", "log.csv"], "would be replaced"),
        (["fit", "outages", OUTAGES, "--phases", "0"], "--phases"),
        (["fit", "outages", OUTAGES, "--hours", "weekly"], "--hours"),
        (["fit", "outages", OUTAGES, "--timezone", "Mars"], "--timezone"),
        (["fit", "outages", OUTAGES, "--since", "2030-01-01"], "covers no time"),
        (["fit", "outages", OUTAGES, "--column", "box=host"], "--column"),
        (["fit", "arrivals", REQUESTS, "--interval", "5"], "--interval"),
        (["replay", EXAMPLES / "help-desk.toml"], "--outages"),
    ],
)
def test_bad_flags_exit_with_2(cli, words, message):
    finished = cli(*words)
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err


def test_run_sizes_a_fitted_model_with_no_study(cli):
    cli("fit", "arrivals", REQUESTS, "--out", "pool.toml")
    assert "--require" in cli("run", "pool.toml").err
    sized = cli("run", "pool.toml", "--require", "mean_wait <= 5 s", "--json").json
    model = optimiser.load_model("pool.toml", sized["choice"])
    fewer = model.with_changes({"servers": model.servers - 1})
    assert optimiser.evaluate(model)["mean_wait"] <= 5 < optimiser.evaluate(fewer)["mean_wait"]
    stricter = cli(
        "run", EXAMPLES.parent / "studies" / "cluster-size.toml", "--require", "servers >= 13", "--json"
    ).json
    assert (stricter["choice"], len(stricter["requirements"]) > 1) == ({"servers": 13}, True)
