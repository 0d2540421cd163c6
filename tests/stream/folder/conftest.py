import pytest

from mrsistream.stream.folder import watcher as watch
from tests.stream.folder.site import Site


@pytest.fixture
def site(tmp_path, serving, monkeypatch):
    monkeypatch.setattr(watch, "POLL_S", 0.01)
    monkeypatch.setattr(watch, "SETTLE_S", 0.03)
    with serving() as endpoint:
        yield Site(tmp_path, endpoint)
