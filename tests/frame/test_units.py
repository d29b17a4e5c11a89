import numpy as np
import pytest

from optimiser import InputError
from optimiser.durations import parse_duration
from optimiser.units import Dimension, format_quantity, parse_quantity

TIME, RATE, SHARE = Dimension.TIME, Dimension.RATE, Dimension.SHARE


@pytest.mark.parametrize(
    ("written", "dimension", "in_minutes"),
    [
        (3, TIME, 3),
        ("3", TIME, 3),
        ("90s", TIME, 1.5),
        ("2 Hours", TIME, 120),
        ("1 h 30 min", TIME, 90),
        ("6e7 µs", TIME, 1),
        ("1\xa0y", TIME, 525600),
        ("120/h", RATE, 2),
        ("100 per 30 min", RATE, 100 / 30),
        ("5 per second", RATE, 300),
        ("1 %", SHARE, 0.01),
    ],
)
def test_quantities(written, dimension, in_minutes):
    assert parse_quantity(written, dimension, "min") == pytest.approx(in_minutes)


@pytest.mark.parametrize(
    ("written", "dimension", "message"),
    [
        ("3 min", RATE, "a time. Write a rate"),
        ("3/min", TIME, "a rate. Write a time"),
        ("3 m", TIME, '"min" for minutes'),
        ("1,5/h", RATE, "ambiguous"),
        ("1 per 0 s", RATE, "cannot be read"),
        (float("nan"), TIME, "not a finite number"),
        (10**400, TIME, "not a finite number"),
        (True, TIME, "is true"),
    ],
)
def test_bad_quantities(written, dimension, message):
    with pytest.raises(InputError, match=message):
        parse_quantity(written, dimension)


@pytest.mark.parametrize(
    ("value", "dimension", "shown"),
    [(14400, TIME, "4 h"), (0.02, TIME, "20 ms"), (200 / 3600, RATE, "3.33/min"), (0.99973, SHARE, "99.973%")],
)
def test_values_for_people(value, dimension, shown):
    assert format_quantity(value, dimension) == shown


@pytest.mark.parametrize("scv", [0.07, 0.25, 0.4, 0.9, 1, 4.6, 500])
def test_phases_have_the_mean_and_scv_asked_for(scv):
    phases = parse_duration({"mean": "2 min", "scv": scv}).phases()
    first = np.linalg.solve(-phases.moves, np.ones(len(phases.start)))
    mean, second = phases.start @ first, 2 * phases.start @ np.linalg.solve(-phases.moves, first)
    assert (mean, second / mean**2 - 1) == pytest.approx((120, scv))
    assert phases.faithful


@pytest.mark.parametrize(
    "written",
    [
        "never",
        {"rate": "2/h"},
        {"mean": 3, "scv": 0},
        {"mean": 3, "scv": 7},
        {"weights": ["25%", "75%"], "rates": [1, "3/min"]},
        {"distribution": "weibull", "shape": 3, "scale": "1 h"},
        {"distribution": "Lognormal", "mean": 2, "scv": 0.5},
    ],
)
def test_a_duration_survives_being_written_in_another_unit(written):
    seconds = parse_duration(written)
    hours = parse_duration(seconds.to_data(1 / 3600), "h")
    assert hours.survival([0.001, 0.9]) == pytest.approx(seconds.survival([3.6, 3240]))
