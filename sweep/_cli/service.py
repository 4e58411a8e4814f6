"""`sweep serve` and `sweep view`."""

import sys
import tempfile
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli import options
from sweep._errors import InputError, needs_extra
from sweep._service.public_url import PublicUrl

_LOOPBACK = "127.0.0.1"
_MAX_POINTS, _MAX_SECONDS, _MAX_QUEUE = 10**7, 6 * 3600, 100
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]
Public = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Behind a proxy: the page's address, as browsers see it."),
]


def serve(
    host: Annotated[str, typer.Option(help="Any but loopback needs a token.")] = _LOOPBACK,
    port: Port = 8765,
    data: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the queue and the cubes are kept.")
    ] = Path("sweep-data"),
    token: Annotated[
        str | None, typer.Option(envvar="SWEEP_TOKEN", help="The word that clients must send.")
    ] = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    max_points: Annotated[
        int, typer.Option(min=1, help="The most points in a job, counting each start.")
    ] = _MAX_POINTS,
    max_seconds: Annotated[
        int, typer.Option(min=1, help="The longest that a job may run.")
    ] = _MAX_SECONDS,
    max_queue: Annotated[
        int, typer.Option(min=1, help="The most jobs that are queued or running.")
    ] = _MAX_QUEUE,
    public_url: Public = None,
    device: Annotated[str, typer.Option(metavar="auto|cpu|gpu", help="Where jobs run.")] = "auto",
) -> None:
    """Run jobs for a lab, through an HTTP API and a page with a map to explore."""
    with needs_extra("service", "sweep serve"):
        from sweep._service import app, jobs, server
    from sweep._schedule import cluster_file
    from sweep._schedule.options import Options
    from sweep._service.settings import Settings

    # Refused now, and not by every job later.
    Options(client=scheduler, cluster=cluster, device=device)
    if cluster is not None:
        cluster_file.read(cluster)
    data = data.expanduser().resolve()
    public = None if public_url is None else PublicUrl.read(public_url)
    settings = Settings(
        data, host, token, max_points, max_seconds, max_queue, scheduler, cluster, public, device
    )
    listener, url = server.listen(settings, port)
    service = app.create_app(queue := jobs.Jobs(settings))
    _announce(url, public, token)
    print(f"Jobs are kept in {data}. Stop with Ctrl-C.", flush=True)
    server.run(service, listener, queue.expect_close)


def view(
    cube: options.Cube,
    port: Port = 0,
    model: Annotated[
        str | None, typer.Option(help="For trajectories: the Python model that made the cube.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    public_url: Public = None,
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
    public = None if public_url is None else PublicUrl.read(public_url)
    data = open_cube(cube)
    if model is not None:
        from sweep._api.provenance import model_of

        model_of(data, model)
    with tempfile.TemporaryDirectory(prefix="sweep-") as folder, suppress(KeyboardInterrupt):
        settings = Settings(
            Path(folder), _LOOPBACK, None, _MAX_POINTS, _MAX_SECONDS, _MAX_QUEUE, public=public
        )
        listener, url = server.listen(settings, port)
        queue = jobs.Jobs(settings)
        id = queue.show(
            str(place_at(cube)), job_of(data.attrs), data.attrs["model"], data.regime.size
        )
        _announce(url, public, None, f"/#{id}")
        print("Stop with Ctrl-C. Sweeps made on the page are not kept: download them.", flush=True)
        if browser:  # in a thread, since a text browser would keep the server from starting
            threading.Thread(target=webbrowser.open, args=[f"{url}/#{id}"], daemon=True).start()
        server.run(app.create_app(queue, model), listener, queue.expect_close)


def _announce(url: str, public: PublicUrl | None, token: str | None, page: str = "") -> None:
    from sweep._cube.web import is_loopback

    print(f"Serving at {url}{page}", flush=True)
    if public is None:
        return
    print(f"Through the proxy: {public.url}{page or '/'}", flush=True)
    if token is None and not is_loopback(public.name):
        print(
            "Warning: there is no token, so whoever the proxy lets in can read, run and delete "
            "jobs. Make sure that it asks for a login.",
            file=sys.stderr,
        )
