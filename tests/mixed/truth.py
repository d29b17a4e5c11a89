"""Small pools, and their plain Markov chain: every server by name, with idle ones in the order they came free."""

import numpy as np
from scipy.linalg import expm

from optimiser import Mixed

POLICIES = ("fastest", "slowest", "random", "longest-idle")


def pool(arrival_rate, types, policy="fastest", **more):
    """`types` is a list of (count, rate) or (count, rate, price)."""
    servers = {
        f"t{place}": {"count": count, "service_time": {"rate": rate}, "server_price": price[0] if price else 1}
        for place, (count, rate, *price) in enumerate(types, 1)
    }
    return Mixed(arrival_rate=arrival_rate, policy=policy, servers=servers, **more)


def random_pool(rng, most_count=6, most_types=4):
    types = [
        (int(rng.integers(1, most_count + 1)), 10 ** rng.uniform(-1, 1)) for _ in range(rng.integers(1, most_types + 1))
    ]
    room = int(rng.integers(0, 12)) if rng.random() < 0.5 else None
    load = rng.uniform(0.05, 0.97 if room is None else 2.0)
    return pool(load * sum(n * rate for n, rate in types), types, rng.choice(POLICIES), waiting_room=room)


def random_failing_pool(rng, *, one_speed, most_count=4):
    servers = {}
    for place in range(1, rng.integers(2, 4) + 1):
        each = {"count": int(rng.integers(1, most_count + 1)), "service_time": 1 if one_speed else rng.uniform(0.3, 3)}
        if place == 1 or rng.random() < 0.7:
            uptime = rng.uniform(3, 60) if rng.random() < 0.8 else "90%"
            each |= {"uptime": uptime, "repair_time": rng.uniform(0.3, 8), "fail_together": bool(rng.random() < 0.5)}
        servers[f"t{place}"] = each
    room = int(rng.integers(0, 8)) if rng.random() < 0.4 else None
    model = Mixed(arrival_rate=1, policy=rng.choice(POLICIES), servers=servers, waiting_room=room)
    return model.with_changes({"arrival_rate": rng.uniform(0.2, 0.9 if room is None else 1.6) * model.capacity})


class PlainChain:
    def __init__(self, arrival_rate, rates, policy, room):
        self.arrival_rate, self.rates, self.policy, self.room = arrival_rate, np.array(rates), policy, room
        self.states, moves = [(tuple(range(len(rates))), 0)], []
        for state in self.states:
            for target, rate in self._moves(*state):
                if target not in self.states:
                    self.states.append(target)
                moves.append((self.states.index(state), self.states.index(target), rate))
        generator = np.zeros((len(self.states),) * 2)
        for source, target, rate in moves:
            generator[source, target] += rate
            generator[source, source] -= rate
        generator[:, 0] = 1
        self.chances = np.linalg.solve(generator.T, np.eye(len(generator))[0])

    def _taken(self, idle):
        if self.policy == "random":
            return idle
        if self.policy == "longest-idle":
            return idle[:1]
        best = (max if self.policy == "fastest" else min)(self.rates[list(idle)])
        return [server for server in idle if self.rates[server] == best]

    def _moves(self, idle, queue):
        if idle:
            for server in (taken := self._taken(idle)):
                yield (tuple(each for each in idle if each != server), 0), self.arrival_rate / len(taken)
        elif queue < self.room:
            yield ((), queue + 1), self.arrival_rate
        for server, rate in enumerate(self.rates):
            if server not in idle:
                freed = (*idle, server) if self.policy == "longest-idle" else tuple(sorted((*idle, server)))
                yield ((), queue - 1) if queue else (freed, 0), rate

    def mean(self, value):
        return sum(chance * value(*state) for state, chance in zip(self.states, self.chances, strict=True))

    def within(self, time):
        """The shares of offered jobs that have started, and finished. A job moves through places, then a server."""
        room, total = self.room, self.rates.sum()
        moves = np.diag(-np.concatenate([np.full(room, total), self.rates]))
        moves[range(1, room), range(room - 1)] = total
        if room:
            moves[0, room:] = self.rates
        start = np.zeros(len(moves))
        for (idle, queue), chance in zip(self.states, self.chances, strict=True):
            if idle:
                for server in (taken := self._taken(idle)):
                    start[room + server] += chance / len(taken)
            elif queue < room:
                start[queue] += chance
        left = start @ expm(moves * time)
        return start.sum() - left[:room].sum(), start.sum() - left.sum()
