"""What the server refuses, and how its worker is stopped."""

import os
import queue
import signal
import socket
import tempfile
import time
from contextlib import closing

from optimiser.cli.commands import serve
from optimiser.web import worker
from optimiser.web.store import MOST_KEPT, Store
from tests.conftest import ROOT


def test_only_the_page_itself_is_answered(server):
    assert server.ask("/api/start", Host=f"localhost:{server.port}")[0] == 200
    assert server.ask("/api/start", Origin=server.address.rstrip("/"))[0] == 200
    for headers in (
        {"Host": f"site.example:{server.port}"},
        {"Origin": "http://site.example"},
        {"Origin": f"http://127.0.0.1:{server.port + 1}"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        assert server.ask("/api/start", **headers)[0] == 403


def test_a_request_past_a_limit_is_refused_before_it_is_read(server):
    for path, mebibytes in (("/api/uploads?name=a.csv", 100), ("/api/answer", 1)):
        status, reply = server.ask(path, b"", **{"Content-Length": str(mebibytes * 2**20 + 1)})
        assert (status, reply["error"]) == (413, f"This is past the page's limit of {mebibytes} MiB.")
    assert server.ask("/api/answer", b"", **{"Transfer-Encoding": "chunked"})[0] == 411


def test_the_browser_cannot_name_a_file_a_store_or_a_server(server):
    model = ROOT / "models" / "worker-pool.toml"
    key = server.ask("/api/uploads?name=mine.toml", f"model = '{model}'".encode())[1]["upload"]
    assert "mine.toml: model is in another file" in server.ask(f"/api/uploads/{key}/study")[1]["error"]

    draft = server.ask("/api/studies/your-study")[1]["draft"]
    named = draft | {"settings": {"model": str(model)}}
    assert "worker-pool" not in server.ask("/api/study-file", {"draft": named})[1]["text"]
    for setting in ("storage", "scheduler", "jobs"):
        refused = server.ask("/api/answer", {"draft": draft | {"settings": {"search": {setting: "2"}}}})[1]
        assert f"search.{setting} is not a known key" in refused["error"]

    log = {"kind": "arrivals", "upload": str(ROOT / "examples" / "load.csv")}
    assert "no longer here" in server.ask("/api/log", {"draft": draft, "log": log})[1]["error"]
    log |= server.ask("/api/uploads?name=a.csv", b"time\n1\n")[1] | {"flags": {"prometheus": server.address}}
    assert "not a way to read" in server.ask("/api/log", {"draft": draft, "log": log})[1]["error"]
    assert server.ask("/api/studies/..")[0] == 400
    assert server.ask("/static/..")[0] == 404


def test_an_upload_stays_in_its_own_folder_and_old_ones_go():
    with closing(Store("Gone.")) as store:
        paths = [store.reserve(name)[1] for name in ("../../a.csv", "-", "..", "C:\\b.csv", "nul.csv", "é" * 300)]
        assert [path.name for path in paths] == ["_.._a.csv", "file", "file", "C__b.csv", "_nul.csv", "é" * 60]
        assert len({path.parent.parent for path in paths}) == 1
        for _ in range(MOST_KEPT - len(paths) + 1):
            store.reserve("a.csv")
        assert [path.parent.exists() for path in paths[:2]] == [False, True]


def test_serve_explains_a_missing_extra_a_busy_port_and_a_bad_study(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in cli("serve", "--no-browser", "--port", taken.getsockname()[1]).err
    assert cli("serve", "--no-browser", "absent.toml").status == 2
    monkeypatch.setattr(serve, "find_spec", lambda name: None)
    assert 'pip install ".[web]"' in cli("serve").err


def spin(send):
    send({"process": os.getpid()})
    while True:
        time.sleep(0.01)


def spin_deafly(send):
    """As compiled code does."""
    signal.signal(signal.SIGINT, lambda number, frame: None)
    spin(send)


def test_a_job_is_stopped_and_its_process_is_replaced_only_if_it_will_not_stop(monkeypatch):
    events = queue.Queue()

    def stop(task, own):
        own.submit(job := worker.Job(task, events.put))
        process = events.get(timeout=60)["process"]
        job.cancelled.set()
        assert events.get(timeout=60) is None
        return process

    with closing(worker.Worker()) as own:
        first = stop(spin, own)
        with monkeypatch.context() as patched:
            patched.setattr(worker, "MOST_SECONDS", 0.3)
            own.submit(worker.Job(spin, events.put))
            assert "passed the page's limit" in list(iter(lambda: events.get(timeout=60), None))[-1]["error"]
        monkeypatch.setattr(worker, "_GRACE_SECONDS", 0.1)
        assert stop(spin_deafly, own) == first
        assert stop(spin, own) != first


def spin_deafly_in_a_temporary_folder(send):
    with tempfile.TemporaryDirectory() as folder:
        send({"folder": folder})
        spin_deafly(send)


def test_a_job_that_is_killed_leaves_no_temporary_file():
    events = queue.Queue()
    with closing(worker.Worker()) as own:
        own.submit(worker.Job(spin_deafly_in_a_temporary_folder, events.put))
        folder = events.get(timeout=60)["folder"]
        assert os.path.isdir(folder)
    assert not os.path.exists(folder)
