"""Small days and studies, and a plain solution of the forward equations to hold the solver against."""

import numpy as np
from scipy.linalg import expm
from scipy.stats import hypergeom

CALLS = [10, 25, 45, 60, 55, 35, 20, 8]
MODEL = {"kind": "cluster", "arrival_rate": "30/h", "service_time": "20 min"}
LEVEL = "wait_within(20 s)"


def study(require=f"{LEVEL} >= 80%", model=(), **tables):
    return {
        "time_unit": "h",
        "model": MODEL | dict(model),
        "objective": {"minimise": "servers", "require": require},
        "vary": {"servers": "auto"},
        **tables,
    }


def table(arrivals=CALLS, first=8, minutes=60, **columns):
    starts = [divmod((60 * first + minutes * place) % 1440, 60) for place in range(len(arrivals))]
    rows = zip((f"{hour:02}:{minute:02}" for hour, minute in starts), arrivals, *columns.values(), strict=True)
    return "\n".join(",".join(map(str, row)) for row in [("start", "arrivals", *columns), *rows])


def plain_day(rates, servers, service, *, abandon=0.0, room=None, hand_over=False, within=0.0, size=70, points=24):
    """For hours from empty: the mean queue, and the share that starts `within` a time of up to an hour.

    It takes dense exponentials, and follows each arrival by the number of jobs ahead of it in the whole pool.
    """
    jobs, found = np.arange(size), []
    chances = np.eye(size)[0]

    def deaths(count):
        return service * np.minimum(jobs, count) + abandon * np.maximum(jobs - count, 0)

    def still_waiting(count, time):
        waits = jobs >= count
        moves = np.diag(deaths(count)[1:], -1) - np.diag(deaths(count) + abandon)
        return expm(moves * waits[:, None] * time)

    def change(before, after):
        if hand_over or after >= before:
            return np.eye(size)
        taken = jobs[:, None] - jobs
        return hypergeom.pmf(taken, before, np.minimum(jobs, before)[:, None], before - after)

    for place, (rate, count) in enumerate(zip(rates, servers, strict=True)):
        following = servers[min(place + 1, len(servers) - 1)]
        admitted = jobs < (size - 1 if room is None else count + room)
        moves = np.diag((rate * admitted)[:-1], 1) + np.diag(deaths(count)[1:], -1)
        moves -= np.diag(moves.sum(axis=1))
        queue = level = 0.0
        for begin, end in ((0, 1 - within), (1 - within, 1)):
            for point, weight in zip(*np.polynomial.legendre.leggauss(points), strict=True):
                moment, share = begin + (end - begin) * (point + 1) / 2, weight * (end - begin) / 2
                seen, first = chances @ expm(moves * moment), min(within, 1 - moment)
                ahead = (seen * admitted) @ still_waiting(count, first)
                started = ahead[:count].sum()
                if first < within:
                    ahead = (
                        (ahead * (jobs >= count)) @ change(count, following) @ still_waiting(following, within - first)
                    )
                    started += ahead[:following].sum()
                queue, level = queue + share * seen @ np.maximum(jobs - count, 0), level + share * started
        found.append((queue, level))
        chances = chances @ expm(moves) @ change(count, following)
    return found
