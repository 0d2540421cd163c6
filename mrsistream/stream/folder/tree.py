"""Finds new and changed files under a folder by polling, as network shares give no events."""

# Paths are plain strings here: pathlib is slow over tens of thousands of files.
# ruff: noqa: PTH112, PTH113, PTH114, PTH116, PTH118, PTH120, PTH208

import heapq
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

_TEMPORARY_ENDINGS = (".tmp", ".part", ".partial", ".filepart", ".crdownload")
_BUSY_S = 30.0  # a folder that changed this recently is listed at every poll: its time stamp may be coarse
_SWEEP_SLICE_S = 0.005
_SWEEP_EVERY_S = 1.0


class Stamp(NamedTuple):
    size: int
    modified_ns: int


def is_ignored(name: str) -> bool:
    return name.startswith(".") or name.lower().endswith(_TEMPORARY_ENDINGS)


def stamp_of(path: str | Path) -> Stamp | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return Stamp(status.st_size, status.st_mtime_ns)


@dataclass
class _Listing:
    stamp: Stamp | None = None
    busy_until: float = 0.0
    names: set[str] = field(default_factory=set)
    files: dict[str, Stamp] = field(default_factory=dict)


class Tree:
    """A poll costs a `stat` for each folder, and a listing of those that changed.

    A sweep over every file, a few milliseconds at each poll, finds what that misses: files rewritten in
    place, and new files on a share whose folders keep their time stamps.
    """

    def __init__(self, root: Path, excluded: Path) -> None:
        self._root, self._excluded = str(root), str(excluded)
        self._folders: dict[str, _Listing] = {}
        self._news: dict[str, Stamp] = {}
        self._sweep: Iterator[bool] = iter(())
        self._sweep_due = time.monotonic() + _SWEEP_EVERY_S
        self._first = True

    @property
    def reachable(self) -> bool:
        return self._root in self._folders

    def poll(self) -> dict[str, Stamp]:
        """The files that are new or changed since the last poll. The first gives all."""
        now = time.monotonic()
        if not self.reachable:
            self._list(self._root)
        for folder, listing in list(self._folders.items()):
            if now < listing.busy_until or stamp_of(folder) != listing.stamp:
                self._list(folder)
        until = time.monotonic() + _SWEEP_SLICE_S
        while time.monotonic() < until:
            if not next(self._sweep, False):
                if now < self._sweep_due:
                    break
                self._sweep, self._sweep_due = self._everything(), now + _SWEEP_EVERY_S
        news, self._news, self._first = self._news, {}, False
        return news

    def forget(self, path: str) -> None:
        """Report this file again if it comes back, even unchanged."""
        folder, name = os.path.split(path)
        if listing := self._folders.get(folder):
            listing.files.pop(name, None)
            listing.names.discard(name)
            listing.stamp = None

    def beside(self, path: str) -> dict[str, Stamp]:
        """The files in the same folder."""
        folder = os.path.dirname(path)
        files = self._folders.get(folder, _Listing()).files
        return {os.path.join(folder, name): stamp for name, stamp in files.items()}

    def newest(self, count: int) -> list[str]:
        files = (file for folder in self._folders for file in self.beside(os.path.join(folder, "")).items())
        return [path for path, _ in heapq.nlargest(count, files, key=lambda file: file[1].modified_ns)]

    def _everything(self) -> Iterator[bool]:
        for folder, listing in list(self._folders.items()):
            self._list(folder)
            yield True
            for name in list(listing.names):
                self._look(folder, listing, name)
                yield True

    def _list(self, folder: str) -> None:
        stamp = stamp_of(folder)  # before the listing, so that a change in between shows at the next poll
        try:
            names = set(os.listdir(folder))
        except OSError:
            self._folders.pop(folder, None)
            return
        if ".journal" in names and folder != self._root:  # a store
            names = set()
        listing = self._folders.setdefault(folder, _Listing())
        if not self._first and (stamp != listing.stamp or names != listing.names):
            listing.busy_until = time.monotonic() + _BUSY_S
        for name in listing.names - names:
            listing.files.pop(name, None)
        added = names - listing.names
        listing.stamp, listing.names = stamp, names
        for name in added:
            self._look(folder, listing, name)

    def _look(self, folder: str, listing: _Listing, name: str) -> None:
        path = os.path.join(folder, name)
        if is_ignored(name) or path == self._excluded:
            return
        if os.path.isfile(path):
            if (stamp := stamp_of(path)) and stamp != listing.files.get(name):
                listing.files[name] = self._news[path] = stamp
        elif path not in self._folders and os.path.isdir(path) and not os.path.islink(path):
            self._list(path)
