import math

import numpy as np
import pytest
from scipy import stats

from optimiser import Cluster, LimitError, UnsupportedError, evaluate
from tests.cluster.plain_chain import SUN_REPAIR, SUN_UPTIME, PlainChain

BASE = {"servers": 4, "arrival_rate": 2.2, "service_time": 1, "uptime": {"mean": 12, "scv": 3}, "repair_time": 1.5}
FEATURES = {
    "basic": {},
    "no failures": {"uptime": "never"},
    "two repair phases": {"repair_time": {"mean": 1.5, "scv": 2.5}},
    "erlang phases": {"uptime": {"mean": 12, "scv": 0.4}, "repair_time": {"mean": 1.5, "scv": 0.5}},
    "three up phases": {"uptime": {"weights": [0.5, 0.3, 0.2], "means": [2, 10, 50]}},
    "one crew": {"repair_crews": 1},
    "crews with phases": {"repair_crews": 2, "repair_time": {"mean": 1.5, "scv": 2}},
    "room": {"waiting_room": 3},
    "no room, overloaded": {"waiting_room": 0, "arrival_rate": 7},
    "patience": {"patience": 2},
    "patience, overloaded": {"patience": 3, "arrival_rate": 6},
    "batches": {"batch_size": 1.6, "arrival_rate": 1.5},
    "batches, no failures": {"batch_size": 2, "uptime": "never", "arrival_rate": 1.5},
    "everything": {"repair_crews": 1, "waiting_room": 6, "patience": 4, "batch_size": 2.5},
    "everything, no failures": {"uptime": "never", "waiting_room": 6, "patience": 4, "batch_size": 2.5},
    "reduced basis": {"servers": 14, "arrival_rate": 8},
    "reduced basis, crews": {"servers": 9, "repair_crews": 3, "repair_time": {"mean": 1, "scv": 2}, "waiting_room": 8},
}


def sun(servers, arrival_rate, repair_time=0.04, **more):
    return Cluster(
        servers=servers, arrival_rate=arrival_rate, service_time=1, uptime=SUN_UPTIME, repair_time=repair_time, **more
    )


def random_basic(seed):
    rng = np.random.default_rng(seed)
    model = Cluster(
        servers=int(rng.integers(1, 14)),
        arrival_rate=1,
        service_time=10 ** rng.uniform(-1, 1),
        uptime={"mean": 10 ** rng.uniform(0.5, 3), "scv": rng.choice([0.5, 1, 4])},
        repair_time={"mean": 10 ** rng.uniform(-1, 1), "scv": rng.choice([1, 1, 3])},
    )
    return model.with_changes({"arrival_rate": rng.uniform(0.2, 0.97) / model.load})


@pytest.mark.parametrize("name", FEATURES)
def test_agrees_with_the_plain_chain(name):
    model = Cluster(**BASE | FEATURES[name])
    truth = PlainChain(model, 120 if model.servers > 4 else 400)
    expected = truth.metrics()
    for delay in ("wait", "response"):
        expected |= {f"{delay}_within({time})": truth.within(delay, time) for time in (0, 0.7, 4)}
    found = evaluate(model, expected)
    assert found.quality == "exact"
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("method", ["exact", "spectral"])
@pytest.mark.parametrize(
    ("model", "mean_jobs"),
    [
        (sun(10, 8), 9.656773679605347),
        (sun(10, 8, 5), 24.487575976940864),
        (sun(8, 7, SUN_REPAIR), 11.57797033390552),
        (sun(30, 24), 24.70493436754213),
        (sun(100, 90), 92.01900713653036),
        (sun(1000, 970), 978.7090825074902),
    ],
)
def test_reference_values(model, mean_jobs, method):
    assert evaluate(model, method=method)["mean_jobs"] == pytest.approx(mean_jobs, rel=1e-9)


@pytest.mark.parametrize("method", ["exact", "spectral"])
@pytest.mark.parametrize(("job", "up", "repair"), [(1, 10, 2), (0.02, 3e7, 14400), (1e-3, 3e7, 86400)])
def test_one_server_has_a_closed_form_however_stiff(job, up, repair, method):
    rate, availability = 0.6 / job, up / (up + repair)
    model = Cluster(servers=1, arrival_rate=rate, service_time=job, uptime=up, repair_time=repair)
    expected = (0.6 + rate * repair * availability * (1 - availability)) / (availability - 0.6)
    assert evaluate(model, method=method)["mean_jobs"] == pytest.approx(expected, rel=1e-7)


def test_stiff_reference_values():
    uptime = {"weights": [0.4, 0.6], "rates": [2.777777777777778e-06, 2.993295019157088e-08]}
    model = Cluster(servers=4, arrival_rate=110, service_time="20 ms", uptime=uptime, repair_time="4 h")
    assert evaluate(model)["mean_jobs"] == pytest.approx(2.7536988564121034, rel=1e-8)


def test_stiff_percentiles_match_the_fluid_limit_in_the_far_tail():
    # With jobs this short the workload is a fluid: it builds in repairs and drains between, with an exponential tail.
    up, repair, load = 30 * 86400.0, 14400.0, 0.5
    model = Cluster(servers=1, arrival_rate=load / 0.02, service_time=0.02, uptime=up, repair_time=repair)
    decay = 1 / repair - load / (up * (1 - load))
    busy = repair / (up + repair) / (1 - load)
    expected = math.log(busy / 1e-4) / decay
    assert evaluate(model, "response_p99.99")["response_p99.99"] == pytest.approx(expected, rel=1e-4)


def test_stiff_percentiles_are_those_of_a_mixture_of_frozen_pools():
    model = Cluster(servers=12, arrival_rate=300, service_time="20 ms", uptime="30 d", repair_time="4 h")
    time = evaluate(model, "wait_p99.99")["wait_p99.99"]
    late = 0
    for down in range(6):
        frozen = Cluster(servers=12 - down, arrival_rate=300, service_time="20 ms")
        within = evaluate(frozen, f"wait_within({time})")[f"wait_within({time})"]
        late += stats.binom.pmf(down, 12, 1 - model.availability) * (1 - within)
    assert late == pytest.approx(1e-4, rel=1e-4)


@pytest.mark.parametrize(("servers", "load"), [(1, 0.5), (14, 10), (500, 487), (100_000, 99_700)])
def test_no_failures_gives_erlang_b_and_c(servers, load):
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    waiting = servers * blocking / (servers - load * (1 - blocking))
    model = Cluster(servers=servers, arrival_rate=load, service_time=1)
    found = evaluate(model, "wait_p99.99")
    assert found["wait_probability"] == pytest.approx(waiting, rel=1e-9)
    assert found["wait_p99.99"] == pytest.approx(math.log(waiting / 1e-4) / (servers - load), rel=1e-6)
    assert evaluate(model.with_changes({"waiting_room": 0}))["drop_probability"] == pytest.approx(blocking, rel=1e-9)


def test_patience_equal_to_the_service_time_gives_a_poisson_count():
    found = evaluate(Cluster(servers=200, arrival_rate=210, service_time=1, patience=1))
    assert found["mean_jobs"] == pytest.approx(210, rel=1e-10)
    assert found["wait_probability"] == pytest.approx(stats.poisson.sf(199, 210), rel=1e-9)


def test_published_erlang_a_and_finite_room():
    calls = evaluate(Cluster(servers=14, arrival_rate="200/h", service_time="3 min", patience="5 min"))
    assert (calls["wait_probability"], calls["abandon_probability"]) == pytest.approx((0.14526, 0.013984), rel=1e-4)
    room = evaluate(Cluster(servers=2, arrival_rate=3, service_time=0.5, waiting_room=3))
    assert (room["drop_probability"], room["mean_jobs"]) == pytest.approx((0.085113, 2.00595), rel=2e-5)


def test_a_nearly_constant_wait_behind_a_long_full_room():
    model = Cluster(servers=1, arrival_rate=1.25, service_time=1, waiting_room=400)
    ahead = np.arange(1, 401)
    chances = 1.25 ** np.arange(402.0)
    expected = chances[1:401] @ stats.gamma.cdf(400, ahead) / chances.sum()
    assert evaluate(model, "wait_within(400)")["wait_within(400)"] == pytest.approx(expected, rel=1e-7)


def test_lost_jobs_are_infinitely_late():
    found = evaluate(Cluster(servers=2, arrival_rate=3, service_time=1, waiting_room=0), ["wait_p90", "wait_p10"])
    assert (found["wait_p90"], found["wait_p10"]) == (math.inf, 0)


def test_a_vast_room_is_the_unlimited_queue():
    assert evaluate(sun(10, 8, waiting_room=10**8))["mean_jobs"] == pytest.approx(9.656773679605347, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_properties_of_random_basic_clusters(seed):
    model = random_basic(seed)
    names = ["mean_jobs", "mean_response", "wait_probability", "response_p90"]
    exact = evaluate(model, names)
    assert exact["mean_jobs"] == pytest.approx(model.arrival_rate * exact["mean_response"])
    assert exact["mean_jobs"] - exact["mean_queue"] == pytest.approx(model.offered, rel=1e-8)
    spectral = evaluate(model, method="spectral")
    assert spectral["mean_jobs"] == pytest.approx(exact["mean_jobs"], rel=1e-7)
    for name, (low, high) in evaluate(model, method="bounds").intervals.items():
        assert low * (1 - 1e-9) <= exact[name] <= high * (1 + 1e-9)
    in_hours = evaluate(model.in_unit("h"), names)
    assert in_hours["mean_jobs"] == pytest.approx(exact["mean_jobs"], rel=1e-8)
    assert in_hours["response_p90"] * 3600 == pytest.approx(exact["response_p90"], rel=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_declarations_are_true(seed):
    model = random_basic(100 + seed)
    names = [name for name, metric in model.plain_metrics().items() if not metric.on_request]
    names += ["wait_p90", "response_within(2)"]
    here = evaluate(model, names)
    changes = {"servers": model.servers + 1, "arrival_rate": model.arrival_rate * 1.01}
    for path, value in (changes | {"service_time": model.service_time.mean * 1.01}).items():
        raised = evaluate(model.with_changes({path: value}), names)
        for name in names:
            change, trend = raised[name] - here[name], model.trend(model.metric(name), path)
            assert change * trend >= -1e-9 if trend else abs(change) < 1e-12, (name, path)
    crews = {"repair_crews": 2, "batch_size": 1.2, "arrival_rate": 0.7 * model.arrival_rate}
    for features in ({}, {"patience": 2, "arrival_rate": 2 * model.arrival_rate}, {"waiting_room": 1}, crews):
        other = model.with_changes(features)
        for name, value in evaluate(other, names).metrics.items():
            metric = other.metric(name)
            limit = other.limit(metric, ["servers"])
            for low, high in (other.enclosure(metric), *([limit.interval(metric)] if limit else [])):
                assert low * (1 - 1e-9) <= value <= high * (1 + 1e-9) + 1e-12, (name, features)


@pytest.mark.parametrize("feature", [{"repair_crews": 2}, {"waiting_room": 0}, {"patience": 1}, {"batch_size": 2}])
def test_features_have_no_bounds_and_only_some_keep_monotonicity(feature):
    model = sun(10, 8, **feature)
    assert model.trend(model.metric("mean_response"), "servers") == (
        -1 if feature.keys() & {"batch_size", "patience"} else None
    )
    for method in ("bounds", "geometric"):
        with pytest.raises(UnsupportedError, match="Name no method"):
            evaluate(model, method=method)


def test_the_spectrum_and_the_distribution():
    found = evaluate(sun(10, 8, 5), method="spectral")
    assert len(found.details["eigenvalues"]) == 66
    decay = evaluate(sun(10, 8, 5), method="geometric").details["decay_rate"]
    assert found.details["eigenvalues"][0] == pytest.approx(decay, rel=1e-10)
    small = Cluster(**BASE)
    truth = PlainChain(small, 400)
    distribution = evaluate(small, method="spectral").details["queue_length_distribution"]
    assert distribution == pytest.approx(np.bincount(truth.jobs, truth.chances)[: len(distribution)], abs=1e-12)


def test_geometric_warns_outside_its_range_only():
    light = evaluate(sun(10, 8), method="geometric")
    assert light["mean_jobs"] == pytest.approx(4.023743687228866, rel=1e-9)
    assert light.quality == "approximate"
    assert "far off" in light.warnings[0]
    heavy = evaluate(sun(10, 9.97), method="geometric")
    assert not heavy.warnings
    assert heavy["mean_jobs"] == pytest.approx(evaluate(sun(10, 9.97))["mean_jobs"], rel=0.02)
    rare = Cluster(servers=4, arrival_rate=195, service_time="20 ms", uptime="1 y", repair_time="1 h")
    assert "clears between" in evaluate(rare, method="geometric").warnings[0]


def test_bounds_serve_a_pool_that_is_past_the_exact_limit():
    model = sun(1_000_000, 800_000, 5)
    with pytest.raises(LimitError, match="Use the two-scale method"):
        evaluate(model, method="exact")
    low, high = evaluate(model, method="bounds").intervals["mean_jobs"]
    assert low == pytest.approx(800_000)
    assert low < high < 1_100_000


def test_a_substituted_law_is_labelled_approximate():
    weibull = {"distribution": "weibull", "shape": 0.7, "scale": 20}
    found = evaluate(Cluster(**BASE | {"uptime": weibull}), method="exact")
    assert found.quality == "approximate"
    assert "uptime (weibull)" in found.warnings[0]


def test_a_combination_with_no_exact_route_names_simulation():
    with pytest.raises(UnsupportedError, match="use the simulation or the two-scale method"):
        evaluate(Cluster(**BASE | {"patience": {"mean": 2, "scv": 0}}), method="exact")


def test_two_moment_is_exact_for_one_server():
    model = Cluster(servers=1, arrival_rate=0.7, service_time={"distribution": "lognormal", "mean": 1, "scv": 3})
    found = evaluate(model)
    assert found.quality == "approximate"
    assert found["mean_queue"] == pytest.approx(0.49 * 4 / 0.6)


def test_an_unstable_cluster_is_an_answer():
    found = evaluate(sun(8, 8), "wait_within(1)")
    assert not found.stable
    assert (found["mean_jobs"], found["wait_within(1)"], found["price"]) == (math.inf, 0, 8)
    assert not evaluate(Cluster(servers=10, arrival_rate="200/h", service_time="3 min")).stable


def test_shrinkage_sets_the_price_without_rounding_error():
    found = evaluate(Cluster(servers=21, arrival_rate=1, service_time=1, shrinkage="30%", server_price=2))
    assert (found["paid_servers"], found["price"]) == (30, 60)


@pytest.mark.parametrize("spare", [1e-5, 1e-7])
def test_close_to_capacity_the_queue_follows_its_heavy_traffic_limit(spare):
    model = sun(10, 1, 5)
    model = model.with_changes({"arrival_rate": (1 - spare) / model.load})
    geometric = evaluate(model, method="geometric")["mean_jobs"]
    assert evaluate(model)["mean_jobs"] == pytest.approx(geometric, rel=20 * spare)


def test_the_tail_solvers_agree_on_a_stiff_pool_that_outages_overload():
    model = Cluster(
        servers=12, arrival_rate=525, service_time="20 ms", uptime={"mean": "30 d", "scv": 4.6}, repair_time="4 h"
    )
    exact, spectral = (evaluate(model, "response_p99.99", method) for method in ("exact", "spectral"))
    assert spectral.metrics == pytest.approx(exact.metrics, rel=1e-8)


def test_a_long_erlang_chain_is_exact_for_few_servers_and_has_a_stand_in_for_many():
    regular = {"arrival_rate": 1, "service_time": 1, "uptime": 50, "repair_time": {"mean": 2, "scv": 0.1}}
    assert evaluate(Cluster(servers=2, **regular)).quality == "exact"
    many = evaluate(Cluster(servers=10, **regular), "response_p95", "exact")
    assert (many.quality, len(many.warnings)) == ("approximate", 1)


def test_a_repair_time_with_no_failures_draws_a_warning():
    assert "no effect" in evaluate(Cluster(servers=2, arrival_rate=1, service_time=1, repair_time=4)).warnings[0]
