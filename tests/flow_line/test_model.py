import pytest

from optimiser import FlowLine, InputError, Objective, Result, evaluate, optimise, write_report
from tests.flow_line.lines import constant, three_that_fail
from tests.flow_line.truth import plain_metrics


@pytest.mark.parametrize(
    ("fault", "field"),
    [
        ({"buffer": -1}, "buffer"),
        ({"machines": 0}, "machines"),
        ({"service_time": "3/h"}, "service_time"),
        ({"service_time": {"mean": 1, "scv": -1}}, "service_time.scv"),
        ({"uptime": "3 h"}, "repair_time"),
        ({"bufer": 2}, "bufer"),
    ],
)
def test_bad_input_names_the_station(fault, field):
    with pytest.raises(InputError, match=rf"^stations\.2\.{field} .* This is station 2 \(weld\)\.$"):
        FlowLine(stations=[{"service_time": 1}, {"name": "weld", "service_time": 1} | fault])


@pytest.mark.parametrize("stations", [[], 3, [3], [{"service_time": 1}] * 101])
def test_a_bad_list_of_stations_is_refused(stations):
    with pytest.raises(InputError, match=r"^stations"):
        FlowLine(stations=stations)


def test_a_first_buffer_that_does_nothing_is_priced_and_warned_of():
    line = three_that_fail(buffer_price=10)
    found = evaluate(line.with_changes({"stations.1.buffer": 4}))
    assert (found["price"], found["buffer_places"]) == (123, 12)
    assert found["mean_jobs"] == pytest.approx(evaluate(line)["mean_jobs"])
    assert "station 1 (cut) is paid for but does nothing" in found.warnings[0]


def test_the_gains_are_those_of_the_improved_lines():
    line = three_that_fail()
    gains, now = evaluate(line).details["gains"], plain_metrics(line)["throughput"]
    for key, change in (("faster", {"stations.2.service_time": 1 / 1.1}), ("steadier", {"stations.2.uptime": 100})):
        assert gains[key][1] == pytest.approx(plain_metrics(line.with_changes(change))["throughput"] / now - 1)
        assert evaluate(line, method="decomposition").details["gains"][key] == pytest.approx(gains[key], abs=0.005)


@pytest.mark.parametrize("method", ["exact", "decomposition", "simulation"])
def test_the_bottleneck_is_the_station_that_would_gain_most_and_not_the_slowest(method):
    stations = [{"service_time": 1.05}, {"service_time": 1, "buffer": 20}, {"service_time": 1}, {"service_time": 1}]
    found = evaluate(FlowLine(stations=stations), method=method)
    assert found.details["bottleneck"] == 3
    assert found.notes[0].startswith("The bottleneck is station 3:")


def test_no_bottleneck_is_named_where_no_one_station_would_gain():
    level = FlowLine(stations=[{"service_time": constant(1)}] * 3)
    assert evaluate(level).notes[0].startswith("No one station is the bottleneck")
    quiet = FlowLine(arrival_rate=0.1, stations=[{"service_time": 1, "buffer": 9}] * 2)
    assert evaluate(quiet).notes[0].startswith("No station is a bottleneck")


def test_nothing_is_claimed_of_parallel_machines_that_age():
    line = three_that_fail().with_changes({"stations.2.uptime": constant(50)})
    throughput = line.metric("throughput")
    assert [line.trend(throughput, f"stations.2.{name}") for name in ("buffer", "machines")] == [1, None]
    assert line.with_changes({"stations.2.machines": 2}).trend(throughput, "stations.2.buffer") is None


def test_the_report_leads_with_the_line_and_a_saved_result_draws_it_too(tmp_path):
    asked = {"maximise": "throughput", "require": "buffer_places <= 3", "vary": {"stations.3.buffer": [0]}}
    write_report(optimise(Objective(three_that_fail(), **asked)), tmp_path / "result.json")
    saved = Result.load(tmp_path / "result.json")
    chart = saved.analysis.charts[0]
    assert chart.stacked
    assert [each.label for each in chart.series] == ["working", "starved", "blocked", "down"]
    assert [sum(shares) for shares in zip(*(each.y for each in chart.series), strict=True)] == pytest.approx([1] * 3)
    write_report(saved, tmp_path / "report.html")
    assert "How each station spends its time" in (tmp_path / "report.html").read_text(encoding="utf-8")
