"""Networks followed the plain way: no bounds, no quadrature, no variance reduction."""

import numpy as np

from optimiser import Network

HUB_RATE = 4.0


def network(stations=2, speed=3.0, units=1000, **fields):
    """The paper's example, unless told otherwise. `speed` is its μ."""
    given = {"lifetime": 0.5, "risk_level": 0.2, "confidence": 0.95} | fields
    return Network(stations=stations, units=units, hub_time=1 / HUB_RATE, service_time=1 / (speed * units), **given)


def stepped_missions(lifetimes, speed, risk, watch=0.0):
    """For each row of lifetimes: when it stops being safe, its last backlog, and its backlog at the time `watch`.

    Euler's method with a correction of second order, in 60 steps between one failure and the next.
    """
    failures = np.sort(lifetimes, axis=1)
    backlog, now = np.zeros((2, len(failures)))
    unsafe, watched = failures[:, -1].copy(), np.ones(len(failures))
    for alive, until in zip(range(failures.shape[1], 0, -1), failures.T, strict=True):
        step = (until - now) / 60
        for _ in range(60 if alive * speed < HUB_RATE else 0):
            slope = HUB_RATE * (1 - backlog) - alive * speed
            after = backlog + slope * step / (1 + HUB_RATE * step / 2)
            crossed = (backlog <= risk) & (after > risk)
            unsafe[crossed] = (now + step * (risk - backlog) / np.maximum(after - backlog, 1e-300))[crossed]
            passing = (now <= watch) & (watch < now + step)
            watched[passing] = (backlog + (after - backlog) * (watch - now) / step)[passing]
            backlog, now = after, now + step
        watched[(now <= watch) & (watch < until)] = 0.0
        now = until
    return unsafe, backlog, watched


def real_backlog(units, alive, speed, start, time, rng):
    """The share of units queued at `time`, unit by unit, with `start` of them spread over reliable stations."""
    queues, now = np.full(alive, round(start * units / alive)), 0.0
    while True:
        returning = HUB_RATE * (units - queues.sum())
        total = returning + alive * speed * units
        if (now := now + rng.exponential(1 / total)) > time:
            return queues.sum() / units
        station = rng.integers(alive)
        queues[station] = max(0, queues[station] + (1 if rng.random() * total < returning else -1))
