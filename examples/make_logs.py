"""Writes the made-up logs in this folder. Run it from anywhere: `python examples/make_logs.py`."""

import csv
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

HOUR, DAY = 3600.0, 86400.0
WORKERS, DAYS = 24, 180
OPENING = datetime(2025, 1, 6, tzinfo=UTC)


def stamp(seconds: float, precision: str = "seconds") -> str:
    return (OPENING + timedelta(seconds=seconds)).isoformat(timespec=precision).replace("+00:00", "Z")


def outages(rng: np.random.Generator) -> list[list[str]]:
    """Workers fail about monthly, on their own. Most come back after a restart, and some need a part.

    Twice a rack of six loses power for days. Those are the log's bad spells.
    """
    found = [
        (day * DAY, (day + length) * DAY, worker, "rack power")
        for day, length in ((47.4, 3), (131.6, 4))
        for worker in range(7, 13)
    ]
    for worker in range(1, WORKERS + 1):
        now = rng.exponential(30 * DAY)
        while now < DAYS * DAY:
            cause, mean = ("restart", 0.5 * HOUR) if rng.random() < 0.7 else ("hardware", 20 * HOUR)
            found.append((now, now := now + rng.exponential(mean), worker, cause))
            now += rng.exponential(30 * DAY)
    rows = [[f"worker-{worker:02}", stamp(start), stamp(end), cause] for start, end, worker, cause in sorted(found)]
    return [["host", "down_at", "up_at", "cause"], *rows]


def requests(rng: np.random.Generator) -> list[list[str]]:
    """Two busy hours: 20 requests a minute, each about 45 s of work."""
    times = (DAYS + 1) * DAY + 10 * HOUR + np.sort(rng.uniform(0, 2 * HOUR, rng.poisson(2400)))
    return [
        ["received", "service_seconds"],
        *([stamp(time, "milliseconds"), f"{rng.exponential(45):.1f}"] for time in times),
    ]


def load(rng: np.random.Generator) -> list[list[str]]:
    """A help desk's calls in each hour of a working day, with peaks before and after lunch."""
    hours = np.arange(8, 20)
    calls = 40 + 260 * np.exp(-((hours - 10.3) ** 2) / 3) + 190 * np.exp(-((hours - 14.8) ** 2) / 4)
    return [
        ["start", "arrivals"],
        *([f"{hour:02}:00", str(count)] for hour, count in zip(hours, rng.poisson(calls), strict=True)),
    ]


def bursts(rng: np.random.Generator) -> list[list[str]]:
    """Four hours of the same work. It mostly comes at 12 requests a minute, and in bursts of about 5 min at 50."""
    times, now, burst = [], 0.0, False
    while now < 4 * HOUR:
        length = min(rng.exponential(300 if burst else 1200), 4 * HOUR - now)
        times += sorted(now + rng.uniform(0, length, rng.poisson(length * (50 if burst else 12) / 60)))
        now, burst = now + length, not burst
    opening = (DAYS + 2) * DAY + 9 * HOUR
    return [
        ["received", "service_seconds"],
        *([stamp(opening + time, "milliseconds"), f"{rng.exponential(45):.1f}"] for time in times),
    ]


def main(folder: Path) -> None:
    for seed, make in enumerate((outages, requests, load, bursts)):
        with (folder / f"{make.__name__}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(make(np.random.default_rng(seed)))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
