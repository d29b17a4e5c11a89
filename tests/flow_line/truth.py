"""A line's Markov chain built machine by machine, with nothing in common with the solver."""

import numpy as np


def plain_metrics(line):
    """A state has, for each station, the parts in its buffer and the sorted states of its machines."""
    stations, arrivals = line.stations, line.arrival_rate

    def settled(queues, machines):
        moved = True
        while moved:
            moved = False
            for at, own in enumerate(machines):
                if "starved" in own and (queues[at] or (at == 0 and not arrivals)):
                    own[own.index("starved")], moved = "working", True
                    queues[at] = max(0, queues[at] - 1)
                elif "blocked" in own and (at + 1 == len(stations) or has_room(queues, machines, at + 1)):
                    own[own.index("blocked")], moved = "starved", True
                    if at + 1 < len(stations):
                        queues[at + 1] += 1
        return tuple(queues), tuple(tuple(sorted(own)) for own in machines)

    def has_room(queues, machines, at):
        return queues[at] < stations[at].buffer + machines[at].count("starved")

    def moves(queues, machines):
        if arrivals and has_room(queues, machines, 0):
            yield arrivals, settled([queues[0] + 1, *queues[1:]], list(map(list, machines)))
        for at, each in enumerate(stations):
            ends = {"working": {"blocked": each.service_time.rate, "down": each.uptime.rate}}
            ends["down"] = {"working": each.repair_time.rate}
            for place, state in enumerate(machines[at]):
                for after, rate in ends.get(state, {}).items():
                    changed = list(map(list, machines))
                    changed[at][place] = after
                    if rate:
                        yield rate, settled(list(queues), changed)

    states, flows = [settled([0] * len(stations), [["starved"] * each.machines for each in stations])], []
    for source, state in enumerate(states):
        for rate, after in moves(*state):
            if after not in states:
                states.append(after)
            flows.append((source, states.index(after), rate))
    balance = np.zeros((len(states), len(states)))
    for source, target, rate in flows:
        balance[target, source] += rate
        balance[source, source] -= rate
    balance[0] = 1
    chances = np.linalg.solve(balance, np.eye(len(states))[0])
    found = {"mean_jobs": chances @ [sum(q) + sum(s != "starved" for own in m for s in own) for q, m in states]}
    for at, each in enumerate(stations):
        found[f"stations.{at + 1}.mean_queue"] = chances @ [queues[at] for queues, _ in states]
        for name in ("working", "starved", "blocked", "down"):
            found[f"stations.{at + 1}.{name}"] = chances @ [m[at].count(name) / each.machines for _, m in states]
    found["throughput"] = found[f"stations.{len(stations)}.working"] * stations[-1].speed
    if arrivals:
        found["drop_probability"] = chances @ [not has_room(*state, 0) for state in states]
    return found
