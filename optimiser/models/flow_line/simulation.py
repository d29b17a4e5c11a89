"""The `simulation` method: the line on the one simulator."""

from functools import partial

from optimiser.models.flow_line import findings
from optimiser.models.flow_line.line import Line
from optimiser.models.kit import Evaluation, Request
from optimiser.models.simulation_kit import Measures, Ratios, Records, simulate_layout


def simulation(line: Line, request: Request) -> Evaluation:
    measures = Measures(line.layout, *line.unknown(request.metrics), of_parts=partial(_of_stations, line))
    found = simulate_layout(measures, request, headline=("throughput", "mean_jobs"))[0]
    return findings.with_findings(line, found) if request.details else found


def _of_stations(line: Line, totals: Records) -> Ratios:
    time, found = totals["time"], Ratios()
    for index, station in enumerate(line.stations):
        gauges, machine_time = totals["groups"][..., index], station.machines * time
        held = {"working": gauges["busy"], "blocked": gauges["blocked"], "down": gauges["stalled"]}
        starved = machine_time - sum(held.values())
        shares = held | {"starved": starved * (starved > 1e-9 * machine_time)}
        found |= {f"stations.{index + 1}.{name}": (total, machine_time) for name, total in shares.items()}
        found[f"stations.{index + 1}.mean_queue"] = gauges["waiting"], time
    # The work done at the slowest station measures the output with less noise than a count of parts does, and with no
    # rounding to whole parts, which every replication of a line without chance would share.
    slowest = min(range(len(line.stations)), key=lambda index: line.stations[index].capacity)
    return found | {
        "throughput": (totals["groups"]["busy"][..., slowest] / line.stations[slowest].service_time.mean, time)
    }
