"""Made-up logs with known parameters."""

import numpy as np

HOUR, DAY = 3600.0, 86400.0
MONDAY = 1_704_067_200  # 2024-01-01 00:00 UTC


def iso(seconds, unit="s"):
    return np.datetime_as_string(np.round((MONDAY + np.asarray(seconds)) * 1e6).astype("datetime64[us]"), unit=unit)


def mixture(weights, means):
    return lambda rng, count: rng.exponential(rng.choice(means, count, p=weights))


def fleet(up, repair, machines, length, seed, warm_up):
    """(machine, start, end) for a fleet that has run for `warm_up` before time 0."""
    rng, rows = np.random.default_rng(seed), []
    now = np.full(machines, -warm_up * (1 + rng.random(machines)))
    while (now < length).any():
        start = now + up(rng, machines)
        now = start + repair(rng, machines)
        rows += [(each, start[each], now[each]) for each in np.flatnonzero((now > 0) & (start < length))]
    return rows


def outage_text(rows, length):
    """In hours, with no end for what is still open at `length`."""
    lines = (f"m{machine},{start:.5f},{f'{end:.5f}' if end < length else ''}" for machine, start, end in rows)
    return "\n".join(["machine,start (h),end (h)", *lines])


def poisson(rate, length, seed, shape=None):
    """Times at up to `rate`, thinned by `shape(times)`."""
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, length, rng.poisson(rate * length)))
    return times if shape is None else times[rng.random(len(times)) < shape(times)]


def request_text(times, unit="us"):
    return "\n".join(["timestamp", *iso(times, unit)])


def daily(times):
    return 0.55 - 0.45 * np.cos(2 * np.pi * times / DAY)


def office(times):
    return np.where((times % DAY >= 9 * HOUR) & (times % DAY < 17 * HOUR), 1.0, 0.05)
