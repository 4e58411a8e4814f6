"""The routes."""

import asyncio
import errno
import os
import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.security import HTTPBearer
from pydantic import BaseModel
from starlette.background import BackgroundTask

from sweep._cube import claiming
from sweep._cube.places import place_at
from sweep._cube.web import NO_CUBE, is_key
from sweep._errors import InputError
from sweep._service import admission
from sweep._service.guard import Guard
from sweep._service.job_text import as_toml
from sweep._service.jobs import Jobs, Status
from sweep._service.naming import file_name
from sweep._service.plane import plane_of
from sweep._service.prefix import Prefix
from sweep._service.settings import (
    CHECK_SECONDS,
    CURVES_SECONDS,
    DOWNLOAD_SECONDS,
    POINT_SECONDS,
    Refused,
)
from sweep._service.worker import Failure, Worker

_STATIC = Path(__file__).with_name("static")
# Never guessed: Python would ask the Windows registry, where a script may be text/plain.
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".csv": "text/csv",
    ".nc": "application/x-netcdf",
    ".parquet": "application/vnd.apache.parquet",
}
_PAGE_ONLY = "For the page only; may change between releases"
Index = Annotated[list[int], Query(default_factory=list, description="One for each axis.")]


class Problem(BaseModel):
    detail: str


def create_app(jobs: Jobs, viewed_model: str | None = None) -> FastAPI:
    """`viewed_model` is the Python model of a cube that `jobs` shows, never a request's."""
    checker, follower, writer, tracer = workers = [Worker() for _ in range(4)]
    public = jobs.settings.public

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        jobs.start()
        yield
        jobs.close()
        for each in workers:
            each.close()

    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(
        title="sweep",
        version=version("odesweep"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        servers=[{"url": public.url}] if public else None,
    )
    api = APIRouter(
        prefix="/api",
        responses={"4XX": {"model": Problem, "description": "Refused. `detail` says why."}},
        dependencies=[Depends(HTTPBearer(auto_error=False))],  # for the document; Guard checks it
    )
    _add_jobs(api, jobs, checker)
    _add_cubes(api, jobs, writer)
    _add_explorer(api, jobs, follower, tracer, viewed_model)
    _add_form(api, jobs, checker)
    app.include_router(api)
    _add_page(app)
    for kind in (Refused, InputError, Failure, RequestValidationError):
        app.add_exception_handler(kind, _refusal)
    app.add_middleware(Guard, settings=jobs.settings)
    app.add_middleware(Prefix, prefix=public.prefix if public else "")  # before Guard sees a path
    return app


async def _refusal(_: Request, error: Exception) -> Response:
    message, status = str(error), getattr(error, "status", 422)
    if isinstance(error, RequestValidationError):
        problem = error.errors()[0]
        message = f"Cannot use {problem['loc'][1]}. {problem['msg']}."
    elif isinstance(error, Failure):
        message = f"The server could not finish this request. {error}"
    return JSONResponse({"detail": message}, status, {NO_CUBE: "1"} if status == 404 else None)


def _add_page(app: FastAPI) -> None:
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}

    @app.api_route("/static/{name}", methods=["GET", "HEAD"], include_in_schema=False)
    def static(name: str) -> Response:
        if (path := files.get(name)) is None:
            raise Refused(404, "The page has no such file. Reload it.")
        return FileResponse(path, media_type=_TYPES[path.suffix])

    @app.get("/", include_in_schema=False)
    def page() -> Response:
        return static("index.html")


async def _json_body(request: Request) -> bytes:
    if request.headers.get("content-type", "").split(";")[0].strip() != "application/json":
        raise Refused(415, "Send the job with Content-Type: application/json.")
    return await request.body()


def _add_jobs(api: APIRouter, jobs: Jobs, checker: Worker) -> None:
    known_models: list[dict[str, Any]] = []
    body = {"required": True, "content": {"application/json": {"schema": admission.schema()}}}

    @api.get("/models")
    async def list_models() -> list[dict[str, Any]]:
        """The bundled models, each with its defaults and, where there is one, an example job."""
        if not known_models:
            known_models[:] = await checker.ask("models", seconds=POINT_SECONDS)
        return known_models

    @api.post("/jobs", status_code=201, openapi_extra={"requestBody": body})
    async def submit_job(request: Request) -> Status:
        """Queue a job, in the shape of a job file. `model` is a bundled name or equations."""
        content, most = await _json_body(request), jobs.settings.max_points

        def admitted() -> Any:
            admission.admit(data := admission.parse(content), most)
            jobs.require_room()
            return data

        data = await asyncio.to_thread(admitted)
        checked = await checker.ask("check", data, most, seconds=CHECK_SECONDS)
        return await asyncio.to_thread(jobs.submit, *checked)

    @api.get("/jobs")
    def list_jobs() -> list[Status]:
        """Every job, the newest first."""
        return jobs.statuses()

    @api.get("/jobs/{id}")
    def get_job(id: str) -> Status:
        return jobs.status(id)

    @api.post("/jobs/{id}/cancel")
    def cancel_job(id: str) -> Status:
        """Stop a job. Its finished tiles are kept."""
        return jobs.cancel(id)

    @api.post("/jobs/{id}/resume")
    def resume_job(id: str) -> Status:
        """Queue a cancelled or failed job again. Only its missing tiles are computed."""
        return jobs.resume(id)

    @api.delete("/jobs/{id}", status_code=204)
    def delete_job(id: str) -> None:
        """Stop a job, and delete it with its cube."""
        jobs.delete(id)


def _store(jobs: Jobs, id: str) -> str:
    if claiming.attrs_at(place_at(store := jobs.store(id))) is None:
        raise Refused(404, f"The job has no cube yet. Its state is {jobs.status(id).state}.")
    return store


def _add_cubes(api: APIRouter, jobs: Jobs, writer: Worker) -> None:
    @api.get("/jobs/{id}/cube")
    def list_cube_files(id: str) -> list[str]:
        """The files of the job's zarr store. `sweep.open` takes this address."""
        root = Path(_store(jobs, id))
        return sorted(
            (Path(folder) / name).relative_to(root).as_posix()
            for folder, _, names in os.walk(root)
            for name in names
            if not name.startswith(".")
        )

    @api.get("/jobs/{id}/cube/{key:path}", response_class=Response)
    def get_cube_file(id: str, key: str) -> Response:
        """One file of the store. A chunk that is pending is a 404."""
        place = place_at(_store(jobs, id))
        try:
            content = place.get(key) if is_key(key) else None
        except OSError as error:
            if error.errno != errno.ENAMETOOLONG:
                raise
            content = None
        if content is None:
            return JSONResponse({"detail": "The cube has no such file."}, 404)
        return Response(content, media_type="application/octet-stream")

    @api.get("/jobs/{id}/download/{format}", response_class=Response)
    async def download(id: str, format: Literal["png", "csv", "nc", "parquet", "toml"]) -> Response:
        """The picture, the data or the job file."""
        status = await asyncio.to_thread(jobs.status, id)
        name = file_name(status.model, status.region, status.id, format)
        if format == "toml":
            text = as_toml(await asyncio.to_thread(jobs.job, id))
            saved = {"Content-Disposition": f'attachment; filename="{name}"'}
            return Response(text, headers=saved, media_type="application/toml")
        store = await asyncio.to_thread(_store, jobs, id)
        path = Path(tempfile.mkdtemp(prefix="sweep-")) / name
        tidy = BackgroundTask(shutil.rmtree, path.parent, ignore_errors=True)
        try:
            await writer.ask("write", store, path, seconds=DOWNLOAD_SECONDS)
        except BaseException:
            await tidy()
            raise
        return FileResponse(
            path, media_type=_TYPES[path.suffix], filename=path.name, background=tidy
        )


def _add_explorer(
    api: APIRouter, jobs: Jobs, follower: Worker, tracer: Worker, viewed_model: str | None
) -> None:
    @api.get("/jobs/{id}/explorer/map", tags=[_PAGE_ONLY])
    def get_map(id: str, index: Index, panel: str = "regime") -> Response:
        plane, job = plane_of(_store(jobs, id), panel, index), jobs.job(id)
        plane |= {"job": None if job.get("points") else job, "viewed": jobs.is_viewed(id)}
        return JSONResponse(plane)

    @api.get("/jobs/{id}/explorer/verdict", tags=[_PAGE_ONLY])
    async def get_verdict(id: str, index: Index) -> dict[str, str]:
        store = await asyncio.to_thread(_store, jobs, id)
        model = viewed_model if jobs.is_viewed(id) else None
        return await follower.ask("verdict", store, index, model, seconds=POINT_SECONDS)

    @api.get("/jobs/{id}/explorer/trajectory", tags=[_PAGE_ONLY])
    async def get_trajectory(id: str, index: Index) -> Response:
        store = await asyncio.to_thread(_store, jobs, id)
        model = viewed_model if jobs.is_viewed(id) else None
        path = await follower.ask("trajectory", store, index, model, seconds=POINT_SECONDS)
        return JSONResponse(path)

    @api.get("/jobs/{id}/explorer/curves", tags=[_PAGE_ONLY])
    async def get_curves(id: str, index: Index) -> Response:
        store = await asyncio.to_thread(_store, jobs, id)
        model = viewed_model if jobs.is_viewed(id) else None
        return JSONResponse(await tracer.ask("curves", store, index, model, seconds=CURVES_SECONDS))


def _add_form(api: APIRouter, jobs: Jobs, checker: Worker) -> None:
    @api.post("/explorer/model", tags=[_PAGE_ONLY])
    async def read_model(request: Request) -> dict[str, Any]:
        """The states and parameters of a job's model, for the form."""
        data = await asyncio.to_thread(admission.parse, await _json_body(request))
        return await checker.ask("model", data, jobs.settings.max_points, seconds=CHECK_SECONDS)
