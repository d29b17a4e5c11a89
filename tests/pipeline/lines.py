"""Small named lines, and random ones."""

from optimiser import Pipeline


def node(speed, failure=0.0, repair=1.0, **more):
    breaks = {"uptime": {"rate": failure}, "repair_time": {"rate": repair}} if failure else {}
    return {"service_time": {"rate": speed}, **breaks, **more}


def stage(*nodes, routing=None, **more):
    return {"nodes": list(nodes), "routing": routing, **more}


def line(arrival_rate, strategy, *stages):
    return Pipeline(arrival_rate=arrival_rate, strategy=strategy, stages=list(stages))


UNLIKE = node(14, 0.01, 0.1), node(9, 0.01, 0.07)
TWINS = stage(node(10, 0.01, 0.1), node(10, 0.01, 0.1))


def figure_6(strategy):
    return line(17, strategy, stage(node(10, 1e-4, 1e-3, count=2)), stage(*UNLIKE, routing=[1, 1]))


def figure_8():
    first = stage(node(10, 0.01, 0.2), node(10, 0.01, 0.2))
    return line(15, "selective", first, first, stage(node(12, 0.01, 0.2), node(8, 0.01, 0.1), routing=[0.62, 0.38]))


def random_stage(rng, width, capacity=10.0, **more):
    """Unlike nodes that could finish `capacity` jobs in a unit of time if they never failed."""
    speeds = rng.uniform(1, 2, width)
    speeds *= capacity / speeds.sum()
    return stage(*(node(speed, rng.uniform(0.02, 0.1), rng.uniform(0.4, 1.2), **more) for speed in speeds))
