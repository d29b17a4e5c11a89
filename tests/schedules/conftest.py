import pytest

import optimiser
from tests.schedules.days import MODEL


@pytest.fixture
def judge(write):
    def judged(text, metrics=(), model=(), **options):
        source = {"time_unit": "h", "model": MODEL | dict(model)}
        return optimiser.evaluate_schedule(source, write("given.csv", text), metrics, **options)

    return judged


@pytest.fixture
def plan(write):
    return lambda study, text, **options: optimiser.run(study, profile=write("day.csv", text), analyse=False, **options)
