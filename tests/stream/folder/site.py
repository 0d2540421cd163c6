"""A watched folder, and the store that it feeds."""

import threading
import time
from contextlib import contextmanager
from dataclasses import replace

from mrsistream.io.open_scan import open_scan
from mrsistream.stream.folder.watcher import Watcher


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def unset(scan):
    """Its transients without their settings: a series that is sent file by file has the constant ones too."""
    return [replace(one, settings={}) for one in scan.transients]


class Site:
    """An export folder, and the store beside it."""

    def __init__(self, root, endpoint):
        self.store, self.folder, self.state = root, root / "DOE_JANE", root / "state"
        self.endpoint, self.lines, self.steps = endpoint, [], 0
        self.folder.mkdir()

    @contextmanager
    def watching(self, folder=None, **options):
        stop, watcher = threading.Event(), Watcher(folder or self.folder, self.state, **options)
        step = watcher._step

        def counted():
            self.steps += 1
            return step()

        watcher._step = counted
        arguments = (self.endpoint, self.lines.append, stop.is_set)
        thread = threading.Thread(target=watcher.run, args=arguments)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def rest(self):
        """Give the watcher every chance to take what it should not."""
        target = self.steps + 12
        until(lambda: self.steps >= target)

    def scans(self, count):
        until(lambda: len(list(self.store.glob("*.h5"))) >= count)
        self.rest()
        found = sorted(map(open_scan, self.store.glob("*.h5")), key=lambda scan: len(scan.transients))
        assert len(found) == count
        return found
