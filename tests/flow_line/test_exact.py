import numpy as np
import pytest

from optimiser import FlowLine, LimitError, UnsupportedError, evaluate
from optimiser.models.flow_line import states
from tests.flow_line.lines import constant, three_that_fail
from tests.flow_line.truth import plain_metrics
from tests.kinds.samples import flow_line


@pytest.mark.parametrize(("length", "published"), [(2, 0.6667), (3, 0.5641), (4, 0.5148), (5, 0.4858)])
def test_like_machines_with_no_buffers_agree_with_hillier_and_boling(length, published):
    found = evaluate(FlowLine(stations=[{"service_time": 1}] * length))
    assert found.quality == "exact"
    assert found["throughput"] == pytest.approx(published, abs=5e-5)


@pytest.mark.parametrize("seed", range(16))
def test_every_metric_agrees_with_a_plain_chain(seed):
    line, _ = flow_line(np.random.default_rng(seed))
    truth, found = plain_metrics(line), evaluate(line, method="exact")
    assert {name: found[name] for name in truth} == pytest.approx(truth, rel=1e-8, abs=1e-11)
    assert states.count(line.shapes) == len(states.enumerate_states(line.shapes))


def test_a_wide_and_stiff_chain_makes_as_much_forwards_as_backwards():
    """A line of single machines is reversible, and the two chains have different states."""
    machines = [{"service_time": time, "uptime": 3e6 * time, "repair_time": 1e5} for time in (1, 1.3, 0.7, 1.1)]
    buffers = [3, 1, 4]
    lines = [
        FlowLine(
            stations=[each | {"buffer": size} for each, size in zip(machines[::way], [0, *buffers[::way]], strict=True)]
        )
        for way in (1, -1)
    ]
    assert not states.is_narrow(lines[0].shapes)
    forwards, backwards = (evaluate(line, method="exact")["throughput"] for line in lines)
    assert forwards == pytest.approx(backwards, rel=1e-8)


@pytest.mark.parametrize("load", [0.5, 2.0])
def test_a_long_buffer_neither_overflows_nor_loses_its_mean(load):
    found = evaluate(FlowLine(arrival_rate=load, stations=[{"service_time": 1, "buffer": 2000}]), method="exact")
    assert found["mean_jobs"] == pytest.approx(1 if load < 1 else 2000, rel=1e-8)


def test_the_cost_is_checked_before_any_work():
    line = FlowLine(stations=[{"service_time": 1, "buffer": 1000, "machines": 900}] * 100)
    with pytest.raises(LimitError, match=r"about 1e\d+ states.*decomposition"):
        evaluate(line, method="exact")
    assert line.default_method(()) == "decomposition"


def test_a_time_that_is_not_exponential_is_refused_by_station():
    with pytest.raises(UnsupportedError, match=r"repair_time of station 2 \(weld\)"):
        evaluate(three_that_fail().with_changes({"stations.2.repair_time": constant(10)}), method="exact")
