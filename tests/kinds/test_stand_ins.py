"""What a kind declares without a solve must hold when its times are not exponential. Simulation is the truth."""

import math

import pytest

from optimiser import Maintenance, Mixed, Network, Pipeline, evaluate
from optimiser.durations import NEVER, Duration
from optimiser.models import paths
from optimiser.models.evaluation import Request

SHAPES = {
    "constant": {"distribution": "constant"},
    "regular": {"distribution": "gamma", "scv": 0.2},
    "uneven": {"distribution": "lognormal", "scv": 3},
}
QUEUES = ["mean_jobs", "mean_wait", "mean_response", "wait_probability", "response_p50", "wait_within(1)"]


def line(law, strategy="selective"):
    nodes = [
        {"count": 2, "service_time": law(1), "uptime": law(21.3), "repair_time": {"mean": 4, "scv": 0.1}},
        {"service_time": law(0.5), "uptime": 6, "repair_time": law(3)},
    ]
    return Pipeline(arrival_rate=1.2, strategy=strategy, stages=[{"nodes": nodes}])


def fleet(law):
    times = {"service_time": law(1), "vacation_service_time": law(3), "vacation_time": law(4)}
    return Maintenance(servers=5, vacation_size=2, arrival_rate=2.5, **times)


def pool(law, room=None):
    servers = {"fast": {"count": 1, "service_time": law(0.5)}, "slow": {"count": 2, "service_time": law(2)}}
    return Mixed(arrival_rate=1.8, policy="fastest", servers=servers, waiting_room=room)


def relays(law):
    times = {
        "hub_time": law(1),
        "service_time": law(0.01),
        "lifetime": {"distribution": "weibull", "shape": 2, "scale": 3},
    }
    return Network(stations=4, units=200, risk_level=0.3, confidence=0.8, **times)


KINDS = {
    "selective line": (line, QUEUES),
    "fixed line": (lambda law: line(law, "fixed"), QUEUES),
    "maintenance": (fleet, [*QUEUES, "maintenance_rate", "maintenance_cycle"]),
    "mixed": (pool, QUEUES),
    "mixed with a room": (lambda law: pool(law, 2), [*QUEUES, "drop_probability", "throughput"]),
    "network": (relays, ["safe_horizon", "alarm_level"]),
}


def shaped(shape):
    return lambda mean: {"mean": mean, **SHAPES[shape]}


def simulated(model, names=(), events=400_000):
    """Each metric's interval at twice its width, which a right simulator all but never misses."""
    found = evaluate(model, names, "simulation", max_events=events)
    ends = {name: found.intervals.get(name, (value, value)) for name, value in found.metrics.items()}
    return {name: (2 * low - found[name], 2 * high - found[name]) for name, (low, high) in ends.items()}


def overlap(one, other):
    return max(one[0], other[0]) <= min(one[1], other[1]) * (1 + 1e-9)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_bounds_limits_and_trends_hold(kind, shape):
    make, names = KINDS[kind]
    model = make(shaped(shape))
    metrics, truth = [model.metric(name) for name in names], simulated(model, names)
    assert [each.name for each in metrics if not overlap(model.enclosure(each), truth[each.name])] == []
    for path, value, role in paths.leaves(model):
        if value in (None, NEVER) or role.kind == "choice" or path.endswith("price"):
            continue
        larger = (
            value.mean * 1.2 if isinstance(value, Duration) else value + 1 if role.kind == "integer" else value * 1.2
        )
        raised = model.with_changes({f"{path}.mean" if isinstance(value, Duration) else path: larger})
        claims = {}
        for metric in metrics:
            low, high = truth[metric.name]
            if (trend := model.trend(metric, path)) is not None:
                claims[metric.name, "trend"] = (low if trend >= 0 else -math.inf, high if trend <= 0 else math.inf)
            if role.kind == "integer" and (limit := model.limit(metric, [path])):
                claims[metric.name, "limit"] = limit.interval(metric)
        after = simulated(raised, names) if claims else {}
        assert [(path, claim) for claim, allowed in claims.items() if not overlap(allowed, after[claim[0]])] == []


@pytest.mark.parametrize("shape", SHAPES)
def test_each_node_gets_the_jobs_that_the_closed_form_says(shape):
    model = line(shaped(shape))
    found = evaluate(model, (), "simulation", precision=1e-4, max_events=1_500_000)
    for path, _, _ in model.nodes():
        by_little = found[f"{path}.mean_jobs"] / found[f"{path}.mean_response"]
        assert by_little == pytest.approx(model.closed_forms()[f"{path}.throughput"], rel=0.01)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("make", [line, fleet, pool])
def test_the_queue_runs_away_where_the_stability_test_says(make, shape):
    """`evaluate` would trust the test, so this calls the simulator. A runaway's wait grows with the run."""
    model = make(shaped(shape))

    def growth(load):
        loaded = model.with_changes({"arrival_rate": model.arrival_rate * load / model.stability().load})
        assert loaded.stability().stable == (load < 1)
        runs = (
            loaded.simulator.solve(loaded, Request(precision=1e-9, max_events=count)) for count in (400_000, 1_600_000)
        )
        short, long = (run["mean_wait"] for run in runs)
        return long / short

    assert growth(0.9) < 1.6
    assert growth(1.1) > 2.5


def test_a_networks_bounds_do_not_rest_on_an_exponential_hub():
    """With a constant hub time the backlog climbs in a straight line, to 40% at 0.8. The exponential takes 1.6."""
    constant = shaped("constant")
    times = {"hub_time": constant(1), "service_time": constant(1e-3), "lifetime": "never"}
    model = Network(stations=1, units=2000, risk_level=0.4, confidence=0.5, **times)
    assert evaluate(model, "safe_horizon", "simulation", max_events=2_000_000)["safe_horizon"] == pytest.approx(
        0.8, rel=0.03
    )
    low, high = model.enclosure(model.metric("safe_horizon"))
    assert low <= 0.8 <= high
    assert "exponential" in model.charts(evaluate(model))[0].title
    for backlog in (lambda: model.backlog_path([], [0.5]), lambda: model.backlog_distribution(0.5)):
        with pytest.warns(UserWarning, match="took hub_time as exponential"):
            backlog()


def test_rare_vacations_are_waited_for_if_their_unevenness_makes_them_matter():
    def simulate(vacation_time, service_time=1):
        times = {"service_time": service_time, "vacation_service_time": "never", "vacation_time": vacation_time}
        return evaluate(
            Maintenance(servers=14, vacation_size=14, arrival_rate=13, **times),
            (),
            "simulation",
            precision=0.05,
            max_events=8_000_000,
        )

    assert simulate(1).details["trusted"]
    assert "too few vacations" in simulate({"mean": 1, "scv": 1000}).warnings[0]
    assert "for exponential times" in simulate(1, shaped("regular")(1)).warnings[-1]


def test_machines_that_stay_in_step_draw_a_warning():
    constant = shaped("constant")
    node = {"count": 2, "service_time": 1, "uptime": constant(10), "repair_time": constant(10)}
    model = Pipeline(arrival_rate=0.5, strategy="selective", stages=[{"nodes": [node]}])
    assert "staggered" in evaluate(model, (), "exact").warnings[0]
    assert model.with_changes({"strategy": "fixed"}).cautions() == line(constant).cautions() == ()
