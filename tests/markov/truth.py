"""A queue in an environment as one plain, truncated chain. It shares no code with the package."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve


def generator(moves, size):
    """From (from, to, rate) triples. A `to` of None leaves the chain."""
    kept = [move for move in moves if move[1] is not None]
    matrix = sparse.coo_array(([m[2] for m in kept], ([m[0] for m in kept], [m[1] for m in kept])), shape=(size, size))
    leaving = np.bincount([move[0] for move in moves], [move[2] for move in moves], size)
    return (matrix - sparse.diags_array(leaving)).tocsc()


def stationary(matrix):
    system = sparse.lil_array(matrix.T)
    system[0, :] = 0.0
    system[0, 0] = 1.0
    weights = spsolve(system.tocsc(), np.eye(1, matrix.shape[0])[0])
    return weights / weights.sum()


def geometric_batches(mean):
    return {size: (1 - 1 / mean) ** (size - 1) / mean for size in range(1, 2 if mean == 1 else int(32 * mean))}


class TruncatedQueue:
    """`arrivals(jobs, mode)` is the rate of batches, `served(jobs, mode)` that of completions, and `slots[mode]` is
    how many jobs can be in service. Jobs beyond `top` are refused.
    """

    def __init__(self, modes, slots, arrivals, served, top, abandon=0.0, batches=None):
        modes, width, batches = np.asarray(modes), len(slots), batches or {1: 1.0}
        self.slots, self.served, self.abandon, self.top = slots, served, abandon, top
        self.switches = [(i, j, modes[i, j]) for i, j in zip(*np.nonzero(modes), strict=True) if i != j]
        moves = []
        for jobs in range(top + 1):
            moves += [(jobs * width + i, jobs * width + j, rate) for i, j, rate in self.switches]
            for mode in range(width):
                here = jobs * width + mode
                for size, chance in batches.items():
                    moves.append((here, min(top, jobs + size) * width + mode, chance * arrivals(jobs, mode)))
                if jobs:
                    moves.append((here, here - width, self.leaving(jobs, mode)))
        self.chances = stationary(generator(moves, (top + 1) * width)).reshape(top + 1, width)
        starting = self.chances * [[arrivals(jobs, mode) for mode in range(width)] for jobs in range(top + 1)]
        self.offered = starting.sum() * sum(size * chance for size, chance in batches.items())
        self.seen = np.zeros((top, width))
        """The rate of admitted jobs that find each number ahead of them."""
        for place in range(min(top, max(batches))):
            self.seen[place:] += starting[: top - place] * sum(p for size, p in batches.items() if size > place)

    def leaving(self, jobs, mode):
        return self.served(jobs, mode) + self.abandon * max(0, jobs - self.slots[mode])

    def metrics(self):
        jobs, admitted = np.arange(self.top + 1)[:, None], self.seen.sum()
        present, queue = (self.chances * jobs).sum(), (self.chances * np.maximum(jobs - self.slots, 0)).sum()
        return {
            "mean_jobs": present,
            "mean_queue": queue,
            "mean_response": present / admitted,
            "mean_wait": queue / admitted,
            "wait_probability": (self.seen * (jobs[:-1] >= self.slots)).sum() / admitted,
            "drop_probability": 1 - admitted / self.offered,
            "abandon_probability": self.abandon * queue / self.offered,
        }

    def within(self, time, service_rate, whole_response=False):
        """The share of offered jobs that start (or finish) within `time`, and do finish."""
        width = len(self.slots)
        size = self.top * width
        serving = (np.arange(self.top)[:, None] < self.slots).ravel()
        moves = []
        for ahead in range(self.top):
            moves += [(ahead * width + i, ahead * width + j, rate) for i, j, rate in self.switches]
            for mode in range(width):
                here = ahead * width + mode
                moves.append((here, None, service_rate if serving[here] else self.abandon))
                if ahead:
                    moves.append((here, here - width, self.leaving(ahead, mode)))
        whole = generator(moves, size)
        finishes = spsolve(-whole, service_rate * serving)
        if not whole_response:  # a job that has started stays where it is
            whole = generator([move for move in moves if not serving[move[0]]], size)
        start = self.seen.ravel() / self.offered
        later = expm_multiply(whole.T * time, start)
        return start @ finishes - later @ (finishes if whole_response else finishes * ~serving)
