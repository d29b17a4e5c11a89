"""The processor time that the page's warm worker takes to reach each stage of an answer."""

import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.timing import heading, row
from optimiser.studies import ready
from optimiser.web.answers import answer
from optimiser.web.drafts import read_draft, study_text

STUDIES = ("call-centre", "cluster-size", "latency-target", "server-mix")
STAGES = ("summary", "chart", "report")


def stages(study: str, saved: Path) -> dict[str, float]:
    start, reached = time.process_time(), {}

    def note(event: dict[str, object]) -> None:
        for stage in event:
            reached.setdefault(stage, time.process_time() - start)

    answer(note, study=study, saved=saved, profile=None, reading={})
    return reached


if __name__ == "__main__":
    heading("study", "decision", "chart", "whole report")
    with tempfile.TemporaryDirectory() as folder:
        for name in STUDIES:
            study = study_text(read_draft(ready.ROOT / "studies" / f"{name}.toml", follow=False))
            runs = [stages(study, Path(folder, "result.json")) for _ in range(3)]
            medians = (statistics.median(run[stage] for run in runs) for stage in STAGES)
            row(name, *(f"{seconds:.2f} s" for seconds in medians))
