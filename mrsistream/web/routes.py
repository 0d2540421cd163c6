"""What the monitor answers. docs/reference/monitor.md lists the routes."""

import asyncio
from collections.abc import Callable
from functools import partial
from importlib.metadata import distribution
from pathlib import Path
from typing import TypeVar

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from mrsistream.jobs.grid_preview import Reconstruction
from mrsistream.stream.zeromq.publisher import SCHEMA_VERSION, verdict_fields
from mrsistream.web import archive, tasks
from mrsistream.web.board import Board
from mrsistream.web.follower import Follower
from mrsistream.web.worker import Worker, WorkFailed

T = TypeVar("T")
_STATIC = Path(__file__).with_name("static")
# Windows takes these from its registry, where a script is often text/plain, which a browser will not run.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_SCANS_AT_ONCE, _TRANSIENTS_AT_ONCE = 20, 512  # so that no answer holds the interpreter for long
_OVERVIEW_REST_S, _MAP_REST_S, _FIT_REST_S = 0.25, 0.5, 1.0


class Routes:
    def __init__(
        self, board: Board, store: Path, target_snr: float | None, fit: bool, grids: Reconstruction
    ) -> None:
        self._board, self._store = board, store
        # A process each, so that neither a report nor a new basis set freezes the running spectrum.
        self._archive_worker = Worker()
        self._overviews = Follower(partial(tasks.overview, target_snr=target_snr), _OVERVIEW_REST_S)
        self._fits = Follower(tasks.ratios, _FIT_REST_S) if fit else None
        maps = partial(tasks.grid_preview, reconstruction=grids)
        self._maps = Follower(maps, _MAP_REST_S, self._overviews.worker)
        self._downloads: dict[str, tuple[Callable[[Path], bytes], str]] = {
            "report.html": (tasks.report, "text/html"),
            "average.nii.gz": (tasks.average, "application/gzip"),
            "image.nii.gz": (partial(tasks.image, reconstruction=grids), "application/gzip"),
        }
        self._files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _MEDIA_TYPES}
        script = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
        self._files["plotly.min.js"] = Path(str(script))
        self.app = Starlette(
            routes=[
                Route("/", self._file),
                Route("/static/{file}", self._file),
                Route("/api/live", self._live),
                Route("/api/live/{scan}", self._transients),
                Route("/api/fit/{scan}", self._fit),
                Route("/api/scans", self._earlier),
                Route("/page/ready", self._ready),
                Route("/page/overview/{scan}", self._overview),
                Route("/page/map/{scan}", self._map),
                Route("/page/voxel/{scan}/{x:int}/{y:int}/{z:int}", self._voxel),
                Route("/scans/{scan}/{file}", self._download),
            ],
            exception_handlers={WorkFailed: lambda _, error: PlainTextResponse(str(error), 422)},
        )

    def close(self) -> None:
        for follower in filter(None, (self._overviews, self._fits)):
            follower.worker.close()
        self._archive_worker.close()

    async def _file(self, request: Request) -> Response:
        if not (path := self._files.get(request.path_params.get("file", "index.html"))):
            raise HTTPException(404)
        return FileResponse(path, media_type=_MEDIA_TYPES[path.suffix])

    async def _live(self, _: Request) -> Response:
        return JSONResponse(self._board.fields() | {"fit": self._fits is not None})

    async def _transients(self, request: Request) -> Response:
        if not (scan := self._board.scans.get(request.path_params["scan"])):
            raise HTTPException(404, "No such scan is live")
        transients = [
            verdict_fields(verdict) for verdict in scan.verdicts[_skip(request) :][:_TRANSIENTS_AT_ONCE]
        ]
        return JSONResponse({"schema_version": SCHEMA_VERSION, "transients": transients})

    def _earlier(self, request: Request) -> Response:
        paths = archive.stored_paths(self._store)
        scans = [archive.describe(path) for path in paths[_skip(request) :][:_SCANS_AT_ONCE]]
        return JSONResponse({"schema_version": SCHEMA_VERSION, "total": len(paths), "scans": scans})

    async def _ready(self, _: Request) -> Response:
        """The worker takes seconds to start, which the first spectrum should not wait for."""
        await self._overviews.worker.run(tasks.load)
        return JSONResponse({})

    async def _overview(self, request: Request) -> Response:
        return await self._answer(request, self._overviews)

    async def _fit(self, request: Request) -> Response:
        if self._fits is None:
            raise HTTPException(404, "The server was started without --fit")
        return await self._answer(request, self._fits)

    async def _map(self, request: Request) -> Response:
        return JSONResponse((await self._work_out(request, self._maps)).fields)

    async def _voxel(self, request: Request) -> Response:
        """From the map that was made last, so that a click does not wait for the next."""
        scan = self._board.scans.get(request.path_params["scan"])
        preview = (scan and self._maps.held(scan)) or await self._work_out(request, self._maps)
        voxel = tuple(request.path_params[axis] for axis in "xyz")
        if any(at >= size for at, size in zip(voxel, preview.spectra.shape[:3], strict=True)):
            raise HTTPException(404, "No such voxel")
        spectrum = preview.spectra[voxel].tolist()
        return JSONResponse({"voxel": voxel, "ppm": preview.ppm.round(4).tolist(), "spectrum": spectrum})

    async def _answer(self, request: Request, follower: Follower[bytes]) -> Response:
        return Response(await self._work_out(request, follower), media_type="application/json")

    async def _work_out(self, request: Request, follower: Follower[T]) -> T:
        if not (scan := self._board.scans.get(request.path_params["scan"])):
            return await self._archive_worker.run(follower.job, await self._stored(request))
        if (grid := scan.opened.header.grid is not None) != (follower.job is self._maps.job):
            raise HTTPException(422, "A grid has no single spectrum" if grid else "A single voxel has no map")
        return await follower.latest(scan)

    async def _download(self, request: Request) -> Response:
        if (file := request.path_params["file"]) not in self._downloads:
            raise HTTPException(404)
        (job, media_type), path = self._downloads[file], await self._stored(request)
        name = "".join(c if c.isascii() and (c.isalnum() or c == "-") else "_" for c in path.stem)
        headers = {"content-disposition": f'attachment; filename="{name}_{file}"'}
        return Response(await self._archive_worker.run(job, path), headers=headers, media_type=media_type)

    async def _stored(self, request: Request) -> Path:
        if not (path := await asyncio.to_thread(archive.find, self._store, request.path_params["scan"])):
            raise HTTPException(404, "No such scan is in the store")
        return path


def _skip(request: Request) -> int:
    skip = request.query_params.get("skip", "0")
    if not (skip.isdecimal() and len(skip) < 10):
        raise HTTPException(400, "skip: expected a whole number from 0")
    return int(skip)
