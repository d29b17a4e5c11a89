"""Time and peak memory of `optimiser fit` on made-up logs, beside pandas merely loading the same file.

Run `python -m benchmarks.logs [ROWS...]`. Each figure is a whole process, start-up included.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

MACHINES = 1000
PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1], parse_dates=sys.argv[2:])"


def periods(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Up periods and repairs in hours, with the parameters that Palmer and Mitrani fitted."""
    rng, shape = np.random.default_rng(0), (MACHINES, rows // MACHINES)
    up = rng.exponential(1 / rng.choice([0.1663, 0.0091], shape, p=[0.7246, 0.2754]))
    return up, rng.exponential(1 / rng.choice([25.0043, 1.6346], shape, p=[0.9303, 0.0697]))


def stamps(hours: np.ndarray) -> list[str]:
    return np.datetime_as_string((1.6e9 + 3600 * hours.ravel()).astype("datetime64[s]"), timezone="UTC").tolist()


def outages(rows: int) -> Iterator[tuple[str, str, str]]:
    up, down = periods(rows)
    ends = np.cumsum(up + down, axis=1)
    hosts = (f"host-{row // up.shape[1]}" for row in range(rows))
    return zip(hosts, stamps(ends - down), stamps(ends), strict=True)


def start_and_end(rows: int) -> Iterator[str]:
    yield "host,start,end"
    yield from map(",".join, outages(rows))


def events(rows: int) -> Iterator[str]:
    yield "host,time,event"
    yield from (f"{host},{start},down\n{host},{end},up" for host, start, end in outages(rows))


def time_between_events(rows: int) -> Iterator[str]:
    yield "Outage Duration (h),Time Between Events (h)"
    up, down = periods(rows)
    yield from (f"{a:.5f},{a + b:.5f}" for a, b in zip(down.flat, up.flat, strict=True))


def requests(rows: int) -> Iterator[str]:
    yield "time,service_ms"
    rng = np.random.default_rng(0)
    times = stamps(np.cumsum(rng.exponential(1 / 3600, rows)))
    yield from (f"{time},{work:.1f}" for time, work in zip(times, rng.exponential(200, rows), strict=True))


LAYOUTS: dict[Callable[[int], Iterator[str]], tuple[str, list[str]]] = {
    start_and_end: ("outages", ["start", "end"]),
    events: ("outages", ["time"]),
    time_between_events: ("outages", []),
    requests: ("arrivals", ["time"]),
}


def measure(*words: str) -> tuple[float, float]:
    """Seconds, and the peak resident memory in MB as Linux reports it."""
    begun = time.perf_counter()
    with subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(words)} failed.")
    return time.perf_counter() - begun, usage.ru_maxrss / 1024


def main(sizes: list[int]) -> None:
    print("| log | outages or requests | file (MB) | fit (s) | memory (MB) | pandas load (s) | ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for rows in sizes:
            for layout, (command, dates) in LAYOUTS.items():
                with path.open("w", encoding="utf-8") as file:
                    file.writelines(f"{line}\n" for line in layout(rows))
                seconds, memory = measure("-m", "optimiser", "fit", command, str(path), "--json")
                peer, _ = measure("-c", PANDAS, str(path), *dates)
                name, size = layout.__name__.replace("_", " "), path.stat().st_size / 2**20
                cells = f"{size:.0f} | {seconds:.1f} | {memory:.0f} | {peer:.1f} | {seconds / peer:.1f}"
                print(f"| {name} | {rows:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [140_000, 1_400_000])
