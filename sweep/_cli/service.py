"""`sweep serve` and `sweep view`."""

import tempfile
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli import options
from sweep._errors import InputError, needs_extra

_LOOPBACK = "127.0.0.1"
_MAX_POINTS, _MAX_SECONDS, _MAX_QUEUE = 10**7, 6 * 3600, 100
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]


def serve(
    host: Annotated[str, typer.Option(help="Any but loopback needs a token.")] = _LOOPBACK,
    port: Port = 8765,
    data: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the queue and the cubes are kept.")
    ] = Path("sweep-data"),
    token: Annotated[
        str | None, typer.Option(envvar="SWEEP_TOKEN", help="The word that clients must send.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use a running dask scheduler.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="FILE", help="Start dask workers as batch jobs.")
    ] = None,
    max_points: Annotated[
        int, typer.Option(min=1, help="The most points in a job, counting each start.")
    ] = _MAX_POINTS,
    max_seconds: Annotated[
        int, typer.Option(min=1, help="The longest that a job may run.")
    ] = _MAX_SECONDS,
    max_queue: Annotated[
        int, typer.Option(min=1, help="The most jobs that are queued or running.")
    ] = _MAX_QUEUE,
) -> None:
    """Run jobs for a lab, through an HTTP API and a page with a map to explore."""
    with needs_extra("service", "sweep serve"):
        from sweep._service import app, jobs, server
    from sweep._schedule import cluster_file
    from sweep._schedule.options import Options
    from sweep._service.settings import Settings

    # Refused now, and not by every job later.
    Options(client=scheduler, cluster=cluster)
    if cluster is not None:
        cluster_file.read(cluster)
    data = data.expanduser().resolve()
    settings = Settings(data, host, token, max_points, max_seconds, max_queue, scheduler, cluster)
    listener, url = server.listen(settings, port)
    service = app.create_app(jobs.Jobs(settings))
    print(f"Serving at {url}\nJobs are kept in {data}. Stop with Ctrl-C.", flush=True)
    server.run(service, listener)


def view(
    cube: options.Cube,
    port: Port = 0,
    model: Annotated[
        str | None, typer.Option(help="For trajectories: the Python model that made the cube.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Explore a cube in the browser. The cube is never changed."""
    with needs_extra("service", "sweep view"):
        from sweep._service import app, jobs, server
    from sweep._cube.places import place_at
    from sweep._cube.reading import open_cube
    from sweep._cube.schema import job_of
    from sweep._service.settings import Settings

    if cube.lower().startswith(("http://", "https://")):
        raise InputError("A cube on a server is explored on that server's own page. Open that.")
    data = open_cube(cube)
    if model is not None:
        from sweep._api.provenance import model_of

        model_of(data, model)
    with tempfile.TemporaryDirectory(prefix="sweep-") as folder, suppress(KeyboardInterrupt):
        settings = Settings(Path(folder), _LOOPBACK, None, _MAX_POINTS, _MAX_SECONDS, _MAX_QUEUE)
        listener, url = server.listen(settings, port)
        queue = jobs.Jobs(settings)
        id = queue.show(
            str(place_at(cube)), job_of(data.attrs), data.attrs["model"], data.regime.size
        )
        print(f"Serving at {url}/#{id}")
        print("Stop with Ctrl-C. Sweeps made on the page are not kept: download them.", flush=True)
        if browser:  # in a thread, since a text browser would keep the server from starting
            threading.Thread(target=webbrowser.open, args=[f"{url}/#{id}"], daemon=True).start()
        server.run(app.create_app(queue, model), listener)


COMMANDS = (serve, view)
