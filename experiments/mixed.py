"""The experiments in Narman's slides, "Multi Heterogeneous Queueing Server System" (2012).

The slides state only the load of 0.9 and the speeds 1, 2 and 3, so the other speeds and loads are ours.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

import optimiser
from experiments.drawing import curve, figure
from optimiser.models.exhibits import Axis, Section, Series
from optimiser.units import Dimension

POLICIES = ("fastest", "random", "slowest")


def pool(rates: Sequence[float], load: float, policy: str = "fastest", room: int | None = None) -> optimiser.Mixed:
    servers = {f"s{place}": {"count": 1, "service_time": {"rate": rate}} for place, rate in enumerate(rates)}
    return optimiser.Mixed(arrival_rate=load * sum(rates), policy=policy, servers=servers, waiting_room=room)


def _first_model(count: int) -> Iterator[Section]:
    """Speeds in a geometric progression with a mean of 1, from all equal to a ratio of 1,000."""
    speeds = [(raw := np.geomspace(1, ratio, count)) / raw.mean() for ratio in np.geomspace(1, 1000, 12)]
    ginis = tuple(optimiser.evaluate(pool(rates, 0.9))["gini"] for rates in speeds)

    def waits(policy: str, method: str) -> np.ndarray:
        return np.array([optimiser.evaluate(pool(rates, 0.9, policy), method=method)["mean_wait"] for rates in speeds])

    exact = {policy: waits(policy, "exact") for policy in POLICIES}
    formulas = {"upper bound": waits("slowest", "bounds"), "homogeneous": waits("slowest", "homogeneous")}
    gini = Axis("Gini index")
    yield figure(
        f"First model: the wait on {count} servers at load 0.9",
        gini,
        Axis("mean wait"),
        (Series(name, ginis, tuple(values.tolist())) for name, values in (formulas | exact).items()),
    )
    yield figure(
        f"First model: errors against slowest first, on {count} servers",
        gini,
        Axis("error", Dimension.SHARE),
        (Series(name, ginis, tuple(abs(each / exact["slowest"] - 1).tolist())) for name, each in formulas.items()),
    )


def _second_model(metric: Axis, x: Axis, xs: Sequence[float], build: Callable[[float], optimiser.Mixed]) -> Section:
    side = int(metric.label == "throughput")
    series = (
        curve(
            "the slides' bound",
            xs,
            lambda at: optimiser.evaluate(build(at), method="bounds").intervals[metric.label][side],
        ),
        curve("exact, fastest first", xs, lambda at: optimiser.evaluate(build(at))[metric.label], "points"),
    )
    return figure(f"Second model: {metric.label} against {x.label}", x, metric, series)


def figures() -> list[Section]:
    drops = Axis("drop_probability", Dimension.SHARE)
    by_load = (
        _second_model(metric, Axis("load"), np.arange(1, 16) / 10, lambda load: pool((3, 2, 1), load, room=10))
        for metric in (Axis("mean_queue"), Axis("mean_wait"), drops, Axis("throughput"))
    )
    by_room = _second_model(drops, Axis("buffer size"), range(0, 51, 2), lambda room: pool((3, 2, 1), 0.9, room=room))
    return [*(section for count in (3, 6, 12) for section in _first_model(count)), *by_load, by_room]
