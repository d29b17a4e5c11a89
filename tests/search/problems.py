"""Small problems whose answers a test can find by trying every point."""

from itertools import product

from optimiser import Cluster, Mixed, Objective

POOL = Cluster(servers=12, arrival_rate=5, service_time=1, uptime=20, repair_time=4)
TYPES = {
    "fast": {"count": 4, "service_time": 0.25, "server_price": 6.1},
    "medium": {"count": 4, "service_time": 0.5, "server_price": 2.5},
    "slow": {"count": 4, "service_time": 1, "server_price": 1.03},
}


def crews(**more):
    vary = {"servers": {"min": 6, "max": 12}, "repair_crews": {"min": 1, "max": 4}}
    asked = {"minimise": "2 * mean_jobs + servers + 0.6 * repair_crews", "require": "mean_wait <= 0.1"}
    return Objective(POOL, vary=vary, **asked | more)


def mix(most=6, **more):
    vary = {f"servers.{name}.count": {"min": 0, "max": most} for name in TYPES}
    asked = {"minimise": "price", "require": "mean_response <= 0.6"}
    return Objective(Mixed(arrival_rate=14, policy="fastest", servers=TYPES), vary=vary, **asked | more)


def feasible_points(objective, **ranges):
    ranges = ranges or {path: domain.values for path, domain in objective.space.domains.items()}
    outcomes = (objective(dict(zip(ranges, values, strict=True))) for values in product(*ranges.values()))
    return [outcome for outcome in outcomes if outcome.feasible]
