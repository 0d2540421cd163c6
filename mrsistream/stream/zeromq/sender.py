"""Send a scan to `mrsistream serve`. Quick to import, for a site's own export code."""

import uuid
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

from mrsistream.model.errors import InputError, check_type
from mrsistream.model.finding import Finding
from mrsistream.model.scan import ScanHeader, Transient
from mrsistream.stream import DEFAULT_ENDPOINT, wire
from mrsistream.stream.zeromq.delivery import TIMEOUT_S, Delivery


class Sender:
    """Sends scans, one after another. Each call returns once the server has the message on disk.

        with Sender("tcp://127.0.0.1:5770") as sender:
            sender.start(header)
            for samples in readouts:
                sender.send(Transient(samples))
            sender.end()

    A call retries for `timeout_s` and then raises DeliveryError; it may be repeated with the same
    argument. A message that the server will never take raises InputError. `key` is a client's file from
    `mrsistream keys`, for a server that has keys.
    """

    def __init__(
        self, endpoint: str = DEFAULT_ENDPOINT, *, timeout_s: float = TIMEOUT_S, key: str | Path | None = None
    ) -> None:
        self._delivery = Delivery(endpoint, timeout_s, key)
        self._scan: str | None = None
        self._count = 0

    def start(
        self, header: ScanHeader, warnings: Sequence[str | Finding] = (), scan_id: str | None = None
    ) -> None:
        """Begin a scan. `warnings`, each a sentence or a `Finding`, are stored with it.

        With a `scan_id` of your own, a scan can be sent again from its start, as after a crash: the server
        ignores what it already has.
        """
        self._check_not_closed()
        check_type("start", header, ScanHeader, "ScanHeader(f0_mhz=..., dwell_s=..., points=...)")
        if isinstance(warnings, str):
            raise InputError("warnings: expected a list of texts; for an id, write scan_id=...")
        self._scan = None
        scan = uuid.uuid4().hex if scan_id is None else scan_id
        told = wire.start_warnings(map(_encodable, warnings))
        start = wire.Start.parse({"scan": scan, "header": header, "warnings": told}, "")
        try:
            self._delivery.deliver(start)
        except wire.Refusal as refusal:
            if refusal.code != "version":
                raise
            # A server of version 1 knows only sentences.
            self._delivery.deliver(start.model_copy(update={"warnings": tuple(map(str, told))}))
        self._scan, self._count = scan, 0

    def send(self, transient: Transient) -> None:
        """Send the next transient. References and noise are best sent first."""
        check_type("send", transient, Transient, "Transient(samples)")
        self._delivery.deliver(wire.Numbered(self._open_scan(), self._count, transient))
        self._count += 1

    def end(self) -> str:
        """End the scan, and return the name of its file in the store, which then exists."""
        reply = self._delivery.deliver(wire.End(scan=self._open_scan(), count=self._count))
        self._scan = None
        return reply.file or ""

    def close(self) -> None:
        """Disconnect. The server keeps a scan that was not ended, as incomplete."""
        self._delivery.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_not_closed(self) -> None:
        if self._delivery.closed:
            raise InputError("this Sender is closed; make a new one")

    def _open_scan(self) -> str:
        self._check_not_closed()
        if self._scan is None:
            raise InputError("no scan is open: call start first")
        return self._scan


def _encodable(warning: str | Finding) -> str | Finding:
    """A warning may quote any file name."""
    if isinstance(warning, Finding):
        return replace(
            warning, message=str(_encodable(warning.message)), advice=str(_encodable(warning.advice))
        )
    return warning.encode(errors="replace").decode()
