"""An independent simulation that says whether a number of unreliable servers meets a target.

It shares no code with the package. Every target is a bound on the share of jobs that are late or lost, and that share
is estimated in one of two ways:

- Where a run can afford to see many failures and repairs, an event loop simulates them directly.
- Elsewhere each number of working servers is simulated as a steady state, and the shares are mixed by their exact
  binomial chances. That is right only if repairs are long beside the queue's memory, so the estimate carries an
  allowance for the states in which they are not.

Run `python -m benchmarks.reference_pool` to check both against known answers. All times are in seconds.
"""

import heapq
import math
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numba import njit

from benchmarks.timing import heading, row

REVISION = 1
"""Raise this with any change to the estimates, so that those saved earlier are not used."""
MOST_JOBS = 60_000_000
"""The estimate for one count stops at about this many jobs, which take a few seconds."""
LONGEST_RUN = 1_500_000
"""One replication counts at most this many jobs, so that the budget holds 40 replications or more."""
FEWEST_RUNS = 16
"""With fewer replications, their spread says too little about the standard error."""
WARM_UP = 0.2
"""A replication first runs for this share of its length without counting, so that it forgets its empty start."""
NEGLIGIBLE = 1e-3
"""A state of the fleet is not simulated if its chance is below this share of the target's bound."""

Law = Literal["constant", "exponential", "lognormal"]
Verdict = Literal["enough", "short", "unsure"]


class Pool(NamedTuple):
    """A pool of any size with one queue, whose servers have exponential up and repair times."""

    rate: float
    """The long-run number of jobs a second."""
    job: float
    law: Law
    uptime: float
    repair: float
    scv: float = 0.0
    """The variance of a job's length over its squared mean: 0 if constant, and 1 if exponential."""
    slots: int = 1
    patience: float = math.inf
    fixed_patience: bool = False
    batch: float = 1.0
    fixed_batch: bool = False
    burst: float = 1.0
    """The arrival rate in a burst over that between bursts."""
    stays: tuple[float, float] = (1.0, 1.0)
    """The mean time between bursts, and the mean length of one."""

    @property
    def load(self) -> float:
        """The mean number of slots that the offered work would keep busy."""
        return self.rate * self.job

    @property
    def levels(self) -> np.ndarray:
        """The arrival rates between bursts and in them."""
        relative = np.array([1.0, self.burst])
        return self.rate * relative / np.average(relative, weights=self.stays)


class Target(NamedTuple):
    """At most the share `bound` of jobs may be lost, or have a `delay` longer than `limit`."""

    delay: Literal["wait", "response"]
    limit: float
    bound: float


class Estimate(NamedTuple):
    """The share of jobs that are late or lost, with its standard error and an allowance for the method's bias."""

    share: float
    error: float
    allowance: float
    method: str

    @property
    def margin(self) -> float:
        """How far the share must be from a bound for a verdict: three standard errors and the allowance."""
        return 3 * self.error + self.allowance

    def __str__(self) -> str:
        return f"{self.share:.3%} ± {self.margin:.3%}"

    def verdict(self, bound: float) -> Verdict:
        """Say whether the share is within the bound, or too close to it to tell."""
        if abs(self.share - bound) <= self.margin:
            return "unsure"
        return "enough" if self.share < bound else "short"


def generator(*key: object) -> np.random.Generator:
    """Give each key its own stream, so that an estimate does not depend on those made before it."""
    return np.random.default_rng([zlib.crc32(repr(part).encode()) for part in key])


@njit
def batch_times(rng, rates, stays, end):
    """Return the times up to `end` of a Poisson stream whose rate alternates between two levels."""
    level = int(rng.random() * (stays[0] + stays[1]) < stays[1])
    times, start = [], 0.0
    while start < end:
        stop = min(end, start + rng.exponential(stays[level]))
        now = start + rng.exponential(1 / rates[level])
        while now < stop:
            times.append(now)
            now += rng.exponential(1 / rates[level])
        start, level = stop, 1 - level
    return np.array(times)


def draw_jobs(pool: Pool, end: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the arrival time, the work and the patience of each job up to `end`, in order of arrival."""
    stays = pool.stays if pool.burst != 1 else (end, end)
    arrivals = batch_times(rng, pool.levels / pool.batch, np.array(stays, dtype=float), float(end))
    if pool.fixed_batch:
        arrivals = np.repeat(arrivals, int(pool.batch))
    elif pool.batch > 1:
        arrivals = np.repeat(arrivals, rng.geometric(1 / pool.batch, len(arrivals)))
    count = len(arrivals)

    if pool.law == "lognormal":
        variance = math.log1p(pool.scv)
        work = pool.job * np.exp(math.sqrt(variance) * rng.standard_normal(count) - variance / 2)
    elif pool.law == "exponential":
        work = rng.exponential(pool.job, count)
    else:
        work = np.full(count, float(pool.job))

    if pool.fixed_patience or pool.patience == math.inf:
        return arrivals, work, np.full(count, float(pool.patience))
    return arrivals, work, rng.exponential(pool.patience, count)


@njit
def replace_least(heap, value):
    """Replace the least item of a heap that ends in a spare infinity. It takes half the time of `heapq` here."""
    place, child = 0, 1
    while child < len(heap) - 1:
        child += heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = value


@njit
def serve_steadily(arrivals, work, patience, capacity):
    """Return each job's wait and response time with `capacity` slots that never fail. A lost job's are infinite.

    This is the recursion of Kiefer and Wolfowitz: a job takes the slot that is free first, if it can wait that long.
    """
    waits, responses = np.full(len(arrivals), np.inf), np.full(len(arrivals), np.inf)
    free = np.zeros(capacity + 1)
    free[-1] = np.inf
    for job in range(len(arrivals)):
        wait = max(0.0, free[0] - arrivals[job])
        if wait <= patience[job]:
            waits[job], responses[job] = wait, wait + work[job]
            replace_least(free, arrivals[job] + responses[job])
    return waits, responses


@njit
def next_change(rng, working, servers, uptime, repair):
    """Return the time until the fleet next changes, and the number of servers that then work."""
    failing, returning = working / uptime, (servers - working) / repair
    stay = rng.exponential(1 / (failing + returning))
    if rng.random() * (failing + returning) < failing:
        return stay, working - 1
    return stay, working + 1


@njit
def serve_with_failures(arrivals, work, patience, rng, working, servers, slots, uptime, repair):
    """Return each job's first wait and response time as servers fail and return. A lost job's are infinite.

    A failure sends the youngest jobs in service back to the head of the queue, and they resume where they stopped.
    Patience runs whenever a job is not being worked on. `work` and `patience` are used up in place.
    """
    count = len(arrivals)
    waits, responses = np.full(count, np.inf), np.full(count, np.inf)
    serving = [(0.0, 0) for _ in range(0)]  # a heap of (end of service, job)
    sent_back = [(0.0, 0) for _ in range(0)]  # a stack of (time of interruption, job), with the oldest job on top
    now, head = 0.0, 0
    change, changed = next_change(rng, working, servers, uptime, repair)

    while head < count or serving or sent_back:
        start = np.inf
        if len(serving) < working * slots:
            if sent_back:
                start = now
            elif head < count:
                start = max(now, arrivals[head])
        finish = serving[0][0] if serving else np.inf
        now = min(start, finish, change)

        if now == finish:
            job = heapq.heappop(serving)[1]
            responses[job] = now - arrivals[job]
        elif now == start:
            if sent_back:
                since, job = sent_back.pop()
            else:
                since, job = arrivals[head], head
                waits[job] = now - since
                head += 1
            patience[job] -= now - since
            if patience[job] >= 0:
                heapq.heappush(serving, (now + work[job], job))
            else:
                waits[job] = np.inf
        else:
            working = changed
            stay, changed = next_change(rng, working, servers, uptime, repair)
            change = now + stay
            while len(serving) > working * slots:
                youngest = np.argmax(np.array([entry[1] for entry in serving]))
                end, job = serving.pop(youngest)
                heapq.heapify(serving)
                work[job] = end - now
                sent_back.append((now, job))
    return waits, responses


@njit
def draining(rng, working, servers, need, uptime, repair, changes):
    """Return, for each number working, the share of all time that it spends draining the backlog of an overload.

    The backlog is a fluid that grows at `need - working`, where `need` is the load in servers.
    """
    times = np.zeros(servers + 1)
    backlog = total = 0.0
    for _ in range(changes):
        stay, changed = next_change(rng, working, servers, uptime, repair)
        if working > need:
            times[working] += min(stay, backlog / (working - need))
        backlog = max(0.0, backlog + (need - working) * stay)
        total += stay
        working = changed
    return times / total


def late_share(pool: Pool, target: Target, length: float, rng: np.random.Generator, serve: Callable) -> float:
    """Run one replication that counts for the time `length`, and return its share of late and lost jobs."""
    arrivals, work, patience = draw_jobs(pool, (1 + WARM_UP) * length, rng)
    waits, responses = serve(arrivals, work, patience)
    delays = waits if target.delay == "wait" else responses
    counted = delays[np.searchsorted(arrivals, WARM_UP * length) :]
    late = np.count_nonzero((counted > target.limit) | np.isinf(counted))
    # Dividing by the jobs seen would bias the share, since the runs with most jobs have most that are late.
    return late / (pool.rate * length)


def chances(pool: Pool, servers: int) -> np.ndarray:
    """Return the binomial chance of each number of working servers, from none to all."""
    up = pool.uptime / (pool.uptime + pool.repair)
    return np.array([math.comb(servers, k) * up**k * (1 - up) ** (servers - k) for k in range(servers + 1)])


def swamped(pool: Pool, working: float) -> bool:
    """Say whether every job is late or lost in the long run with this many servers working."""
    return working == 0 or (pool.patience == math.inf and working * pool.slots <= pool.load)


def memory(pool: Pool, target: Target, working: int) -> float:
    """Return roughly how long the share of late jobs takes to settle once this many servers are working.

    Beyond the jobs in service, a queue with drift d and variance v in unit time settles in about v / d², and takes
    limit × load / |d| to fill or empty the backlog that makes a job late. Patience cuts both short.
    """
    drift = max(abs(working * pool.slots - pool.load), 1e-6)
    clumping = pool.batch if pool.fixed_batch else 2 * pool.batch - 1
    calm, burst = pool.stays
    swing = (pool.levels[1] - pool.levels[0]) * pool.job
    variance = pool.load * pool.job * (clumping + pool.scv) + 2 * (swing * calm * burst) ** 2 / (calm + burst) ** 3
    queue = variance / drift**2 + min(target.limit, pool.patience) * pool.load / drift
    if pool.fixed_patience:
        queue = min(queue, (pool.patience * pool.load) ** 2 / variance + pool.patience)
    else:
        queue = min(queue, pool.patience)
    return pool.job * (1 + pool.scv) / 2 + queue


def shortest_run(pool: Pool) -> float:
    """Return a length whose warm-up outlasts all but the rarest jobs, and that holds 100,000 jobs or more."""
    return max(2000 * pool.job, 100_000 / pool.rate)


def steady_length(pool: Pool, target: Target, working: int) -> float:
    """Return the length of a steady replication, whose warm-up is four memories long if that can be afforded."""
    return min(max(shortest_run(pool), 4 * memory(pool, target, working) / WARM_UP), LONGEST_RUN / pool.rate)


@cache
def steady_share(pool: Pool, target: Target, working: int, replication: int) -> float:
    """Return one replication's share with a fixed number of working servers. Neighbouring counts reuse it."""
    rng, length = generator(pool, "steady", working, replication), steady_length(pool, target, working)
    return late_share(pool, target, length, rng, lambda *jobs: serve_steadily(*jobs, working * pool.slots))


def growing_runs() -> Iterator[int]:
    """Yield the numbers of replications at which to look. They double, since each look is a chance to stop wrongly."""
    runs = FEWEST_RUNS
    while True:
        yield runs
        runs *= 2


def drain_samples(pool: Pool, target: Target, servers: int) -> np.ndarray:
    """Return replications of `draining`, one to a row. They are zero where overloads leave no backlog that matters."""
    weights, need = chances(pool, servers), pool.load / pool.slots
    if pool.patience < math.inf or weights[: int(need) + 1].sum() < NEGLIGIBLE * target.bound:
        return np.zeros((FEWEST_RUNS, servers + 1))
    rng = generator(pool, "draining", servers)
    starts = rng.choice(servers + 1, FEWEST_RUNS, p=weights)
    times = float(pool.uptime), float(pool.repair)
    return np.array([draining(rng, start, servers, need, *times, 300_000) for start in starts])


def mixed(pool: Pool, target: Target, servers: int) -> Iterator[Estimate]:
    """Yield ever better estimates that mix the steady states of the fleet, until the budget is spent."""
    weights = chances(pool, servers)
    likely = np.flatnonzero(weights >= NEGLIGIBLE * target.bound).tolist()
    simulated = [working for working in likely if not swamped(pool, working)]
    drains = drain_samples(pool, target, servers)
    unsettled = np.zeros(servers + 1)
    for working in likely:
        unsettled[working] = min(1.0, memory(pool, target, working) / pool.repair)
    left_out = weights.sum() - weights[likely].sum()

    shares, variances = np.zeros(servers + 1), np.zeros(servers + 1)
    shares[: likely[-1] + 1] = 1.0
    for runs in growing_runs():
        # The spread of a small share grows as its square root, and effort goes where weight × spread is greatest.
        effort = weights * np.sqrt(shares + target.bound)
        jobs = 0.0
        for working in simulated:
            fewest = 4 if weights[working] > target.bound / 10 else 2
            count = max(fewest, math.ceil(runs * effort[working] / effort[simulated].sum()))
            samples = [steady_share(pool, target, working, replication) for replication in range(count)]
            shares[working], variances[working] = np.mean(samples), np.var(samples, ddof=1) / count
            jobs += count * pool.rate * steady_length(pool, target, working)
        drained = drains @ (1 - shares)
        variance = weights**2 @ variances + drained.var(ddof=1) / len(drained)
        allowance = left_out + (weights * unsettled) @ np.abs(shares - shares[weights.argmax()])
        yield Estimate(float(weights @ shares + drained.mean()), math.sqrt(variance), float(allowance), "mixed")
        if jobs > MOST_JOBS / 1.5 or not simulated:  # the next round would double the jobs
            return


def direct_length(pool: Pool) -> float:
    """Return the length of a replication that outlasts 25 repairs and sees 25 failures or more."""
    return max(shortest_run(pool), 25 * pool.repair, 25 * pool.uptime * pool.slots / pool.load)


def direct(pool: Pool, target: Target, servers: int) -> Iterator[Estimate]:
    """Yield ever better estimates that simulate the failures themselves, until the budget is spent."""
    rng, weights, length = generator(pool, "direct", servers), chances(pool, servers), direct_length(pool)
    overloaded = weights[: int(pool.load / pool.slots) + 1].sum()
    most = max(FEWEST_RUNS, int(MOST_JOBS / (pool.rate * length)))

    def serve(*jobs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        working = rng.choice(servers + 1, p=weights)
        return serve_with_failures(*jobs, rng, working, servers, pool.slots, float(pool.uptime), float(pool.repair))

    samples: list[float] = []
    for runs in growing_runs():
        while len(samples) < min(runs, most):
            samples.append(late_share(pool, target, length, rng, serve))
        # Replications that have met no overload agree too well, so the error allows for one that was not seen.
        unseen = min(overloaded, pool.repair / (length * len(samples)))
        error = math.sqrt(np.var(samples, ddof=1) / len(samples) + unseen**2)
        yield Estimate(float(np.mean(samples)), error, 0.0, "direct")
        if runs >= most:
            return


def estimate(pool: Pool, target: Target, servers: int) -> Estimate:
    """Estimate the share of late and lost jobs, stopping once the verdict is plain or more runs cannot make it so."""
    if swamped(pool, servers * pool.uptime / (pool.uptime + pool.repair)):
        return Estimate(1.0, 0.0, 0.0, "overloaded")
    method = direct if pool.rate * direct_length(pool) <= LONGEST_RUN else mixed
    for found in method(pool, target, servers):
        hopeless = abs(found.share - target.bound) + 2 * found.error < found.allowance
        if hopeless or found.verdict(target.bound) != "unsure":
            break
    return found


def first_guess(pool: Pool, target: Target) -> int:
    """Return a count near the least that is enough, from a few steady replications and the mean number down."""

    def misses(working: int) -> bool:
        if swamped(pool, working):
            return True
        return np.mean([steady_share(pool, target, working, replication) for replication in range(2)]) > target.bound

    low = int(0.8 * pool.load / pool.slots)
    high = 2 * low + 2
    while misses(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        if misses(middle):
            low = middle
        else:
            high = middle
    return round(high * (1 + pool.repair / pool.uptime))


def least_enough(pool: Pool, target: Target, share: Callable[[int], float]) -> int:
    """Return the least count whose estimated `share` is within the bound, by walking from the first guess."""
    servers = first_guess(pool, target)
    while share(servers) > target.bound:
        servers += 1
    while share(servers - 1) <= target.bound:
        servers -= 1
    return servers


def markov_shares(pool: Pool, servers: int, longest: int = 150) -> tuple[float, float]:
    """Return the exact chances of waiting and of abandoning, where every time is exponential.

    The chain's state is the number working and the number of jobs, up to `longest`. With no failures it is Erlang A,
    and with no patience either it is Erlang C.
    """
    fleet = np.arange(servers + 1) if pool.uptime < 1e12 else np.array([servers])
    working, jobs = (grid.ravel() for grid in np.meshgrid(fleet, np.arange(longest + 1), indexing="ij"))
    busy = np.minimum(jobs, working * pool.slots)
    moves = {
        1: pool.rate * (jobs < longest),
        -1: busy / pool.job + (jobs - busy) / pool.patience,
        longest + 1: (servers - working) / pool.repair,
        -longest - 1: working / pool.uptime * (working > fleet[0]),
    }
    rates = np.zeros((len(jobs), len(jobs)))
    for step, rate in moves.items():
        states = np.flatnonzero(rate)
        rates[states, states + step] = rate[states]
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1.0
    chance = np.linalg.solve(balance, np.eye(1, len(jobs))[0])
    return chance @ (jobs >= working * pool.slots), chance @ (jobs - busy) / pool.patience / pool.rate


def check_shares() -> None:
    """Print each method's share beside an exact one."""
    waiting, lost = Target("wait", 0.0, 0.01), Target("wait", math.inf, 0.01)
    reliable = Pool(8, 1, "exponential", uptime=1e12, repair=1, scv=1)
    failing = Pool(4, 1, "exponential", uptime=100, repair=10, scv=1)
    cases = [
        ("Erlang C", reliable, waiting, 10, mixed),
        ("Erlang A", reliable._replace(patience=2), lost, 9, mixed),
        ("short repairs", failing, waiting, 7, direct),
        ("short repairs, patience, slots", failing._replace(patience=2, slots=2), lost, 3, direct),
        ("long repairs, patience", failing._replace(uptime=1e6, repair=1e5, patience=2), lost, 6, mixed),
    ]
    heading("case", "method", "exact share", "estimate", "standard error", "allowance")
    for name, pool, target, servers, method in cases:
        exact = markov_shares(pool, servers)[target == lost]
        found = next(method(pool, target, servers))
        row(name, found.method, f"{exact:.5f}", *(f"{each:.5f}" for each in found[:3]))


def check_counts() -> None:
    """Print the verdicts at, and just below, the least counts that a separate study accepted for seven pools."""
    day = 86400
    constant = Pool(1, 1, "constant", uptime=90 * day, repair=600)
    timeout = constant._replace(law="exponential", scv=1, fixed_patience=True)
    lognormal = constant._replace(law="lognormal", scv=4)
    cases = {
        "fixed timeout": (timeout._replace(rate=100, patience=10), 1, 0.1, 103),
        "fixed timeout, long repairs": (
            timeout._replace(rate=120, patience=6.35, uptime=49 * day, repair=day),
            0.861,
            0.1,
            127,
        ),
        "batches, slots": (constant._replace(rate=10.1, slots=4, batch=17, fixed_batch=True), 0.652, 0.05, 9),
        "batches, patience": (constant._replace(rate=46.1, patience=1.72, batch=8, fixed_batch=True), 0.849, 0.01, 74),
        "bursts": (constant._replace(rate=48.3, burst=1.86, stays=(10, 2.52)), 0.959, 0.05, 66),
        "lognormal, patience": (lognormal._replace(rate=13.4, patience=4.62), 0.432, 0.05, 18),
        "lognormal, bursts": (lognormal._replace(rate=11.2, scv=7, burst=3.4, stays=(7.8, 0.9)), 0.45, 0.01, 25),
    }
    heading("case", "bound", "known count", "share there", "with one fewer")
    for name, (pool, limit, bound, known) in cases.items():
        found = (estimate(pool, Target("wait", limit, bound), servers) for servers in (known, known - 1))
        row(name, f"{bound:.0%}", known, *(f"{each} ({each.verdict(bound)})" for each in found))


if __name__ == "__main__":
    check_shares()
    check_counts()
