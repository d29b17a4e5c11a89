"""The largest maintenance, mixed and network problems. The peer is SciPy's sparse solver on the plain chain."""

from functools import partial
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.timing import best, heading, row
from optimiser import Maintenance, Mixed, Network, evaluate
from optimiser.models.network import fluid_metrics


def fleet(servers: int, group: int) -> Maintenance:
    times = {"service_time": 0.2, "vacation_service_time": 0.4, "vacation_time": 1}
    return Maintenance(servers=servers, vacation_size=group, arrival_rate=4.5 * servers, batch_size=1.25, **times)


def pool(rates: list[float], count: int, policy: str = "fastest") -> Mixed:
    servers = {f"s{place}": {"count": count, "service_time": 1 / rate} for place, rate in enumerate(rates)}
    return Mixed(arrival_rate=0.9 * count * sum(rates), policy=policy, servers=servers)


def plain_wait_probability(rates: list[float], count: int) -> float:
    """Fastest first, on the counts of busy servers. The queue beyond them is geometric."""
    states = {state: place for place, state in enumerate(product(range(count + 1), repeat=len(rates)))}
    moves = sparse.dok_array((len(states), len(states)))
    for state, place in states.items():
        free = next((kind for kind, busy in enumerate(state) if busy < count), None)
        for kind, busy in enumerate(state):
            for step, rate in ((-1, busy * rates[kind]), (1, (kind == free) * 0.9 * count * sum(rates))):
                if rate:
                    moves[states[*state[:kind], busy + step, *state[kind + 1 :]], place] = rate
    balance = (moves - sparse.diags_array(moves.sum(axis=0))).tocsc()
    others = spsolve(balance[:-1, :-1], -balance[:-1, [-1]].toarray().ravel())
    return 10 / (10 + others.sum())


def relays(stations: int) -> None:
    fluid_metrics.safe_horizon.cache_clear()
    fluid_metrics.alarm_level.cache_clear()
    lifetime = {"distribution": "weibull", "shape": 1.5, "scale": 100}
    times = {"hub_time": 1, "service_time": stations / 2e6, "lifetime": lifetime}
    evaluate(Network(stations=stations, units=10**6, risk_level=0.2, confidence=0.95, **times))


if __name__ == "__main__":
    heading("mixed pool, exact", "ours", "sparse solve", "ratio")
    for rates, count in (([4.0, 2.0, 1.0], 30), (np.linspace(3, 1, 12).tolist(), 1)):
        found, ours = evaluate(pool(rates, count)), best(lambda r=rates, c=count: evaluate(pool(r, c)), 3)
        answers = []
        peer = best(lambda r=rates, c=count, kept=answers: kept.append(plain_wait_probability(r, c)), 1)
        verdict = f"{peer / ours:,.0f}× faster, agreeing to {abs(found['wait_probability'] / answers[0] - 1):.0e}"
        row(f"{len(rates)} types of {count}", f"{ours * 1e3:.1f} ms", f"{peer:.1f} s", verdict)
    many = np.linspace(3, 1, 100).tolist()
    tasks = {
        "maintenance: every group size for 1,000 servers": lambda: [evaluate(fleet(1000, d)) for d in range(1, 1001)],
        "maintenance: 100,000 servers": lambda: evaluate(fleet(100_000, 5000)),
        "mixed: `random`, 10,000 servers of 100 speeds": lambda: evaluate(pool(many, 100, "random")),
        "mixed: `bounds`, the same pool": lambda: evaluate(pool(many, 100), method="bounds"),
        **{f"network: `fluid`, {count:,} stations": partial(relays, count) for count in (10, 1000)},
    }
    heading("task", "time")
    for name, work in tasks.items():
        row(name, f"{best(work, 3):.3f} s")
