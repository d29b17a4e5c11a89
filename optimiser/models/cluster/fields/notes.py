"""What an answer says of a cluster, whatever the method: its assumptions, and anything odd in its fields."""

from collections.abc import Iterator

from optimiser.models.base import Stability
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.slowdown import MeasuredTimes
from optimiser.notices import Notice
from optimiser.units import Dimension, format_number, format_quantity

_SHORTEST_JOB, _LONGEST_JOB = 0.25, 20
"""Traffic levels suit jobs of this many of the bins in which they were fitted."""


def assumptions(model: ClusterDescription) -> Iterator[str]:
    if model.users:
        yield "Each user thinks, sends one job, and waits for its answer."
    if model.traffic.varies:
        yield Notice(
            "arrivals.bursts",
            "The arrival rate moves between the given levels at random. A higher load raises every level in "
            "proportion.",
        )
    elif model.arrival_rate:
        yield Notice("arrivals.poisson", "Jobs (or batches) arrive as a Poisson stream at a steady rate.")
    if model.bad_spells:
        yield Notice("failures.spells", "Bad spells are fleet-wide, and take the same share of a pool of any size.")
    if model.zones.fail:
        yield Notice("failures.zones", "Zones fail independently of each other, and take all their servers with them.")
    otherwise = "otherwise " if model.capacity.correlated else ""
    yield Notice("failures.independent", f"Servers {otherwise}fail independently of each other, busy or idle.")
    if model.stretches:
        yield "The jobs in service are spread as evenly as possible over the working servers."
    if model.has_priorities:
        yield "A higher priority goes first" + (
            ", and interrupts a lower one." if model.preempt else ", but never interrupts."
        )
    if model.has_load:
        yield "The oldest jobs hold the working servers, and an interrupted job resumes where it stopped."


def premise(model: ClusterDescription) -> str:
    """What a proof about this model takes for granted, in a few words."""
    failures = "independent failures" if model.fails else "no failures"
    if model.capacity.correlated:
        failures = "these " + " and ".join(
            name for name, used in (("bad spells", model.bad_spells), ("zones", model.zones.fail)) if used
        )
    arrivals = "a fixed number of users" if model.users else "steady Poisson arrivals"
    if model.traffic.varies:
        arrivals = "these bursts"
    return f"{arrivals}, {failures}" if model.has_load else failures


def cautions(model: ClusterDescription) -> Iterator[str]:
    if not (model.fails or model.repair_time.never or model.bad_spells):
        yield Notice(
            "failures.no-effect",
            "repair_time has no effect, because servers never fail. Give uptime as well, or leave both out.",
        )
    if model.slowdown and model.slots == 1:
        yield Notice("model.no-effect", "slowdown has no effect, because each server has one slot. Give slots as well.")
    if model.preempt and not model.has_priorities:
        yield Notice("model.no-effect", "preempt has no effect, because no class has a higher priority than another.")
    fitted = model.traffic.bin
    if fitted and model.has_load and not _SHORTEST_JOB <= model.service.mean / fitted <= _LONGEST_JOB:
        fitted_for, job = (
            format_quantity(time, Dimension.TIME, model.time_unit) for time in (fitted, model.service.mean)
        )
        yield Notice(
            "arrivals.fitted-for-other-jobs",
            f"The traffic levels were fitted for jobs of about {fitted_for}, and these take {job}, so they may miss "
            f'the bursts that matter and too few servers may be advised. Fit again with --service-time "{job}".',
        )


def remarks(model: ClusterDescription, paid: float) -> Iterator[str]:
    if model.shrinkage:
        share = format_quantity(model.shrinkage, Dimension.SHARE)
        yield Notice(
            "model.shrinkage",
            f"With {share} shrinkage, {paid:,} have to be paid for to keep {model.servers:,} on duty.",
        )
    table = model.slowdown
    if isinstance(table, MeasuredTimes) and model.has_load and abs(model.service.mean / table.times[0] - 1) > 1e-6:
        yield Notice(
            "model.slowdown-scaled",
            f"The slowdown table is scaled by {format_number(model.service.mean / table.times[0])}, so that one "
            "job alone takes service_time.",
        )


def instability(model: ClusterDescription) -> Stability:
    if not model.capacity.servers:
        return Stability(model.load, False, "No server is left to do the work.")
    ending = "."
    if (ceiling := model.capacity.crew_ceiling) <= model.patient_work:
        ending += (
            f" The repair crews can keep at most {format_number(ceiling)} servers working, "
            "so more servers will not help: add crews or shorten repairs."
        )
    work = "work that never gives up" if model.impatient else "work"
    figures = f"{format_number(model.patient_work)} servers' worth of {work} for {format_number(model.mean_working)} up"
    return Stability.overloaded(model.load, figures, ending)
