"""The line's compiled event loop. It follows machines and jobs, and shares no formula with the analytic methods.

Each machine has two timers, for finishing its job and for failing or being repaired, and a linked list of jobs.
"""

import math
from typing import NamedTuple

from optimiser.arrays import Floats, Integers
from optimiser.models.estimation.driver import Tallies
from optimiser.simulation.calendar import schedule
from optimiser.simulation.histogram import record
from optimiser.simulation.sampling import Streams, compiled, draw, exponential, uniform

PART_SUMS = 4
JOBS, QUEUE, ENTERED, DELAYED = range(PART_SUMS)  # of each node, then of each stage, then of the line
TIME, REPAIRS = -1, -2
LAWS = 3
SERVICE, UPTIME, REPAIR = range(LAWS)
FIXED, SELECTIVE, TABLE = range(3)
STAGE, NODE, UP, LENGTH, HEAD, TAIL = range(6)  # a machine's whole numbers
WEIGHT, THRESHOLD, WORK_LEFT, SINCE = range(4)  # and its real ones; WORK_LEFT is negative until its job starts
FIRST, RULE, ROW, FIRST_NODE = range(4)  # a stage's; ROW is where in `table` its present state is
COPIES, WORKING, STRIDE = range(3)  # a node's; STRIDE is how far ROW moves with one more machine working
BORN, ARRIVED, WAITED = range(3)  # a job's
NOW, NEXT_ARRIVAL = range(2)
END = 0  # slot 0 ends every list of jobs, and its own link starts the list of free slots
WAIT, RESPONSE = range(2)


class PipelineState(NamedTuple):
    gap: float
    laws: Floats
    table: Floats
    streams: Streams
    """One for each timer, then one for each stage's routing, then one for arrivals."""
    clock: Floats
    stages: Integers
    """With one more row, whose FIRST is the number of machines."""
    nodes: Integers
    machines: Integers
    amounts: Floats
    times: Floats
    winners: Integers
    jobs: Floats
    links: Integers
    lengths: Floats
    """The time that each node's machines have spent with each number of jobs; the last column is for any more."""


@compiled
def reroute(line: PipelineState, stage: int) -> None:
    """Set the thresholds that share the unit interval among the stage's machines, for its present state."""
    first, last, rule = line.stages[stage, FIRST], line.stages[stage + 1, FIRST], line.stages[stage, RULE]
    for anyone in (rule == FIXED, True):
        total = 0.0
        for machine in range(first, last):
            node, up = line.machines[machine, NODE], line.machines[machine, UP]
            if rule == TABLE:
                share = line.table[line.stages[stage, ROW], node - line.stages[stage, FIRST_NODE]]
                working = line.nodes[node, WORKING]
                total += share * up / working if working else share / line.nodes[node, COPIES]
            elif up or anyone:
                total += line.amounts[machine, WEIGHT]
            line.amounts[machine, THRESHOLD] = total
        if total > 0:
            break
    for machine in range(first, last):
        line.amounts[machine, THRESHOLD] /= total


@compiled
def advance(line: PipelineState, until: float, most: int, tallies: Tallies) -> int:
    """Stops early, before an arrival, when no slot is free for it. Only the nodes' totals of time are kept here."""
    clock, machines, amounts, jobs, links = line.clock, line.machines, line.amounts, line.jobs, line.links
    times, winners, streams, sums, lengths = line.times, line.winners, line.streams, tallies.sums, line.lengths
    count, stages = len(machines), len(line.stages) - 1
    whole = PART_SUMS * (len(line.nodes) + stages)

    def account(machine: int, now: float) -> None:
        node, length, elapsed = machines[machine, NODE], machines[machine, LENGTH], now - amounts[machine, SINCE]
        amounts[machine, SINCE] = now
        sums[PART_SUMS * node + JOBS] += elapsed * length
        sums[PART_SUMS * node + QUEUE] += elapsed * max(0, length - machines[machine, UP])
        lengths[node, min(length, lengths.shape[1] - 1)] += elapsed

    def start(machine: int, now: float) -> float:
        job = machines[machine, HEAD]
        jobs[job, WAITED] += now - jobs[job, ARRIVED]
        return now + draw(line.laws, LAWS * machines[machine, NODE] + SERVICE, streams, machine)

    events = 0
    while events < most:
        timer = winners[1]
        now = min(clock[NEXT_ARRIVAL], times[timer])
        if now >= until:
            clock[NOW] = until
            break
        if now == clock[NEXT_ARRIVAL] and links[END] == END:
            break
        clock[NOW] = now
        events += 1
        if now == clock[NEXT_ARRIVAL]:
            job, stage = links[END], 0
            links[END] = links[job]
            jobs[job, BORN], jobs[job, WAITED] = now, 0.0
            clock[NEXT_ARRIVAL] = now + line.gap * exponential(streams, len(streams) - 1)
            sums[whole + ENTERED] += 1
        elif timer < count:
            account(timer, now)
            job, stage = machines[timer, HEAD], machines[timer, STAGE] + 1
            machines[timer, HEAD] = links[job]
            machines[timer, LENGTH] -= 1
            schedule(times, winners, timer, start(timer, now) if machines[timer, LENGTH] else math.inf)
        else:
            machine = timer - count
            account(machine, now)
            stage, node, up = machines[machine, STAGE], machines[machine, NODE], 1 - machines[machine, UP]
            machines[machine, UP] = up
            line.nodes[node, WORKING] += 2 * up - 1
            line.stages[stage, ROW] += (2 * up - 1) * line.nodes[node, STRIDE]
            sums[REPAIRS] += up
            finish, left = math.inf, amounts[machine, WORK_LEFT]
            if not up:
                amounts[machine, WORK_LEFT] = times[machine] - now if machines[machine, LENGTH] else -1.0
            elif machines[machine, LENGTH]:
                finish = now + left if left >= 0 else start(machine, now)
            schedule(times, winners, machine, finish)
            schedule(times, winners, timer, now + draw(line.laws, LAWS * node + REPAIR - up, streams, timer))
            if line.stages[stage, RULE] != FIXED:
                reroute(line, stage)
            continue
        if stage == stages:
            sums[whole + DELAYED] += jobs[job, WAITED] > 0
            if len(tallies.marks):
                record(tallies.counts, tallies.marks, WAIT, jobs[job, WAITED])
                record(tallies.counts, tallies.marks, RESPONSE, now - jobs[job, BORN])
            links[job], links[END] = links[END], job
            continue
        machine, chance = line.stages[stage, FIRST], uniform(streams, 2 * count + stage)
        for other in range(machine, line.stages[stage + 1, FIRST] - 1):
            machine += amounts[other, THRESHOLD] < chance
        account(machine, now)
        jobs[job, ARRIVED] = now
        length, node = machines[machine, LENGTH], machines[machine, NODE]
        if length:
            links[machines[machine, TAIL]] = job
        else:
            machines[machine, HEAD] = job
        machines[machine, TAIL], machines[machine, LENGTH] = job, length + 1
        sums[PART_SUMS * node + ENTERED] += 1
        if length or not machines[machine, UP]:
            sums[PART_SUMS * node + DELAYED] += 1
        else:
            schedule(times, winners, machine, start(machine, now))
    for machine in range(count):
        account(machine, clock[NOW])
    return events
