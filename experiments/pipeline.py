"""Figures 2 to 8 of Thomas and Mitrani, "A Manufacturing Production Line with Service Interruptions".

The paper's text gives each line's parameters but no values from its curves, so the ranges of the axes are ours.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

import optimiser
from experiments.drawing import figure
from optimiser import Pipeline
from optimiser.models.exhibits import Axis, Chart, Listing, Section, Series
from optimiser.units import Dimension

Node = tuple[float, float, float]
"""Rates of service, failure and repair."""
_SIMULATED_EVENTS = 8_000_000
_SHARE = Axis("share sent to node 1", Dimension.SHARE)


def line(arrival_rate: float, strategy: str, *stages: Sequence[Node], share: float | None = None) -> Pipeline:
    """`share` is that of the first of two nodes in the last stage. Otherwise shares follow capacity."""
    fields = ("service_time", "uptime", "repair_time")
    written = [
        {"nodes": [{name: {"rate": rate} for name, rate in zip(fields, node, strict=True)} for node in nodes]}
        for nodes in stages
    ]
    model = Pipeline(arrival_rate=arrival_rate, strategy=strategy, stages=written)
    return model if share is None else model.with_changes({f"stages.{len(stages)}.routing": [share, 1 - share]})


def twins(arrival_rate: float, strategy: str, failure: float, repair: float) -> Pipeline:
    """The line of figures 2 to 5."""
    return line(arrival_rate, strategy, *[[(10, failure, repair)] * 2] * 2)


def after_long_repairs(strategy: str, share: float) -> Pipeline:
    """The line of figures 6 and 7."""
    return line(17, strategy, [(10, 1e-4, 1e-3)] * 2, [(14, 0.01, 0.1), (9, 0.01, 0.07)], share=share)


def figure_8(share: float, stages: int = 3) -> Pipeline:
    return line(
        15, "selective", *[[(10, 0.01, 0.2)] * 2] * (stages - 1), [(12, 0.01, 0.2), (8, 0.01, 0.1)], share=share
    )


def _curve(label: str, build: Callable[[float], Pipeline], xs: Sequence[float], metric: str, method: str) -> Series:
    """Simulated points that are not within 10% in a short run are left out."""
    found = [optimiser.evaluate(build(x), metric, method, precision=0.03, max_events=_SIMULATED_EVENTS) for x in xs]
    ys = tuple(each[metric] if each.stable and (each.error or 0) < 0.1 else None for each in found)
    return Series(label, tuple(xs), ys, "points" if method == "simulation" else "line")


def _whole_line(
    title: str, x: Axis, build: Callable[[float], Pipeline], xs: Sequence[float], simulated: Sequence[float]
) -> Section:
    series = tuple(
        _curve(method, build, points, "mean_response", method)
        for method, points in (("isolated", xs), ("two-stage", xs), ("simulation", simulated))
    )
    return figure(title, x, Axis("mean response", log=x.log), series)


def _last_stage(
    title: str, curves: Mapping[str, tuple[Callable[[float], Pipeline], str]], xs: Sequence[float]
) -> Section:
    series, rows = [], []
    for label, (build, method) in curves.items():
        model = build(xs[len(xs) // 2])
        metric, path = (f"stages.{len(model.stages)}.{name}" for name in ("mean_response", "routing"))
        series.append(_curve(label, build, xs[3:-3:7] if method == "simulation" else xs, metric, method))
        if method != "simulation":
            objective = optimiser.Objective(model, minimise=metric, vary={path: "auto"}, method=method)
            best = optimiser.optimise(objective, verify=False, analyse=False)
            rows.append((label, best.choice[path][0], best.metrics[metric]))
    time = Axis("mean time in the last stage", log=True)
    return Section(
        title,
        listings=(Listing("The best split", (Axis("method"), _SHARE, time), tuple(rows)),),
        charts=(Chart("", _SHARE, time, tuple(series)),),
    )


def figures() -> list[Section]:
    def grid(low: float, high: float) -> list[float]:
        return np.linspace(low, high, 21).tolist()

    def both(build: Callable[[float], Pipeline]) -> dict[str, tuple[Callable[[float], Pipeline], str]]:
        return {method: (build, method) for method in ("isolated", "two-stage")}

    load, repairs = Axis("arrival rate"), Axis("repair rate", log=True)
    return [
        _whole_line("Figure 2: fixed routing", load, lambda x: twins(x, "fixed", 0.01, 0.1), grid(1, 16), (4, 8, 12)),
        _whole_line(
            "Figure 3: selective routing", load, lambda x: twins(x, "selective", 0.01, 0.1), grid(1, 16), (4, 8, 12)
        ),
        _whole_line("Figure 4: unreliable nodes", load, lambda x: twins(x, "fixed", 0.01, 0.01), grid(1, 9), (2, 4)),
        _whole_line(
            "Figure 5: longer periods at one availability",
            repairs,
            lambda x: twins(2, "selective", x / 10, x),
            np.geomspace(1e-3, 10, 21).tolist(),
            (0.1, 1),
        ),
        _last_stage(
            "Figure 6: the split after long repairs, selective",
            both(lambda x: after_long_repairs("selective", x)),
            grid(0.56, 0.76),
        ),
        _last_stage(
            "Figure 7: the split after long repairs, fixed",
            both(lambda x: after_long_repairs("fixed", x)),
            grid(0.56, 0.72),
        ),
        _last_stage(
            "Figure 8: the last of three stages",
            {
                "isolated": (figure_8, "isolated"),
                "two-stage, on the last two stages": (lambda x: figure_8(x, 2), "two-stage"),
                "two-stage, on all three": (figure_8, "two-stage"),
                "simulation of two stages": (lambda x: figure_8(x, 2), "simulation"),
                "simulation of three": (figure_8, "simulation"),
            },
            grid(0.54, 0.72),
        ),
    ]
