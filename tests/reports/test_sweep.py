import pandas as pd
import pytest

import optimiser
from optimiser.api.sweep import sweep
from optimiser.cli.sweep_values import read_over
from tests.reports.cases import Shown, mean_wait, study


def test_a_sweep_matches_erlang_and_shows_unstable_points(cli, write, tmp_path):
    written = study()
    del written["model"]["servers"]
    done = cli(
        "sweep", write("s.json", written), "--over", "servers=7..12", *(f"--out=s.{e}" for e in ("csv", "html", "png"))
    )
    assert done.status == 0
    assert ["unstable" in line for line in done.out.splitlines() if line[:3].strip().isdigit()] == [True] * 2 + [
        False
    ] * 4
    table = pd.read_csv(tmp_path / "s.csv")
    assert table["mean_wait"][2:].tolist() == pytest.approx([mean_wait(servers, 8) for servers in range(9, 13)])
    assert table["feasible"].tolist() == [False] * 4 + [True] * 2
    assert "mean_wait against servers" in Shown((tmp_path / "s.html").read_text(encoding="utf-8")).text
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


def test_two_fields_and_two_methods(cli, write):
    over = "--over", "servers=8,10", "--over", "arrival_rate=360/min..480/min:60/min"
    points = cli("sweep", write("s.json", study()), *over, "--method", "exact,bounds", "--json").json["points"]
    exact = {
        tuple(each["choice"].values()): each["metrics"]["mean_wait"] for each in points if each["method"] == "exact"
    }
    truth = {(n, load): pytest.approx(mean_wait(n, load)) if load < n else None for n in (8, 10) for load in (6, 7, 8)}
    assert (len(points), exact) == (12, truth)


def test_sweeping_a_duration_keeps_its_shape():
    def pool(mean):
        return optimiser.Cluster(
            servers=3, arrival_rate=1, service_time=1, uptime=50, repair_time={"mean": mean, "scv": 4}
        )

    frame = sweep(pool(1), {"repair_time": ["5 s"]}, "mean_jobs").to_frame()
    assert frame["mean_jobs"][0] == pytest.approx(optimiser.evaluate(pool(5))["mean_jobs"])


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ("servers", "Write a field and its values"),
        ("servers=5..1", "min 5 above max 1"),
        ("servers=1..1e9", "past the limit"),
        ("srvers=1..3", 'Did you mean "servers"'),
        ("servers=9..12:0", "step"),
        ("arrival_rate=3min..4min", "Write a rate"),
    ],
)
def test_bad_values_are_explained(cli, write, over, message):
    done = cli("sweep", write("s.json", study()), "--over", over)
    assert done.status == 2
    assert message in done.err


def test_round_rates_keep_their_unit(cli, write):
    pool = write(
        "pool.json", {"model": {"kind": "cluster", "servers": 12, "arrival_rate": "2/min", "service_time": 180}}
    )
    out = cli("sweep", pool, "--over", "arrival_rate=100/h..150/h:25/h").out
    assert all(f"{rate}/h" in out for rate in (100, 125, 150))


@pytest.mark.parametrize(
    ("text", "ends"), [("1..4h", ["1h", "4h"]), ("4..6/min:0.5", ["4/min", "6/min", "0.5/min"]), ("1..2.5", [1, 2.5])]
)
def test_the_unit_at_the_end_of_a_range_is_that_of_all_of_it(text, ends):
    assert list(read_over(f"field={text}")[1].values()) == ends


@pytest.mark.parametrize(("most", "quality"), [(13, "simulated"), (32, "approximate")])
def test_a_verdict_never_rests_silently_on_an_approximation(cli, write, most, quality):
    written = study()
    written["model"] |= {"service_time": {"distribution": "constant", "mean": 1}, "batch_size": {"fixed": 2}}
    written["model"]["arrival_rate"] = 4
    path = write("s.json", written | {"search": {"precision": 0.1}})
    found = sweep(path, {"servers": range(12, most + 1)})
    assert {point.quality for point in found.points} == {quality}
    assert ("sweep.approximate" in [each.code for each in found.notices]) == (quality == "approximate")
    assert "Sweep over servers" in cli("sweep", path, "--over", "servers=12").out


def test_a_simulated_point_stops_once_its_verdict_is_plain(write):
    written = study()
    written["model"] |= {"service_time": {"distribution": "constant", "mean": 1}, "batch_size": {"fixed": 2}}
    written["model"]["arrival_rate"] = 4
    path = write("s.json", written | {"search": {"precision": 0.003}})
    points = (sweep(path, {"servers": [14]}, methods=methods).points[0] for methods in ((), "simulation"))
    decided, named = (high - low for low, high in (point.intervals["mean_wait"] for point in points))
    assert decided > 2 * named


def test_a_long_sweep_says_that_its_verdicts_rest_on_an_approximation():
    written = study()
    written["model"]["service_time"] = {"distribution": "lognormal", "mean": 1, "scv": 3}
    assert "sweep.approximate" in [each.code for each in sweep(written, {"servers": range(9, 32)}).notices]
