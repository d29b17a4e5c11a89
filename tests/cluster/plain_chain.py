"""Independent truth for the cluster: its whole chain written out state by state, truncated and solved directly."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

SUN_UPTIME = {"weights": [0.7246, 0.2754], "rates": [0.1663, 0.0091]}
SUN_REPAIR = {"weights": [0.9303, 0.0697], "rates": [25.0043, 1.6346]}


def bump(counts, place, by):
    return (*counts[:place], counts[place] + by, *counts[place + 1 :])


def mode_moves(mode, up, repair, crews):
    """A mode is (servers in each up phase, in each repair phase, waiting for a crew)."""
    ups, repairs, waiting = mode
    for p, count in enumerate(ups):
        for q in range(len(ups)):
            yield (bump(bump(ups, p, -1), q, 1), repairs, waiting), count * up.moves[p, q] * (p != q)
        if sum(repairs) == crews:
            yield (bump(ups, p, -1), repairs, waiting + 1), count * up.exits[p]
        else:
            for q, chance in enumerate(repair.start):
                yield (bump(ups, p, -1), bump(repairs, q, 1), waiting), count * up.exits[p] * chance
    for p, count in enumerate(repairs):
        rest = bump(repairs, p, -1)
        for q in range(len(repairs)):
            yield (ups, bump(rest, q, 1), waiting), count * repair.moves[p, q] * (p != q)
        for q, chance in enumerate(up.start):
            for r, follows in enumerate(repair.start) if waiting else [(None, 1)]:
                after = (bump(rest, r, 1), waiting - 1) if waiting else (rest, 0)
                yield (bump(ups, q, 1), *after), count * repair.exits[p] * chance * follows


def mode_chain(model):
    if not model.fails:
        return sparse.csr_array((1, 1)), np.array([model.servers])
    up, repair = model.uptime.phases(), model.repair_time.phases()
    modes = [(bump((0,) * len(up.start), 0, model.servers), (0,) * len(repair.start), 0)]
    index, rates = {modes[0]: 0}, defaultdict(float)
    for mode in modes:
        for target, rate in mode_moves(mode, up, repair, model.crews):
            if rate > 1e-300:
                if target not in index:
                    index[target] = len(modes)
                    modes.append(target)
                rates[index[mode], index[target]] += rate
                rates[index[mode], index[mode]] -= rate
    generator = sparse.csr_array((list(rates.values()), tuple(zip(*rates, strict=True))))
    return generator, np.array([sum(mode[0]) for mode in modes])


class PlainChain:
    def __init__(self, model, levels=250):
        self.model = model
        self.modes, working = mode_chain(model)
        self.levels = levels if model.waiting_room is None else model.servers + model.waiting_room + 1
        size, follow = len(working), 1 - 1 / model.batch_size
        self.size = size
        self.jobs, self.working = np.repeat(np.arange(self.levels), size), np.tile(working, self.levels)
        self.mu, self.theta = model.service_time.rate, model.patience.rate
        self.queue = np.maximum(self.jobs - self.working, 0)
        self.leaving = self.mu * (self.jobs - self.queue) + self.theta * self.queue
        gap = np.arange(self.levels) - np.arange(self.levels)[:, None]
        reach = np.where(gap > 0, follow ** np.maximum(gap - 1, 0), 0.0)
        reach[reach < 1e-17] = 0
        jumps = reach * (1 - follow)
        jumps[:, -1] = reach[:, -1]
        batches = model.arrival_rate * (1 - follow)
        moves = sparse.kron(sparse.csr_array(batches * jumps), sparse.eye_array(size)) + self.down()
        self.switching = sparse.kron(sparse.eye_array(self.levels), self.modes)
        generator = (moves - sparse.diags_array(moves.sum(axis=1)) + self.switching).T.tocsc()
        pivot = min(self.levels - 1, int(model.offered)) * size
        rest = np.arange(len(self.jobs)) != pivot
        weights = np.ones(len(self.jobs))
        weights[rest] = spsolve(generator[rest][:, rest], -generator[:, [pivot]].toarray().ravel()[rest])
        self.chances = weights / weights.sum()
        # The share of offered jobs that are admitted with this many ahead, earlier members of their batch included.
        seen = (1 - follow) * reach[:, 1:].T @ self.chances.reshape(self.levels, size)
        self.seen = np.concatenate([seen.ravel(), np.zeros(size)])

    def down(self):
        return sparse.diags_array(self.leaving[self.size :], offsets=-self.size)

    def metrics(self):
        admitted, rate = self.seen.sum(), self.model.arrival_rate
        jobs, queue = self.chances @ self.jobs, self.chances @ self.queue
        return {
            "mean_jobs": jobs,
            "mean_queue": queue,
            "mean_response": jobs / (rate * admitted),
            "mean_wait": queue / (rate * admitted),
            "wait_probability": self.seen[self.jobs >= self.working].sum() / admitted,
            "drop_probability": 1 - admitted,
            "abandon_probability": self.theta * queue / rate,
            "throughput": self.mu * (jobs - queue),
            "availability": self.chances @ self.working / self.model.servers,
        }

    def within(self, delay, time):
        served = self.jobs < self.working
        own = np.where(served, self.mu, self.theta)
        tagged = (self.down() + self.switching - sparse.diags_array(self.leaving + own)).tocsc()
        finishing = spsolve(-tagged, self.mu * served)
        if delay == "wait":
            tagged = sparse.diags_array(1.0 * ~served) @ tagged
            return expm_multiply(tagged.T * time, self.seen) @ (finishing * served)
        return (self.seen - expm_multiply(tagged.T * time, self.seen)) @ finishing
