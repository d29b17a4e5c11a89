"""Seeded, small, stable models of every kind, with the percentiles and service levels that each can give exactly."""

from optimiser import Cluster, FlowLine, Maintenance, Network
from optimiser.models.evaluate import first_choice
from optimiser.models.evaluation import Request
from tests.cluster.random_pools import random_fields
from tests.mixed.truth import random_failing_pool, random_pool
from tests.pipeline.lines import line, random_stage

TAILS = ("wait_p90", "wait_within(0.2)", "response_p90", "response_within(1.5)")


def cluster(rng):
    fields = random_fields(rng, chance=0.18, classes=True)
    if "uptime" in fields and not {"zones", "bad_spells"} & fields.keys() and rng.random() < 0.3:
        fields["uptime"] = {"mean": fields["uptime"], "scv": 3}
    model = Cluster(**fields, shrinkage=rng.choice([0, 0.3]))
    wanted = [*TAILS, "asa", "occupancy", "up_at_least(3)", "overload_probability", "mean_down"]
    wanted += [f"classes.{name}.{each}" for name in model.classes for each in ("mean_wait", "wait_p90")]
    return model, [name for name in wanted if first_choice(model, Request((model.metric(name),)), guiding=True).proves]


def pipeline(rng):
    model = line(1.0, str(rng.choice(["fixed", "selective"])), random_stage(rng, int(rng.integers(1, 3))))
    return model.with_changes({"arrival_rate": rng.uniform(0.3, 0.9) / model.stability().load}), ("response_p90",)


def flow_line(rng):
    stations = [
        {
            "machines": int(rng.integers(1, 3)),
            "buffer": int(rng.integers(0, 3)),
            "service_time": rng.uniform(0.5, 2),
            "server_price": rng.uniform(1, 9),
            **({"uptime": rng.uniform(5, 60), "repair_time": rng.uniform(0.3, 8)} if rng.random() < 0.6 else {}),
        }
        for _ in range(rng.integers(1, 4))
    ]
    arrival_rate = rng.uniform(0.3, 1.5) if rng.random() < 0.4 else None
    return FlowLine(stations=stations, arrival_rate=arrival_rate, buffer_price=rng.choice([0, 2])), ()


def maintenance(rng):
    servers = int(rng.integers(2, 9))
    model = Maintenance(
        servers=servers,
        vacation_size=int(rng.integers(1, servers + 1)),
        arrival_rate=servers * rng.uniform(0.2, 0.9),
        service_time=1,
        vacation_service_time=rng.uniform(0.7, 5) if rng.random() < 0.6 else "never",
        vacation_time=rng.uniform(0.3, 10),
        batch_size=rng.choice([1, 2]),
        vacation_start=rng.choice(["on-departure", "when-idle"]),
    )
    return model, TAILS


def mixed(rng):
    return random_failing_pool(rng, one_speed=True) if rng.random() < 0.4 else random_pool(rng), TAILS


def network(rng):
    lifetime = {"distribution": "weibull", "shape": rng.choice([1, 2]), "scale": rng.uniform(2, 20)}
    model = Network(
        stations=2,
        units=int(rng.integers(50, 300)),
        hub_time=1,
        service_time=rng.uniform(0.004, 0.02),
        lifetime=lifetime,
        risk_level=rng.uniform(0.1, 0.5),
        confidence=rng.uniform(0.6, 0.9),
    )
    return model, ()


SAMPLES = {
    "cluster": cluster,
    "pipeline": pipeline,
    "flow-line": flow_line,
    "maintenance": maintenance,
    "mixed": mixed,
    "network": network,
}
