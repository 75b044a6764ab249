import signal

import pytest

from fastdemog._store import chunks, disk, run_file
from tests.execution.toy import local_cluster


@pytest.fixture(scope="module")
def client():
    """Two worker processes on loopback."""
    distributed = pytest.importorskip("distributed")
    with local_cluster(2) as processes, distributed.Client(processes, set_as_default=False) as client:
        yield client


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell starts background jobs with Ctrl-C ignored, and child processes would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.h5"


@pytest.fixture
def small_chunks(monkeypatch):
    """Many chunks in a small result."""
    monkeypatch.setattr(chunks, "CHUNK_VALUES", 37)


@pytest.fixture
def eager_commits(monkeypatch):
    monkeypatch.setattr(run_file, "COMMIT_SECONDS", 0)


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """Syncing matters only when the power fails, and on a busy disk it would be most of the time of these tests."""
    monkeypatch.setattr(disk, "sync", lambda file: None)
    monkeypatch.setattr(disk, "sync_folder", lambda path: None)
