"""The servers that real logs needed, beside what a fit advises; and what a fit to one half advises for the other.

Run `python -m benchmarks.hindsight CODE.csv CONV.csv FAULTS.json`, with the two Azure LLM inference traces of 2023
(Azure/AzurePublicDataset) and the InfiniteHBD fault trace (stepfun-ai/InfiniteHBD-Trace).
"""

import sys
import time
from typing import Any

from benchmarks.timing import heading, row
from optimiser import fit_arrivals, fit_outages, run


def servers(fields: dict[str, Any], target: str, **logs: Any) -> int:
    objective = {"minimise": "servers", "require": target}
    study = {"model": {"kind": "cluster", **fields}, "objective": objective, "vary": {"servers": "auto"}}
    return int(run(study, analyse=False, verify=False, **logs).choice["servers"])


def compare(name: str, kind: str, log: str, fields: dict[str, Any], target: str, **reading: Any) -> None:
    def fit(**window: Any) -> Any:
        if kind == "outages":
            return fit_outages(log, **reading, **window)
        return fit_arrivals(log, service_time=fields["service_time"], **reading, **window)

    def timed(work: Any) -> tuple[Any, str]:
        start = time.process_time()
        return work(), f"{time.process_time() - start:.1f} s"

    fit()  # compiles
    whole, fitting = timed(fit)
    advice, sizing = timed(lambda: servers(fields | whole.cluster, target))
    needed, replaying = timed(lambda: servers(fields, target, **{kind: log}, **reading))
    window = whole.log.window
    middle = window.clock.show((window.start + window.end) / 2)
    halves = [{"until": middle}, {"since": middle}]
    advised = [servers(fields | fit(**half).cluster, target) for half in halves]
    later, earlier = (servers(fields, target, **{kind: log}, **reading, **half) for half in reversed(halves))
    row(
        name,
        servers(fields | whole.model, target),
        f"{advice} ({fitting} + {sizing})",
        f"{needed} ({replaying})",
        f"{advised[0]} for {later}",
        f"{advised[1]} for {earlier}",
    )


if __name__ == "__main__":
    code, conv, faults = sys.argv[1:]
    heading(
        "log and target",
        "plain fit",
        "`fit`, then `run`",
        "`run` on the log",
        "first half, for the second",
        "second half, for the first",
    )
    compare("code, 1 s jobs, `wait_p95 <= 0.5 s`", "arrivals", code, {"service_time": 1}, "wait_p95 <= 0.5 s")
    compare("code, 10 s jobs, `wait_p95 <= 5 s`", "arrivals", code, {"service_time": 10}, "wait_p95 <= 5 s")
    compare("conv, 10 s jobs, `wait_p95 <= 5 s`", "arrivals", conv, {"service_time": 10}, "wait_p95 <= 5 s")
    load = {"arrival_rate": 320, "service_time": 1}
    compare(
        "GPU faults, 320/s of 1 s, `wait_p99 <= 1 s`",
        "outages",
        faults,
        load,
        "wait_p99 <= 1 s",
        log_unit="d",
        fleet_size=400,
    )
