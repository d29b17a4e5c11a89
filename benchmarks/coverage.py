"""How often the simulator's 95% intervals miss the exact value, on each side. Runs stop by the usual rule."""

import math

from benchmarks.timing import heading, row
from optimiser import Cluster, FlowLine, Maintenance, Mixed, Model, Network, Pipeline, evaluate

SEEDS = 200
PRECISION, MAX_EVENTS = 0.1, 6_000_000
TAILS = ("response_p50", "response_p90", "response_p99", "response_within(8)")
MACHINE = {"service_time": 1, "uptime": 50, "repair_time": 2}
MODELS = {
    "M/M/1 at load 0.8": Cluster(servers=1, arrival_rate=0.8, service_time=1),
    "cluster, slow repairs": Cluster(servers=10, arrival_rate=7, service_time=1, uptime=500, repair_time=25),
    "cluster, repairs of scv 6": Cluster(
        servers=4, arrival_rate=2, service_time=1, uptime=100, repair_time={"mean": 5, "scv": 6}
    ),
    "pipeline": Pipeline(arrival_rate=1.2, strategy="selective", stages=[{"nodes": [MACHINE | {"count": 2}]}]),
    "maintenance": Maintenance(
        servers=6, vacation_size=2, arrival_rate=3.5, service_time=1, vacation_service_time="never", vacation_time=10
    ),
    "mixed": Mixed(
        arrival_rate=2.5,
        policy="fastest",
        servers={"fast": {"count": 2, "service_time": 1}, "slow": {"count": 2, "service_time": 2}},
    ),
}
LINE = FlowLine(
    stations=[
        {"service_time": 1, "uptime": 100, "repair_time": 10},
        {"service_time": 1, "uptime": 200, "repair_time": 30, "buffer": 5},
        {"service_time": 1, "buffer": 5},
    ]
)


def misses(model: Model, name: str, exact: float, precision: float = PRECISION) -> str:
    """The shares of intervals that lie wholly below, and wholly above, the exact value."""
    runs = (
        evaluate(model, name, "simulation", seed=seed, precision=precision, max_events=MAX_EVENTS)
        for seed in range(SEEDS)
    )
    intervals = [run.intervals[name] for run in runs]
    below, above = sum(high < exact for _, high in intervals), sum(low > exact for low, _ in intervals)
    return f"{below / SEEDS:.1%} / {above / SEEDS:.1%}"


if __name__ == "__main__":
    heading("model", *TAILS)
    for label, model in MODELS.items():
        exact = evaluate(model, TAILS)
        row(label, *(misses(model, name, exact[name]) for name in TAILS))
    heading("model", "throughput", "mean_jobs")
    exact = evaluate(LINE, method="exact")
    row("flow line", *(misses(LINE, name, exact[name]) for name in ("throughput", "mean_jobs")))
    # One station keeps up, so the network is safe until the last of the three has failed.
    relays = Network(stations=3, units=20, hub_time=100, service_time=0.1, lifetime=50, risk_level=0.9, confidence=0.95)
    heading("model", "safe_horizon")
    row("network", misses(relays, "safe_horizon", -50 * math.log(1 - 0.05 ** (1 / 3)), 0.02))
