"""Small clusters that draw on every field, and each as a plain chain that shares no code with the package."""

import itertools
import math

import numpy as np
from scipy import stats

from optimiser import Cluster
from tests.markov.truth import TruncatedQueue, generator, geometric_batches, stationary


def random_fields(rng, chance=0.3, classes=False):
    """All times are exponential, and a job takes 1."""
    uniform, pick = rng.uniform, lambda low, high: int(rng.integers(low, high + 1))
    fields = {"servers": pick(3, 5), "service_time": 1.0}
    spells = [
        {"down": uniform(0.2, 0.6), "share": uniform(0.03, 0.2), "lasts": uniform(1, 4)},
        {"down": 1, "share": 0.02, "lasts": uniform(0.3, 1)},
    ]
    options = [
        {"waiting_room": pick(0, 6)},
        {"patience": uniform(0.4, 4)},
        {"slots": pick(2, 3)},
        {"slots": 3, "slowdown": uniform(0.05, 0.5) if rng.random() < 0.6 else {1: 1, 2: 1.2, 3: uniform(1.3, 2.2)}},
        {"traffic": {"levels": [pick(0, 1), uniform(1.5, 3)], "lasts": [uniform(1, 3), uniform(0.5, 2)]}},
        {"bad_spells": spells[pick(0, 1) :][: pick(1, 2)]},
        {"zones": {"count": 2, "uptime": uniform(15, 60), "repair_time": uniform(0.3, 1.5)}},
        {"lost_servers": 1},
    ]
    if rng.random() < 0.7:
        fields |= {"uptime": uniform(8, 40), "repair_time": uniform(0.3, 2)}
        options.append({"repair_crews": pick(1, 2)})
    if classes:
        first = uniform(0.2, 0.7)
        ranked = {"a": {"share": first, "priority": 1}, "b": {"share": 1 - first, "priority": pick(1, 4)}}
        options += [{"classes": ranked, "preempt": bool(rng.random() < 0.5)}] * 2
    for option in options:
        fields |= option if rng.random() < chance else {}
    if rng.random() < chance * 0.7:
        return fields | {"users": pick(3, 14), "think_time": uniform(0.5, 4)}
    if rng.random() < chance:
        fields["batch_size"] = uniform(1.1, 1.6) if rng.random() < 0.5 else {"fixed": pick(2, 4)}
    model = Cluster(**fields, arrival_rate=1)
    return fields | {"arrival_rate": uniform(0.25, 1.3 if model.sheds_load else 0.55) / model.load}


class PlainFleet:
    """A mode is the traffic level, the spell, and for each zone whether it is out and how many of its servers are down.

    Crews are supported only without spells and zones.
    """

    def __init__(self, fields):
        self.fields, zones = fields, fields.get("zones", {"count": 1})
        live = fields["servers"] - fields.get("lost_servers", 0)
        self.sizes = [len(range(zone, live, zones["count"])) for zone in range(zones["count"])]
        self.spells, self.traffic = fields.get("bad_spells", []), fields.get("traffic", {"levels": [1], "lasts": [1]})
        self.repair, self.failure = (1 / fields.get(name, math.inf) for name in ("repair_time", "uptime"))
        modes, moves = [(0, 0, (0,) * len(self.sizes), (0,) * len(self.sizes))], []
        for place, mode in enumerate(modes):
            for target, rate in self.moves(*mode):
                if rate > 0:
                    modes += [] if target in modes else [target]
                    moves.append((place, modes.index(target), rate))
        self.generator = generator(moves, len(modes)).toarray() if moves else np.zeros((1, 1))
        self.chances = stationary(self.generator)
        self.working = np.array([np.dot(np.subtract(self.sizes, down), np.subtract(1, out)) for *_, out, down in modes])
        factors = np.array([self.traffic["levels"][mode[0]] for mode in modes])
        self.factors = factors / (self.chances @ factors)

    def moves(self, level, spell, out, down):
        zones, chance = self.fields.get("zones", {}), self.spells[spell - 1]["down"] if spell else None
        if len(self.traffic["levels"]) > 1:
            yield (1 - level, spell, out, down), 1 / self.traffic["lasts"][level]
        failure = self.failure if not spell else self.repair * chance / (1 - chance) if chance < 1 else 0
        for zone, size in enumerate(self.sizes):
            step = np.eye(len(out), dtype=int)[zone]
            repairing = 0 if chance == 1 else min(down[zone], self.fields.get("repair_crews", math.inf))
            yield (level, spell, out, tuple(down + step)), (size - down[zone]) * failure
            yield (level, spell, out, tuple(down - step)), repairing * self.repair
            yield (level, spell, tuple(out ^ step), down), 1 / zones.get(("uptime", "repair_time")[out[zone]], math.inf)
        calm = 1 - sum(each["share"] for each in self.spells)
        switches = [
            (kind, each["down"], each["share"] / each["lasts"] / calm) for kind, each in enumerate(self.spells, 1)
        ]
        if spell:
            switches = [
                (0, self.failure and self.failure / (self.failure + self.repair), 1 / self.spells[spell - 1]["lasts"])
            ]
        for kind, share, rate in switches:
            for drawn in itertools.product(*(range(size + 1) for size in self.sizes)):
                yield (level, kind, out, drawn), rate * stats.binom.pmf(drawn, self.sizes, share).prod()


def plain_queue(fields, fleet, top=250):
    slots, slowdown, batch = fields.get("slots", 1), fields.get("slowdown", 0), fields.get("batch_size", 1)
    batches = {batch["fixed"]: 1.0} if isinstance(batch, dict) else geometric_batches(batch)

    def served(jobs, mode):
        servers = fleet.working[mode]
        each = [len(range(server, min(jobs, servers * slots), servers)) for server in range(servers)]
        return sum(k / (slowdown[k] if isinstance(slowdown, dict) else 1 + slowdown * (k - 1)) for k in each if k)

    def arrivals(jobs, mode):
        if "users" in fields:
            return fleet.factors[mode] * (fields["users"] - jobs) / fields["think_time"]
        return fleet.factors[mode] * fields["arrival_rate"] / (batch["fixed"] if isinstance(batch, dict) else batch)

    places = sum(fleet.sizes) * slots + fields.get("waiting_room", math.inf)
    top = min(top, places, fields.get("users", math.inf))
    abandon = 1 / fields.get("patience", math.inf)
    return TruncatedQueue(fleet.generator, fleet.working * slots, arrivals, served, top, abandon, batches)
