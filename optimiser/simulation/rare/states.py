"""Every likely state of a pool's fleet with its exact chance, and how many windows to draw around each."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.simulation.layout import STEADY, Layout
from optimiser.simulation.timescales import Pool, cycle, mean_residual

WARM_UP, WINDOW = 3, 12
"""In relaxation times. After the first, under 1% of the distance from a steady state is left in a queue."""
BACKLOG_EVENTS = 2000
"""Drawing a window's path, and following it as a backlog, takes about as long as this many events."""
FEWEST_WINDOWS = 3
"""Of the usual kind, in one batch."""
FILLING = 25
"""A pool runs for this many times a job's memory before each batch, since the longest jobs are slow to build up."""
MOST_STATES = 200_000
_UNLIKELY = 1e-18
_FEWEST_JOBS = 100
"""In a relaxation time. Shorter windows would cost more to draw than to simulate."""
_QUICK_TRAFFIC = 3000
"""Jobs in a round of the traffic's levels, up to which a window meets enough of them by chance."""
_OUTLASTS = 4
"""A burst or an outage that is found in progress is over, and its backlog gone, after this many of its mean lengths."""
_LOOK_BACK, _SURELY_FULL = 10, 5
_STRAINED = 10
"""The diffusion is trusted where the queue's memory is this many times a job's: under half a standard deviation of
the load is then spare.
"""
_STOPPED = 0.1
"""Below this share of the load, the waits are those of the few jobs that filled the room, which sampling would miss."""
_CHEAP_WINDOW, _LIKELY, _LIKELY_WINDOWS = 60_000, 0.01, 400
"""A window of up to so many events is simulated. So is one around a likely state, if the budget buys so many."""


class Anchors(NamedTuple):
    """States of the fleet, in order of falling spare capacity."""

    spells: Integers
    levels: Integers
    down: Integers
    """The units of each of the layout's breakdowns."""
    chances: Floats


class States:
    """A state's spare capacity is reckoned as if no server were both down and in a zone that is out."""

    def __init__(self, layout: Layout) -> None:
        traffic, rate = layout.source.traffic, layout.source.rate
        is_quick = cycle(traffic) * rate <= _QUICK_TRAFFIC
        self.fleet = layout.with_source(traffic=STEADY if is_quick else traffic)
        """The layout whose path is drawn for each window."""
        self.pool = Pool(layout.without_failures().with_source(traffic=traffic if is_quick else STEADY))
        """What is left to chance within a window."""
        self.rate = rate
        speeds, groups = self.pool.speeds.tolist(), layout.groups
        self._whole = sum(speed * group.servers.units for speed, group in zip(speeds, groups, strict=True))
        zones = [
            sum(
                speed * math.ceil(group.servers.units / kind.units)
                for speed, group in zip(speeds, groups, strict=True)
                if group.zones is kind
            )
            for kind in layout.breakdowns[len(groups) :]
        ]
        self._losses = np.array([*speeds, *zones])

    def spare(self, down: Integers, factors: Floats) -> Floats:
        return np.asarray(self._whole - down @ self._losses - self.rate * factors)

    @cached_property
    def anchors(self) -> Anchors | None:
        """None if there are too many."""
        layout, parts = self.fleet, []
        shares = [spell.share for spell in layout.spells]
        for spell, share in enumerate([1 - sum(shares), *shares]):
            chances = share * layout.source.traffic.chances
            rows = np.column_stack([np.full(len(chances), spell), np.arange(len(chances))])
            for place in range(len(layout.breakdowns)):
                own = layout.down_chances(place, spell)
                counts = np.flatnonzero(own > _UNLIKELY)
                if len(rows) * len(counts) > 10 * MOST_STATES:
                    return None
                joint = np.outer(chances, own[counts])
                kept, count = np.nonzero(joint > _UNLIKELY)
                rows, chances = np.column_stack([rows[kept], counts[count]]), joint[kept, count]
            parts.append((rows, chances))
        rows, chances = (np.concatenate(each) for each in zip(*parts, strict=True))
        order = np.argsort(-self.spare(rows[:, 2:], layout.source.traffic.factors[rows[:, 1]]), kind="stable")
        found = Anchors(rows[order, 0], rows[order, 1], rows[order, 2:], chances[order])
        return found if len(order) <= MOST_STATES else None

    @cached_property
    def longest_outage(self) -> float:
        """The longest mean time that is left of a repair, a spell or a level of traffic that is found in progress."""
        layout = self.fleet
        repairs = [kind.repair_time for kind in layout.breakdowns if layout.spells or not kind.uptime.never]
        stays = [-1 / rate for rate in layout.source.traffic.generator.diagonal().tolist() if rate]
        times = [
            *(mean_residual(law) for law in repairs if not law.never),
            *(each.lasts for each in layout.spells),
            *stays,
        ]
        return max(times, default=0.0)

    def memory(self, capacities: Floats, factors: Floats) -> tuple[Floats, Floats]:
        """The relaxation time by which windows are cut in each of these states, and about how long the queue gets."""
        memory, backlog = self.pool.settling(capacities, self.rate * factors)
        return np.maximum(memory, _FEWEST_JOBS / self.rate), backlog

    def strain_lengths(self, capacities: Floats, levels: Integers) -> Floats:
        """How long each of these states keeps its strain: for the burst, if it can carry the mean load."""
        traffic, outage = self.fleet.source.traffic, np.full(len(levels), self.longest_outage)
        if len(traffic.factors) == 1:
            return outage
        return np.where(capacities > self.rate, -1 / traffic.generator.diagonal()[levels], outage)

    def window_lengths(self, capacities: Floats, levels: Integers) -> Floats:
        """A window ends when the queue has forgotten, or else soon after the burst or the outage that strains it."""
        factors, ticks = self.fleet.source.traffic.factors[levels], WARM_UP + WINDOW
        forgotten = ticks * self.memory(capacities, factors)[0]
        if not self.longest_outage:
            return forgotten
        relieved = _OUTLASTS * self.strain_lengths(capacities, levels) + forgotten.min()
        return np.asarray(np.minimum(forgotten, relieved))

    @cached_property
    def filling(self) -> float:
        """The jobs that surely fill a stopped pool, after which it only drops them. Infinite if it never stays full."""
        if self.fleet.source.users or not self._is_patient:
            return math.inf
        return _SURELY_FULL * (self.pool.station.places + self.pool.batch_seen + self.rate * self.pool.job_memory)

    @property
    def _is_patient(self) -> bool:
        return all(each.patience.never for each in self.fleet.classes)

    def events(self, durations: Floats, capacities: Floats, factors: Floats) -> Floats:
        """About how many have to be simulated in these stretches of time. Users who wait send no more jobs."""
        users, jobs = self.fleet.source.users, self.rate * factors * durations
        calm = (WARM_UP + WINDOW) * max(_FEWEST_JOBS, self.rate * self.pool.job_memory)
        if users and self._is_patient and self.pool.station.waiting_room == math.inf:
            return 2 * np.minimum(jobs, capacities * durations + users + calm)
        return 2 * np.where(capacities > 0, jobs, np.minimum(jobs, self.filling + calm))

    @cached_property
    def look_back(self) -> float:
        """How much of a state's past has to be drawn, to find any backlog that still drains.

        Close to capacity, the backlogs of many outages run into each other.
        """
        if self.anchors is None or self.pool.reach < math.inf:
            return _LOOK_BACK * self.longest_outage
        spare = self.spare(self.anchors.down, self.fleet.source.traffic.factors[self.anchors.levels])
        mean = float(self.anchors.chances @ spare)
        outages_remembered = 4 * float(self.anchors.chances @ (spare - mean) ** 2) / max(mean**2, 1e-300)
        return _LOOK_BACK * self.longest_outage * (1 + outages_remembered / 2)

    def congestion(self, capacities: Floats, levels: Integers) -> tuple[Floats, Floats]:
        """The order of the chance of waiting, and of the mean queue, in each of these states.

        The queue is the lesser of where it would settle and what the strain has time to add.
        """
        rates = self.rate * self.fleet.source.traffic.factors[levels]
        spare, variance = capacities - rates, np.maximum(self.pool.variance(rates), 1e-100)
        lasts = self.strain_lengths(capacities, levels)
        built = np.maximum(-spare, 0.0) * lasts + np.sqrt(variance * lasts)
        waits = np.exp(-(np.maximum(spare, 0.0) ** 2) * self.pool.job_time / (2 * variance))
        return waits, waits * np.minimum(self.pool.settling(capacities, rates).backlog, built)

    @cached_property
    def has_diffusion(self) -> bool:
        """Whether a backlog of this pool can be followed: one patience to a rank, and no room that ranks share."""
        classes, has_room = self.fleet.classes, self.pool.station.waiting_room < math.inf
        ranks = len({each.rank for each in classes})
        alike = len({(each.rank, each.patience) for each in classes}) == ranks
        return alike and not self.fleet.source.users and not (has_room and ranks > 1)

    def most_simulated(self, capacities: Floats, factors: Floats, tails: Floats, max_events: int) -> Floats:
        """The events past which a window is followed as a backlog, from its least capacity and its mean traffic.

        `tails` is the chance of its anchor or of any worse state.
        """
        affordable = np.maximum(_CHEAP_WINDOW, max_events / _LIKELY_WINDOWS * np.minimum(1.0, tails / _LIKELY))
        strained = 2 * self.rate * factors * _STRAINED * (WARM_UP + WINDOW) * self.pool.job_memory
        is_stopped = (capacities < _STOPPED * self.rate) & (self.filling < math.inf)
        return np.where(is_stopped | (not self.has_diffusion), math.inf, np.maximum(affordable, strained))


class Allocation:
    """Shares a batch's events among the states.

    A quarter go by each state's chance, a quarter by its part in the jobs that wait, and a quarter by its part in the
    mean queue. The rest are spread evenly over the logarithm of the chance of a state or any worse one, down to the
    `rarest` that can matter, so that each tenfold rarer overload gets as many as the last.
    """

    def __init__(self, states: States, anchors: Anchors, rarest: float, max_events: int) -> None:
        self.anchors, factors = anchors, states.fleet.source.traffic.factors[anchors.levels]
        spare = states.spare(anchors.down, factors)
        # A path is weighed by its spare capacity alone, so states with the same one are drawn alike.
        is_first = np.diff(spare, prepend=math.inf) < -1e-9 * states.rate
        self.bands = np.cumsum(is_first) - 1
        self._edges = -(spare[is_first][1:] + spare[np.roll(is_first, -1)][:-1]) / 2
        chances = np.bincount(self.bands, anchors.chances)
        self.tails = np.cumsum(chances[::-1])[::-1]
        self.overload = float(anchors.chances[spare <= 0].sum())
        capacities = np.maximum(spare + states.rate * factors, 0.0)
        usual = states.memory(capacities, factors)[0][np.searchsorted(np.cumsum(anchors.chances), 0.5)]
        durations = states.window_lengths(capacities, anchors.levels)
        events = states.events(durations, capacities, factors)
        most = states.most_simulated(capacities, factors, self.tails[self.bands], max_events)
        events = BACKLOG_EVENTS + _expected_cost(np.minimum(events, 1e30), most)
        costs = np.bincount(self.bands, events * anchors.chances) / chances
        depths = np.log(np.maximum(np.append(self.tails, 0.0), max(rarest, self.overload / 1000)))
        ladder = np.diff(depths) / (depths[-1] - depths[0])
        shares = (chances + ladder) / 4
        for measure in states.congestion(capacities, anchors.levels):
            parts = np.bincount(self.bands, anchors.chances * measure) * (self.tails > rarest)
            shares += (parts / parts.sum() if parts.any() else chances) / 4
        self.density = shares / costs / chances
        """The windows that one event buys in each band, over the band's chance."""
        self.blind = float(anchors.chances[events > max_events / 10].sum())
        """The chance of the states whose windows would be too long to simulate, and cannot be followed as backlogs."""
        self.episode = float(chances @ (1 / self.density)) / (WINDOW * states.rate)
        """Two relaxation times of a usual window, in the time of a plain run of as many events."""
        self.memory = float(usual)
        """In the median state."""
        self.batch_events = 3 * FEWEST_WINDOWS * float(chances @ np.minimum(costs, max_events / 10))
        """The fewest events for which a batch is worth drawing."""

    def density_at(self, spare: Floats) -> Floats:
        return np.asarray(self.density[np.searchsorted(self._edges, -spare)])


def _expected_cost(events: Floats, most: Floats) -> Floats:
    """Of windows that may be this long. Some of those that would be followed turn out short enough to simulate."""
    mean = np.maximum(events / _OUTLASTS, 1.0)
    reach = np.minimum(most / mean, 100.0)
    return np.where(events > most, mean * (1 - np.exp(-reach) * (1 + reach)), events)
