"""A Dask cluster on loopback that is of another release, or is lost."""

import shutil
import time

import pytest

import optimiser
from optimiser import InputError, run
from optimiser.search.engines import search
from optimiser.search.session import Session
from tests.search.problems import crews
from tests.search.test_resuming import STUDY, free_port

dask_workers = pytest.importorskip("optimiser.search.dask_workers", reason="the dask extra is not installed")
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class LocalDask:
    def __init__(self, spawn):
        port, self.spawn = free_port(), spawn
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = spawn("--port", port, *LOCAL, module="distributed.cli.dask_scheduler")
        assert any("Scheduler at" in line for line in self.scheduler.stderr)

    def add_worker(self):
        worker = self.spawn(self.address, "--nthreads", 1, "--no-nanny", *LOCAL, module="distributed.cli.dask_worker")
        assert any("Registered to" in line for line in worker.stderr)
        return worker

    def search(self, midway=None, **options):
        """`midway` is called once, when there is a best so far."""
        due = [midway] if midway else []

        def progress(session):
            if session.best and due:
                due.pop()()

        return run(STUDY, scheduler=self.address, progress=progress, analyse=False, **options)


def assert_stopped(result, cause):
    assert (result.status, result.proof, result.interrupted) == ("best_found", "", True)
    assert cause in result.warnings[0]


def test_workers_of_another_release_or_none_at_all_and_then_no_scheduler(spawn, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_workers, "REPLACEMENT_SECONDS", 0)
    cluster = LocalDask(spawn)
    with pytest.raises(InputError, match="has had no workers"):
        cluster.search(time_limit=0.2)
    assert_stopped(cluster.search(cluster.add_worker().kill), "lost its last worker")

    ours = cluster.add_worker()
    package = tmp_path / "optimiser"  # a worker finds the one in its own folder first
    late = []

    def swap():
        package.mkdir()
        (package / "__init__.py").touch()
        (package / "version.py").write_text('__version__ = "0.9.0"')
        late.append(cluster.add_worker())
        ours.kill()

    monkeypatch.setattr(dask_workers, "REPLACEMENT_SECONDS", 60)
    assert_stopped(cluster.search(swap), "joined later has release 0.9.0")
    with pytest.raises(InputError, match=f"has release 0.9.0 of optimiser, and this is {optimiser.__version__}"):
        cluster.search()

    late[0].kill()
    shutil.rmtree(package)
    cluster.add_worker()
    monkeypatch.setattr(dask_workers, "CONNECT_SECONDS", 3)
    assert_stopped(cluster.search(cluster.scheduler.kill), "stopped answering")
    monkeypatch.setattr(dask_workers, "CONNECT_SECONDS", 0.2)
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        cluster.search()


@pytest.mark.parametrize("address", ["127.0.0.1", "tcp://127.0.0.1:port", "tpc://127.0.0.1:1", "tcp:/127.0.0.1:1"])
def test_a_malformed_address_is_called_that(address):
    with pytest.raises(InputError, match="not an address"):
        run(STUDY, scheduler=address)


def test_the_time_limit_ends_a_wait_for_workers_and_keeps_what_they_solved():
    class Stalling:
        count = 2

        def solve(self, objective, choices, deadline):
            yield objective(servers=12, repair_crews=4)
            while time.monotonic() < deadline + 30:
                yield None
            pytest.fail("the search waited past its time limit")

    session = Session(crews(), seconds=0.05, workers=Stalling())
    assert "time limit" in search(session).warnings[0]
    assert session.best.choice == {"servers": 12, "repair_crews": 4}
