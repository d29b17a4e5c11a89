"""The metrics of a cluster: those of its fleet, of its jobs, and of each class of job."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

from optimiser.errors import InputError, located, quote, suggest
from optimiser.models import fields
from optimiser.models.metrics import COMMON, MEANS, Metric, catalogue, parse_metric, parse_time
from optimiser.units import Dimension

DELAYS = ("wait", "response")
OVERLOAD = ("overload_probability", "overload_interval", "overload_length")
OF_THE_FLEET = ("availability", "mean_down", "crew_utilisation", "up_at_least", "price", "paid_servers")
OF_A_CLASS = (*MEANS, "wait_probability", "drop_probability", "abandon_probability", "throughput", "asa")
_METRICS = COMMON | catalogue(
    Metric("paid_servers", Dimension.NUMBER),
    Metric("occupancy", Dimension.SHARE, on_request=True),
    Metric("asa", Dimension.TIME, on_request=True),
    Metric("mean_down", Dimension.NUMBER, on_request=True),
    Metric("crew_utilisation", Dimension.SHARE, on_request=True),
    Metric("overload_probability", Dimension.SHARE, on_request=True),
    Metric("overload_interval", Dimension.TIME, higher_is_worse=False, runs_away=True, on_request=True),
    Metric("overload_length", Dimension.TIME, on_request=True),
)
_CALL = re.compile(r"(abandon_within|up_at_least)\s*\((.*)\)")


def prefix(job_class: str) -> str:
    return f"classes.{job_class}." if job_class else ""


def class_of(metric: Metric) -> str:
    """Empty for a metric of the whole."""
    return metric.name.split(".")[1] if metric.name.startswith("classes.") else ""


def measure_of(metric: Metric) -> str:
    """Its name with no class and no argument, such as "abandon_within"."""
    return metric.name.removeprefix(prefix(class_of(metric))).partition("(")[0].strip()


def of_the_whole(metric: Metric) -> Metric:
    """The same metric, of all jobs."""
    own = prefix(class_of(metric))
    return replace(metric, name=metric.name.removeprefix(own), delay=metric.delay.removeprefix(own))


def needs_jobs(metric: Metric) -> bool:
    """False if it depends only on how many servers work, and on the mean load."""
    return measure_of(metric) not in (*OF_THE_FLEET, *OVERLOAD, "utilisation")


@lru_cache(maxsize=32)
def plain(classes: tuple[str, ...], *, has_load: bool) -> dict[str, Metric]:
    if not has_load:
        return {name: metric for name, metric in _METRICS.items() if name in OF_THE_FLEET}
    own = (replace(_METRICS[name], name=prefix(each) + name) for each in classes for name in OF_A_CLASS)
    return _METRICS | catalogue(*own)


def parse(name: str, classes: Collection[str], unit: str) -> Metric:
    if name.startswith("classes.") and name.count(".") > 1:
        _, job_class, rest = name.split(".", 2)
        if job_class not in classes:
            raise InputError(f"{quote(job_class)} is not one of the classes. {suggest(job_class, classes or ['none'])}")
        metric = parse(rest, (), unit)
        if not (metric.delay or measure_of(metric) in (*OF_A_CLASS, "abandon_within")):
            raise InputError(f"{quote(rest)} is a metric of the whole pool, and not of one class.")
        return replace(metric, name=name, delay=metric.delay and prefix(job_class) + metric.delay)
    if not (call := _CALL.fullmatch(name)):
        return parse_metric(name, plain(tuple(classes), has_load=True), DELAYS, unit)
    if call[1] == "abandon_within":
        return Metric(name, Dimension.SHARE, form="call", argument=parse_time(call[1], call[2], unit))
    with located("the count in up_at_least"):
        count = fields.integer(0).parse(call[2], unit)
    return Metric(name, Dimension.SHARE, higher_is_worse=False, form="call", argument=count)
