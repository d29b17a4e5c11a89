"""Plans, and their plain truncated Markov chain, written from the paper's transitions."""

import numpy as np
from scipy.linalg import expm

from optimiser import Maintenance

RULES = ("on-departure", "when-idle")


def plan(servers, group, load, batch=1.0, slow=0.5, back=0.3, start="on-departure", rate=1.0):
    return Maintenance(
        servers=servers,
        vacation_size=group,
        arrival_rate=load * servers * rate,
        batch_size=batch,
        service_time={"rate": rate},
        vacation_service_time={"rate": slow} if slow else "never",
        vacation_time={"rate": back},
        vacation_start=start,
    )


def paper(group, load=0.9, servers=100, **more):
    return plan(servers, group, load, **{"batch": 1.25, "slow": 2.5, "back": 1, "rate": 5} | more)


def random_plan(rng):
    servers = int(rng.integers(1, 40))
    return plan(
        servers,
        int(rng.integers(1, servers + 1)),
        rng.uniform(0.1, 0.95),
        rng.choice([1, 1.3, 4]),
        rng.choice([0, 0.3, 1, 2]),
        10 ** rng.uniform(-2, 2),
        rng.choice(RULES),
    )


class PlainChain:
    """Rows of `chances` and `seen` (by an arriving job) are phases, away first; columns are numbers of jobs."""

    def __init__(self, model, levels=260):
        self.c, self.m = model.servers, model.servers - model.vacation_size
        self.mu, self.slow = model.service_time.rate, model.vacation_service_time.rate
        self.theta, self.levels = model.vacation_time.rate, levels
        more, eager = 1 - 1 / model.batch_size, model.vacation_start == "when-idle"
        rates = np.zeros((2, levels, 2, levels))
        for phase in (0, 1):
            for jobs in range(levels):
                sizes = (1 - more) * more ** np.arange(levels - jobs - 1)
                rates[phase, jobs, phase, jobs + 1 :] = model.arrival_rate * (1 - more) * sizes
                if jobs:
                    rates[phase, jobs, 0 if jobs == self.m + 1 else phase, jobs - 1] = self.speed(phase, jobs)
                if phase == 0 and not (eager and jobs <= self.m):
                    rates[0, jobs, 1, jobs] = self.theta
        generator = rates.reshape(2 * levels, -1)
        generator -= np.diag(generator.sum(axis=1))
        generator[:, 0] = 1
        self.chances = np.linalg.solve(generator.T, np.eye(2 * levels)[0]).reshape(2, levels)
        places = (1 - more) * more ** np.arange(levels)
        self.seen = np.array([np.convolve(row, places)[:levels] for row in self.chances])
        self.places = (self.c if self.slow else self.m), self.c

    def speed(self, phase, jobs):
        normal = min(jobs, self.c if phase else self.m)
        return normal * self.mu + (min(jobs, self.c) - normal) * self.slow

    def late(self, time):
        """The chances that a job has not started, and not finished, following it by phase and jobs ahead."""
        moves = np.zeros((2, self.levels, 2, self.levels))
        for phase in (0, 1):
            for ahead in range(self.levels):
                moves[phase, ahead, phase, max(ahead - 1, 0)] = self.speed(phase, ahead)
                moves[phase, ahead, 1, ahead] += self.theta * (1 - phase)
                moves[phase, ahead, phase, ahead] -= self.speed(phase, ahead + 1) + self.theta * (1 - phase)
        left = (self.seen.ravel() @ expm(moves.reshape(2 * self.levels, -1) * time)).reshape(2, -1)
        return sum(row[places:].sum() for row, places in zip(left, self.places, strict=True)), left.sum()
