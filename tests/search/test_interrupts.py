"""Wherever Ctrl-C lands during a search, the answer is the best found so far."""

import importlib
import signal
import sys
import time
from typing import Annotated

import pytest
from pydantic import PlainSerializer, TypeAdapter

from optimiser import optimise
from tests.search.problems import crews


@pytest.fixture(autouse=True)
def usual_handler():
    """A background job starts by ignoring Ctrl-C."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, inherited) is signal.default_int_handler


def press(receiver=None):
    signal.raise_signal(signal.SIGINT)


def search_that_runs(action):
    """The answer of a search that calls `action` once it has a feasible choice, and then waits for Ctrl-C."""

    def progress(session):
        if session.best:
            action()
            for _ in range(6000):
                time.sleep(0.01)
            pytest.fail("Ctrl-C was lost")

    return optimise(crews(), progress=progress, analyse=False)


def in_a_serialiser():
    TypeAdapter(Annotated[int, PlainSerializer(press)]).dump_python(1)


def in_a_finaliser():
    type("Litter", (), {"__del__": press})()


@pytest.mark.parametrize("action", [press, in_a_serialiser, in_a_finaliser])
def test_the_search_ends_with_its_best(action):
    result = search_that_runs(action)
    assert (result.status, result.warnings[0].code) == ("best_found", "search.interrupted")


def test_an_import_is_finished_first(write, tmp_path, monkeypatch):
    write("slow_library.py", "import signal\nsignal.raise_signal(signal.SIGINT)\nIS_WHOLE = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert search_that_runs(lambda: importlib.import_module("slow_library")).interrupted
    assert sys.modules.pop("slow_library").IS_WHOLE


def test_a_programs_own_handler_is_left_in_place():
    seen = set()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    optimise(crews(), progress=lambda session: seen.add(signal.getsignal(signal.SIGINT)), trials=2, analyse=False)
    assert seen == {signal.signal(signal.SIGINT, signal.default_int_handler)} == {signal.SIG_IGN}
