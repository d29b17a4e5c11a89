"""The pool that never fails (Erlang C), which is the best case of the basic cluster."""

import math
from functools import lru_cache

import numpy as np

from optimiser.durations import Duration
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.metrics import Metric, means


@lru_cache(maxsize=4096)
def erlang_c(servers: int, offered: float) -> float:
    """The chance of waiting in M/M/c, for `offered` below `servers`."""
    # 1/B = Σ_k c!/((c - k)! a^k), whose terms are negligible twelve deviations below the offered load.
    terms = min(servers, int(servers - offered + 12 * math.sqrt(offered) + 50))
    if servers > offered + 60 * math.sqrt(offered) + 1000:
        return 0.0
    logs = np.concatenate([[0.0], np.cumsum(np.log((servers - np.arange(terms)) / offered))])
    blocking = math.exp(-logs.max()) / float(np.exp(logs - logs.max()).sum())
    return blocking / (1 - offered / servers * (1 - blocking))


def mean_queue(servers: int, offered: float) -> float:
    return erlang_c(servers, offered) * offered / (servers - offered)


def delays(servers: int, arrival_rate: float, service_time: float) -> dict[str, Delay]:
    offered = arrival_rate * service_time
    waiting, rate, drain = erlang_c(servers, offered), 1 / service_time, (servers - offered) / service_time

    def response(time: float) -> float:
        gap = abs(drain - rate)
        both = math.exp(-min(rate, drain) * time) * (-math.expm1(-gap * time) / gap if gap else time)
        return math.exp(-rate * time) + waiting * rate * both

    return {"wait": Delay.exponential(1 / drain, waiting), "response": Delay(response, service_time)}


def best_case(servers: int, arrival_rate: float, service_time: float, metric: Metric) -> float | None:
    """`metric` in M/M/c, if it is a measure of congestion."""
    if metric.delay:
        return delay_metrics([metric], delays(servers, arrival_rate, service_time)).get(metric.name)
    offered = arrival_rate * service_time
    queue = mean_queue(servers, offered)
    known = means(offered + queue, queue, arrival_rate)
    return (known | {"wait_probability": erlang_c(servers, offered), "asa": known["mean_wait"]}).get(metric.name)


def service_only(service_time: Duration, metric: Metric) -> float:
    """A percentile or service level of the response time, if no job ever waited."""
    if metric.form == "percentile" and not service_time.scv:
        return service_time.mean
    return Delay(lambda time: float(service_time.survival(time)), service_time.mean).value(metric)
