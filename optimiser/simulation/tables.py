"""The state of one run, as arrays of records. A record refers to another by its position in that table."""

from typing import Any, NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.simulation.sampling import Streams

Records = Any
"""An array of one of the record types below. Compiled code reads a field as `job.arrived`."""
NONE = -1


def record_type(reals: str = "", integers: str = "", flags: str = "", seeds: str = "") -> np.dtype[np.void]:
    """The names of the fields of each type are separated by spaces."""
    kinds = (reals, np.float64), (seeds, np.uint64), (integers, np.int64), (flags, np.bool_)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


JOB = record_type(
    reals="arrived since first_wait waited work work_left patience_left",
    seeds="seed",
    integers="job_class source queue seat status older younger next_blocked",
    flags="has_started is_handed_over is_recorded",
)
"""`since` is when it last began to wait, and `has_started` speaks of its present station. `work_left` is in multiples
of its group's `work_unit`; like `patience_left` it is NaN until it is drawn. Every draw for a job comes from its own
`seed`, so that it is the same job in any configuration.

The jobs of one rank in one queue form a ring by age, in which those that hold a seat come before those that wait.
The first rows of the table are not jobs: each closes one ring.
"""
WAITING, IN_SERVICE, STALLED, BLOCKED, IN_OVERTIME, GONE = range(6)
"""A job's status. It is stalled on a failed server, blocked by a full queue, or in overtime on a server off duty."""

RECORD = record_type(reals="arrived stayed waited first_wait wait response work", integers="job_class fate")
"""What became of a job. `first_wait` is infinite if it never started, and `wait` and `response` if it was lost."""
SERVED, DROPPED, ABANDONED, LEFT_IN_HAND_OVER = range(4)

SEAT = record_type(reals="precedence", integers="job server")
"""One slot of one server. Of a queue's idle seats, the one of least `precedence` is taken first."""
SERVER = record_type(integers="queue group first_seat", flags="on_duty is_working")
GROUP = record_type(
    reals="work_unit weight", integers="first_server count on_duty working first_law stride", flags="wears"
)
"""`stride` is how many rows of the routing table one more working server moves by."""
QUEUE = record_type(
    reals="turn threshold changed_at",
    integers="station group first_seat size completions idle first_ring present serving working first_blocked "
    "last_blocked backlog",
)
"""`completions` and `idle` are where its two calendars start. Each has `size` timers, one for each seat.

A `backlog` is a number of jobs that wait outside the run. It never runs out, so the queue always has a job to serve. A
job that joins it or comes from it is not recorded.
"""
STATION = record_type(
    reals="places",
    integers="first_queue queues first_group groups slots routing first_row first_speed",
    flags="slows picks_at_random preempts keeps_jobs leavers_finish leavers_hand_over",
)
SHARED, FIXED, SELECTIVE, PER_STATE = range(4)
CLASS = record_type(reals="cumulative_share mean_work", integers="rank patience_law")
CLOCK = record_type(reals="set_at reading speed")
"""Each queue's work runs on a clock, and arrivals on the last, so that a change of speed moves no timer."""

CHANGE = record_type(reals="time load pace places")
"""A step of a script: the factor on the arrival rate, the speed of all work, and the places of the first station."""
ARRIVAL = record_type(reals="time work", flags="joins_batch")
"""A job of a log. Its `work` is NaN where it is to be drawn."""

STATE = record_type(
    reals="now read_at load pace batch_size",
    integers="source_rule ranks batch_left batch_class next_change next_arrival free_job recorded "
    "queue_timers source_timers job_timers",
    flags="batch_is_fixed",
)
"""The last three integers are where the calendars of the queues, the sources and the jobs' patience start."""
POISSON, USERS, SATURATED, LOGGED = range(4)
SOURCE_LAW = 0
STREAMS = 5
GAP_STREAM, CLASS_STREAM, SEED_STREAM, CHOICE_STREAM, JOB_STREAM = range(STREAMS)

GAUGES = ("waiting", "busy", "stalled", "blocked", "working", "entered", "delayed")
"""What is totalled for each group. The first five are integrals over time, and the last two count jobs."""
WORKING, ENTERED, DELAYED = 4, 5, 6  # the first four columns are those of the statuses of a job

UNIT = record_type(reals="life", integers="breakdowns group zone next_unattended", flags="is_up is_available")
"""Each server, and then each zone. A server is available if both it and its zone are up. One that is in no zone is its
own. `life` is the uptime that is left to a server that wears only while it works.
"""
BREAKDOWNS = record_type(
    reals="down_share repair_mean",
    integers="first_unit units crews down repairing first_unattended last_unattended",
    flags="while_working suffers_spells",
)
SPELL = record_type(reals="down lasts cumulative_chance")
"""The first is the calm between spells."""
FLEET = record_type(reals="now failures", integers="spell level touched")


class Fleet(NamedTuple):
    """All that goes on whatever the jobs do: failures, repairs, spells and the level of traffic."""

    state: Records
    units: Records
    breakdowns: Records
    spells: Records
    factors: Floats
    """On the arrival rate, at each level of traffic."""
    level_rates: Floats
    """The rate from each level (rows) to the levels up to each (columns)."""
    available: Integers
    """The servers of each group."""
    touched: Integers
    """The first `state.touched` are the servers whose availability or duty has just changed."""
    laws: Floats
    """The uptime and the repair time of each of the breakdowns in turn."""
    streams: Streams
    """One for each timer, and a last one for drawing every unit's state afresh."""
    times: Floats
    winners: Integers
    """A calendar with a timer for each unit, then one for spells and one for traffic."""


class World(NamedTuple):
    state: Records
    fleet: Fleet
    stations: Records
    queues: Records
    groups: Records
    servers: Records
    seats: Records
    classes: Records
    clocks: Records
    jobs: Records
    first_waiting: Integers
    """Of each ring. If no job waits, it is the row that closes the ring."""
    roster: Integers
    """Each group's servers, with those on duty first."""
    laws: Floats
    streams: Streams
    times: Floats
    winners: Integers
    """Every calendar but the fleet's, end to end."""
    speeds: Floats
    """For each station with a slowdown: the output of a server with 0, 1, 2, ... jobs, over that with one."""
    shares: Floats
    """The rows of the per-state routing tables."""
    levels: Floats
    areas: Floats
    """Each group's gauges as they stand, and their totals since `state.read_at` if they were to fall to 0 at once."""
    lengths: Floats
    """The time that each group's queues have spent with each number of jobs, if that is kept."""
    changes: Records
    on_duty: Integers
    """How many of each group's servers (columns) are on duty after each change (rows)."""
    arrivals: Records
    records: Records
