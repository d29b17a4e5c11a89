"""When a schedule that holds with its backlog is known to be the cheapest."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optimiser.models.cluster.transient.schedule.exact import ExactCourse
from optimiser.objectives.criteria import Requirement
from optimiser.search.moves import Sizes
from optimiser.studies.schedule.judge import Judge, Trial

_FALL_WITH_SERVERS = ("wait_probability", "mean_wait", "mean_queue", "abandon_probability", "utilisation")


def is_proved_cheapest(trial: Trial, sizes: Sizes) -> bool:
    """Whether each interval would miss with a server fewer, even with no backlog before it and ample help after.

    In a birth-and-death chain with no room to fill, every wait rises with the jobs at the start and falls with the
    servers, then and later. So no other schedule could let that interval have fewer.
    """
    judge = trial.judge
    if all(count <= floor for count, floor in zip(trial.servers, sizes.floors, strict=True)):
        return True
    if judge.simulates or (judge.target == "whole-day" and len(trial.servers) > 1):
        return False
    if any(case.fleets.model.waiting_room is not None or case.fleets.model.stretches for case in judge.cases.values()):
        return False
    usable = [rule for rule in judge.requirements if _eases_with_servers(rule, judge)]
    return all(
        count <= sizes.floors[place] or _misses_at_best(judge, place, count - sizes.step, usable)
        for place, count in enumerate(trial.servers)
    )


def _misses_at_best(judge: Judge, place: int, servers: int, rules: Sequence[Requirement]) -> bool:
    for scenario, case in judge.cases.items():
        day, length = case.day, float(case.day.lengths[place])
        arrivals = float(day.rates[place]) * length
        alone = replace(
            day,
            starts=np.array([0.0, length]),
            lengths=np.array([length, 1e-9 * length]),
            rates=np.array([day.rates[place], 0.0]),
            paces=np.full(2, day.paces[place]),
            period=None,
        )
        plenty = servers + int(arrivals + 10 * math.sqrt(arrivals)) + 30 + case.fleets.model.lost_servers
        values = ExactCourse(case.fleets, alone, judge.metrics, [servers, 2 * plenty]).interval(0).values
        work, working = arrivals / length * case.fleets.model.server_time, case.fleets.usable(servers)
        values = values | {"utilisation": work / float(day.paces[place]) / working if working else math.inf}
        if any(not rule.check(values, scenario).met for rule in rules if rule.subject.name in values and arrivals):
            return True
    return False


def _eases_with_servers(rule: Requirement, judge: Judge) -> bool:
    if rule.limit.operation != "number":
        return False
    if rule.subject.name in _FALL_WITH_SERVERS:
        return "<" in rule.relation
    waits = [metric for metric in judge.metrics if metric.name == rule.subject.name and metric.delay == "wait"]
    return bool(waits) and waits[0].higher_is_worse == ("<" in rule.relation)
