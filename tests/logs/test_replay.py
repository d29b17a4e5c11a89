import math

import numpy as np
import pytest

import optimiser
from optimiser import replay
from optimiser.simulation.records import Ledger
from optimiser.simulation.run import Run, Script, logged_arrivals
from tests.logs.made_up import DAY, HOUR, fleet, iso, mixture, outage_text, poisson, request_text

POOL = optimiser.Cluster(servers=5, arrival_rate=3, service_time=1, uptime="100 h", repair_time="1 h")
# Of 100 hours, one machine is down for 20 and three together for 10.
OUTAGES = "host,start (h),end (h)\na,10,30\na,50,60\nb,50,60\nc,50,60\n"
WINDOW = {"since": "0", "until": "100 h", "fleet_size": 5}


def erlang_c(servers, offered):
    last = offered**servers / math.factorial(servers) / (1 - offered / servers)
    return last / (last + sum(offered**k / math.factorial(k) for k in range(servers)))


def tick_by_tick(arrival, work, patience, working, places):
    """When each job leaves, for whole-number times."""
    present, left, patience, gone = [], work.copy(), np.full(len(work), patience), arrival.copy()
    for now in range(1000):
        for job in np.flatnonzero(arrival == now):
            present += [job] * (len(present) < places)
        while quitting := [job for job in present[working(now) :] if patience[job] == 0]:
            present.remove(quitting[0])
        for place, job in enumerate(present):
            (left if place < working(now) else patience)[job] -= 1
            gone[job] = now + 1
        present = [job for job in present if left[job] > 0]
    return gone


@pytest.mark.parametrize("seed", range(8))
def test_playback_agrees_with_a_clock_that_ticks(seed):
    rng = np.random.default_rng(seed)
    patience, room = float(rng.integers(2, 15)) if seed % 2 else math.inf, 2 if seed in (2, 4) else None
    arrival, work = np.sort(rng.integers(0, 100, 60)) * 1.0, rng.integers(1, 9, 60) * 1.0
    working = np.append(rng.integers(0, 4, 20), 3)
    waits = {"distribution": "constant", "mean": patience + 1e-6} if seed % 2 else "never"
    pool = optimiser.Cluster(servers=3, arrival_rate=1, service_time=1, patience=waits, waiting_room=room)
    run, kept = Run(pool.layout, np.random.SeedSequence(0), Ledger(1, 1), logged_arrivals(arrival, work)), []
    run.follow(Script(6.0 * np.arange(21), working))
    run.advance(1000.0, lambda records: kept.extend(records[["arrived", "work", "stayed"]].tolist()))
    expected = tick_by_tick(arrival, work, patience, lambda now: working[min(now // 6, 20)], 3 + (room or math.inf))
    truth = sorted(zip(arrival, work, expected - arrival, strict=True))
    assert np.array(sorted(kept)) == pytest.approx(np.array(truth), abs=1e-4)


def test_the_per_period_method_is_erlang_c_in_each_period_and_carries_the_backlog(write):
    found = replay(POOL, outages=write("log.csv", OUTAGES), require="wait_p80 <= 1 s", method="per-period", **WINDOW)
    # Ten hours of 3 jobs a second on 2 servers leave a backlog, which 5 servers clear in five more.
    assert found.observed["wait_probability"] == pytest.approx(0.65 * erlang_c(5, 3) + 0.2 * erlang_c(4, 3) + 0.15)
    assert found.observed["mean_queue"] == pytest.approx(0.15 * 36_000 / 2, rel=1e-3)
    time = found.observed["wait_p80"]
    late = 0.65 * erlang_c(5, 3) * math.exp(-2 * time) + 0.2 * erlang_c(4, 3) * math.exp(-time) + 0.15
    assert late == pytest.approx(0.2, rel=1e-3)
    assert (found.missed_share, found.observed["availability"]) == pytest.approx((0.15, 0.9))
    assert (found.met, found.smallest_pool, found.smallest_pool_throughout, found.predicted_pool) == (False, 6, 7, 5)
    assert found.predicted["wait_p80"] == optimiser.evaluate(POOL, "wait_p80")["wait_p80"]


def test_both_methods_agree_where_periods_are_long(write):
    pool, path = POOL.with_changes({"arrival_rate": 1, "patience": 5, "waiting_room": 3}), write("log.csv", OUTAGES)
    one, other = (
        replay(pool, outages=path, require="wait_within(0.5 s) >= 95%", method=method, **WINDOW)
        for method in ("auto", "per-period")
    )
    assert (one.quality, other.quality) == ("simulated", "approximate")
    assert one.observed == pytest.approx(other.observed, rel=0.08, abs=4e-5)
    assert (one.missed_share, one.smallest_pool) == (pytest.approx(other.missed_share), other.smallest_pool)


def test_a_history_that_obeys_the_model_bears_it_out(write):
    pool = optimiser.Cluster(servers=6, arrival_rate=3, service_time=1, uptime=90, repair_time=10, time_unit="h")
    rows = fleet(mixture([1], [90]), mixture([1], [10]), 6, 60_000, 0, 100)
    found = replay(pool, outages=write("log.csv", outage_text(rows, 60_000)), require="response_p90 <= 3")
    for name in ("mean_response", "wait_probability", "response_p90", "availability", "throughput"):
        assert found.observed[name] == pytest.approx(found.predicted[name], rel=0.04)
    assert found.smallest_pool == found.predicted_pool == 6


def test_recorded_requests_keep_their_times_and_their_work(write):
    times = np.repeat(np.arange(100) * 100.0, 4)
    path = write("log.csv", "\n".join(["time,service (s)", *(f"{time},10" for time in iso(times))]))
    found = replay({"model": {"kind": "cluster", "servers": 1}}, arrivals=path, require="wait_p99 <= 10 s")
    assert (found.observed["mean_wait"], found.observed["wait_p99"]) == pytest.approx((15, 30))
    assert (found.met, found.missed_share, found.smallest_pool) == (False, 1.0, 2)
    assert replay(POOL, arrivals=path, require="response_p50 <= 5 s").smallest_pool is None


def test_logs_of_the_same_days_are_lined_up(write):
    outages = write("out.csv", f"start,end\n{iso(-DAY)},{iso(-DAY + 60)}\n{iso(HOUR)},{iso(2 * HOUR)}\n{iso(DAY)},")
    arrivals = write(
        "in.csv", "time,requests\n" + "\n".join(f"{iso(hour * HOUR)},{n}" for hour, n in enumerate([90, 0, 90, 90]))
    )
    found = replay(POOL, {"servers": 1}, outages=outages, arrivals=arrivals, require="wait_p99 <= 10 s")
    assert (found.observed["availability"], found.observed["throughput"]) == pytest.approx((0.75, 270 / 4 / HOUR))
    assert found.met


def test_a_short_log_of_arrivals_is_repeated_over_the_outages(write):
    arrivals = write("in.csv", request_text(poisson(0.5, HOUR, 1)))
    found = replay(POOL, outages=write("log.csv", OUTAGES), arrivals=arrivals, fleet_size=5)
    assert found.observed["throughput"] == pytest.approx(0.5, rel=0.05)
    assert any("repeated" in warning for warning in found.warnings)


def test_independence_understates_the_spares_for_the_gpu_faults(shared_data):
    pool = optimiser.Cluster(servers=400, arrival_rate=370, service_time=1, uptime="5620 h", repair_time="133 h")
    log = shared_data / "gpu-faults/fault_trace.json"
    found = replay(pool, outages=log, require="wait_p95 <= 1 s", log_unit="d", fleet_size=400)
    assert found.smallest_pool >= found.predicted_pool + 8
    assert "Independence understates the spares" in found.warnings[0]


@pytest.mark.parametrize("more", [{}, {"waiting_room": [50, 60]}])
def test_a_model_that_needs_simulation_advises_on_one_field(write, more):
    model = POOL.to_data() | {"service_time": {"distribution": "constant", "mean": 1}, "arrival_rate": 0.5}
    study = {
        "model": {name: value for name, value in model.items() if name != "time_unit"},
        "objective": {"minimise": "servers", "require": "wait_probability <= 30%"},
        "vary": {"servers": {"min": 4, "max": 5}, **more},
        "search": {"method": "simulation", "precision": 0.2},
    }
    found = optimiser.run(study, outages=write("log.csv", OUTAGES), **WINDOW, analyse=False)
    assert (found.history.model is None) == bool(more)


@pytest.mark.parametrize("method", ["simulation", "per-period"])
def test_the_metrics_of_the_fleet_are_those_of_the_log(write, method):
    rules = ["up_at_least(4) >= 80%", "mean_down <= 1", "overload_probability <= 20%", "overload_length <= 1 d"]
    found = replay(POOL, outages=write("log.csv", OUTAGES), require=rules, method=method, **WINDOW).observed
    assert (found["up_at_least(4)"], found["mean_down"]) == pytest.approx((0.9, 0.5))
    assert (found["overload_probability"], found["overload_length"]) == pytest.approx((0.1, 10 * HOUR))


def test_a_requirement_on_the_crews_is_refused_by_name(write):
    with pytest.raises(optimiser.UnsupportedError, match="cannot give crew_utilisation"):
        replay(POOL, outages=write("log.csv", OUTAGES), require="crew_utilisation <= 80%", **WINDOW)
