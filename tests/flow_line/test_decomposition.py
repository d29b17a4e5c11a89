import numpy as np
import pytest

from optimiser import FlowLine, NumericalError, evaluate
from optimiser.models.flow_line import decomposition
from optimiser.models.flow_line.measures import SHARES
from tests.flow_line.lines import CYCLES, constant, random_line
from tests.kinds.samples import flow_line


def decomposed(line):
    return evaluate(line, method="decomposition")


@pytest.mark.parametrize("buffer", [0, 1, 10, 1000])
def test_two_like_machines_that_fail_agree_with_the_closed_form_for_continuous_flow(buffer):
    machine, down, repair = {"service_time": constant(1), "uptime": 200, "repair_time": 20}, 0.1, 20
    found = decomposed(FlowLine(stations=[machine, machine | {"buffer": buffer}]))
    assert 1 / found["throughput"] == pytest.approx(
        1 + down + down / (1 + buffer * (1 + down) / (2 * repair)), rel=1e-3
    )
    assert found["stations.2.mean_queue"] == pytest.approx(buffer / 2, rel=0.02)


def test_a_line_without_chance_runs_at_its_slowest_station_and_fills_up_to_it():
    found = decomposed(FlowLine(stations=[{"service_time": constant(time), "buffer": 4} for time in (2, 1, 4, 1, 3)]))
    assert found["throughput"] == pytest.approx(0.25)
    assert [found[f"stations.{place}.mean_queue"] for place in range(2, 6)] == pytest.approx([4, 4, 0, 0], abs=1e-6)
    assert (found["stations.2.blocked"], found["stations.4.starved"]) == pytest.approx((0.75, 0.75))


def test_short_lines_are_close_to_exact():
    lines = [flow_line(np.random.default_rng(seed))[0] for seed in range(40)]
    pairs = [(decomposed(line), evaluate(line, method="exact")) for line in lines]
    for name, median, worst in (("throughput", 0.01, 0.06), ("mean_jobs", 0.03, 0.15)):
        errors = [abs(ours[name] / exact[name] - 1) for ours, exact in pairs]
        assert np.median(errors) < median
        assert max(errors) < worst


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("cycles", CYCLES)
def test_long_lines_are_close_to_simulation(cycles, parallel):
    line = random_line(2, cycles, parallel=parallel, length=12)
    simulated = evaluate(line, "throughput", "simulation", precision=0.007)
    assert decomposed(line)["throughput"] == pytest.approx(simulated["throughput"], rel=0.04)


@pytest.mark.parametrize("seed", range(40))
def test_wild_lines_give_possible_values(seed):
    rng = np.random.default_rng(seed)

    def law(low, high):
        return {"mean": 10 ** rng.uniform(low, high), "scv": rng.choice([0, 1e-4, 0.3, 1, 50])}

    stations = [
        {"machines": rng.choice([1, 1, 3, 200]), "buffer": rng.choice([0, 1, 30, 100_000]), "service_time": law(-2, 1)}
        | ({"uptime": law(0, 8), "repair_time": law(-2, 5)} if rng.random() < 0.7 else {})
        for _ in range(rng.integers(1, 8))
    ]
    line = FlowLine(stations=stations, arrival_rate=10 ** rng.uniform(-3, 2) if seed % 2 else None)
    found = decomposed(line)
    for name, value in found.metrics.items():
        low, high = line.enclosure(line.metric(name))
        assert low * (1 - 1e-9) <= value <= high * (1 + 1e-9), name
    for place in range(1, len(stations) + 1):
        assert sum(found[f"stations.{place}.{name}"] for name in SHARES) == pytest.approx(1, abs=1e-4)


def test_the_unit_of_time_changes_nothing():
    line = random_line(5, "mixed", parallel=True, length=6)
    assert decomposed(line.in_unit("h"))["throughput"] == pytest.approx(3600 * decomposed(line)["throughput"], rel=1e-6)


def test_one_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(decomposition, "MOST_SWEEPS", 1)
    with pytest.raises(NumericalError, match=r"did not converge.*simulation"):
        decomposed(random_line(1, "exponential", parallel=False, length=30))
