"""A real server with its monitor and publisher on: the wait for a result, the rate, and the memory.

The store is made in the working folder, as the system's temporary folder may be in memory, where a sync
costs nothing. A bare append and sync of the same bytes, in the same run, shows the disk's share.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import psutil
import zmq

from benchmarks.synthetic import Recipe, synthesise
from mrsistream import Sender
from mrsistream.model.scan import Scan

_INTERVAL_S = 0.025  # between transients, where the wait is measured
_PAGE_ROUTES, _PAGE_INTERVAL_S = ("api/live", "page/overview"), 0.2
_MOST_WAIT_MS, _LEAST_RATE, _MOST_GROWTH = 25, 200, 0.05


@dataclass(frozen=True)
class Rig:
    sender: Sender
    results: zmq.Socket
    server: psutil.Process
    scan: Scan

    def waits_ms(self, count: int) -> list[float]:
        """For each transient of one scan, from the call of `send` to its verdict at a subscriber."""
        waits = []
        self.sender.start(self.scan.header)
        for index, transient in enumerate(islice(cycle(self.scan.transients), count)):
            sent = time.perf_counter()
            self.sender.send(transient)
            self._await("transient", index)
            waits.append(1000 * (time.perf_counter() - sent))
            time.sleep(max(0, sent + _INTERVAL_S - time.perf_counter()))
        self._end()
        return waits

    def rush_s(self, count: int) -> tuple[float, float]:
        """One scan sent without pause: the time to its last verdict, and to its file."""
        start = time.perf_counter()
        self.sender.start(self.scan.header)
        for transient in islice(cycle(self.scan.transients), count):
            self.sender.send(transient)
        self._await("transient", count - 1)
        judged = time.perf_counter()
        self._end()
        return judged - start, time.perf_counter() - start

    def _end(self) -> None:
        self.sender.end()
        self._await("stored")

    def _await(self, kind: str, index: int | None = None) -> None:
        while (message := self.results.recv_json())["type"] != kind or message.get("index") != index:
            pass


@contextmanager
def _rig(store: Path, scan: Scan) -> Iterator[Rig]:
    free = "tcp://127.0.0.1:0"
    command = ["serve", "--store", store, "--listen", free, "--publish", free, "--http", "0"]
    stop = threading.Event()
    with subprocess.Popen([sys.executable, "-m", "mrsistream", *command], stdout=subprocess.PIPE) as server:
        try:
            lines = [server.stdout.readline().decode() for _ in range(3)]
            endpoint, published, url = (re.search(r"\w+://\S+", line)[0] for line in lines)
            threading.Thread(target=server.stdout.read, daemon=True).start()
            with (
                ThreadPoolExecutor() as pool,
                Sender(endpoint) as sender,
                zmq.Context.instance().socket(zmq.SUB) as results,
            ):
                results.rcvtimeo, results.rcvhwm = 60_000, 0
                results.subscribe(b"")
                results.connect(published)
                time.sleep(0.5)  # a subscriber hears nothing until it has joined
                pages = [pool.submit(_poll_like_a_page, url, route, stop) for route in _PAGE_ROUTES]
                try:
                    yield Rig(sender, results, psutil.Process(server.pid), scan)
                finally:
                    stop.set()
                if not all(page.result() for page in pages):
                    sys.exit("The monitor gave the page nothing to draw")
        finally:
            server.terminate()


def _poll_like_a_page(url: str, route: str, stop: threading.Event) -> int:
    """Ask for `route` of the newest scan again and again, and return the number of answers."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    answers = 0
    while not stop.wait(_PAGE_INTERVAL_S):
        with opener.open(f"{url}api/live", timeout=60) as response:
            scans = json.load(response)["scans"]
        try:
            if scans:
                with opener.open(f"{url}{route}/{scans[-1]['scan']}", timeout=60) as response:
                    answers += bool(response.read())
        except urllib.error.HTTPError as error:
            if error.code not in (404, 409):  # the scan has just ended, or just begun
                raise
    return answers


def _bare_syncs_ms(path: Path, content: bytes) -> list[float]:
    times = []
    with path.open("wb", buffering=0) as file:
        for _ in range(200):
            start = time.perf_counter()
            file.write(content)
            os.fsync(file.fileno())
            times.append(1000 * (time.perf_counter() - start))
    return times


def _spread(times_ms: list[float]) -> str:
    median, high, most = np.percentile(times_ms, [50, 99, 100])
    return f"median {median:.1f} ms, 99th percentile {high:.1f} ms, longest {most:.1f} ms"


def _show(name: str, figure: str, met: bool | None = None) -> None:
    print(f"{name:<44}{figure}{ {None: '', True: '  met', False: '  MISSED'}[met] }", flush=True)


def main() -> None:
    sys.setswitchinterval(0.0005)  # or the page's threads, in this process, would add to the waits measured
    at_start = psutil.cpu_times()
    scan = synthesise(Recipe(coils=32, water=5.0, faults={20: "lipid", 41: "broad"}), seed=0).scan
    print(f"32 coils x 2048 points; {psutil.cpu_count()} cores, {psutil.cpu_percent(1):.0f}% busy beforehand")
    print(f"targets: 99th percentile under {_MOST_WAIT_MS} ms, {_LEAST_RATE} a second, flat memory")
    with tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as folder, _rig(Path(folder), scan) as rig:
        content = scan.transients[0].samples.tobytes()
        _show("bare append and sync", _spread(_bare_syncs_ms(Path(folder) / "bare", content)))
        for scans, count in ((10, 64), (1, 640)):
            waits = [wait for _ in range(scans) for wait in rig.waits_ms(count)]
            met = bool(np.percentile(waits, 99) < _MOST_WAIT_MS)
            _show(f"send to result, {scans} x {count} transients", _spread(waits), met)

        before = rig.server.cpu_times()
        judged_s, stored_s = rig.rush_s(1000)
        cpu_s = sum(rig.server.cpu_times()[:2]) - sum(before[:2])
        _show("rate, one scan of 1000", f"{1000 / judged_s:.0f} a second", 1000 / judged_s >= _LEAST_RATE)
        _show(
            "  with finishing and storing it", f"{1000 / stored_s:.0f} a second; {cpu_s:.1f} s of server CPU"
        )

    with tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as folder, _rig(Path(folder), scan) as rig:
        rows = [(*rig.rush_s(64), rig.server.memory_info().rss / 2**20) for _ in range(50)]
        judged_s, stored_s, memory_mib = np.transpose(rows)
        rate = 64 / judged_s.mean()
        _show("rate, 50 scans of 64", f"{rate:.0f} a second", rate >= _LEAST_RATE)
        _show("  with finishing and storing each", f"{64 / stored_s.mean():.0f} a second")
        tens = np.median(memory_mib.reshape(5, 10), axis=1)
        figure = ", ".join(f"{size:.0f}" for size in tens) + " MiB"
        _show("memory, median of each 10 of those scans", figure, tens[-1] < tens[1] * (1 + _MOST_GROWTH))

    spent = type(at_start)(*np.subtract(psutil.cpu_times(), at_start))
    stolen = getattr(spent, "steal", 0) / (sum(spent) - spent.idle)
    _show("processor time taken by a virtual host", f"{stolen:.0%} of what was wanted")


if __name__ == "__main__":
    main()
