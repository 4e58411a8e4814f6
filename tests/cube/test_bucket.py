"""Cubes in S3, against moto on loopback behind a front that can give S3's rarer answers."""

import io
import os
import threading
from types import SimpleNamespace

import pytest
import xarray as xr
from helpers import FIXTURES
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

import sweep
from sweep._cube.places import place_at

DONE = FIXTURES / "v1" / "done.zarr"
FILES = {p.relative_to(DONE).as_posix(): p.read_bytes() for p in DONE.rglob("*") if p.is_file()}
FEW = {key: FILES[key] for key in ("zarr.json", "tiles/0", "regime/c/0")}


@pytest.fixture(scope="module")
def server():
    moto, answers = DomainDispatcherApplication(create_backend_app), []

    def front(environ, respond):
        if answers and environ["REQUEST_METHOD"] == answers[0][0]:
            _, status, body = answers.pop(0)
            environ["wsgi.input"].read(int(environ["CONTENT_LENGTH"]))
            respond(status, [("Content-Length", str(len(body)))])
            return io.BytesIO(body.encode())
        return moto(environ, respond)

    site = make_server("127.0.0.1", 0, front, threaded=True)
    threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{site.server_port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }.items():
            patch.setenv(name, value)
        import s3fs

        files = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
        files.mkdir("cubes")
        yield SimpleNamespace(files=files, answers=answers)
    site.shutdown()


@pytest.fixture
def s3(server):
    yield server
    server.answers.clear()


def error(code):
    return f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"


@pytest.mark.parametrize("name", ["run[1]", "run?", "r*"])
def test_clearing_a_cube_spares_those_that_its_name_matches_as_a_pattern(s3, name):
    for folder in ("run1", name):
        s3.files.pipe_file(f"cubes/{folder}.zarr/zarr.json", FEW["zarr.json"])
        s3.files.pipe_file(f"cubes/{folder}.zarr/tiles/0", FEW["tiles/0"])
    place_at(f"s3://cubes/{name}.zarr").clear()
    assert len(s3.files.find("cubes/run1.zarr")) == 2
    assert not s3.files.find(f"cubes/{name}.zarr")


def test_a_replaced_cube_is_read_afresh(s3):
    (place := place_at(url := "s3://cubes/out.zarr")).put(FILES)
    assert "K" in sweep.open(url).coords
    cube = sweep.run("additional_food", {"k": [1], "A0": [0.5]}, store=url, overwrite=True)
    assert set(cube.coords) == set(sweep.open(url).coords) == {"k", "A0", "state"}
    place.delete("period/c/0/0")
    with pytest.raises(OSError, match="period/c/0/0 is missing"):
        cube.period.compute()


def test_a_cube_is_read_under_an_awkward_name(s3):
    place_at(url := "s3://cubes/a[1]*?::#.zarr").put(FILES)
    xr.testing.assert_identical(sweep.open(url).regime.compute(), sweep.open(DONE).regime.compute())


def test_a_failed_delete_is_an_error_and_leaves_the_root(s3):
    (place := place_at("s3://cubes/kept.zarr")).put(FEW)
    refusal = "<Error><Key>kept.zarr/tiles/0</Key><Code>AccessDenied</Code></Error>"
    s3.answers.append(("POST", "200 OK", f"<DeleteResult>{refusal}</DeleteResult>"))
    with pytest.raises(OSError, match=r"tiles/0 was not deleted \(AccessDenied\)"):
        place.clear()
    assert len(s3.files.find("cubes/kept.zarr")) == len(FEW)


@pytest.mark.parametrize(
    ("status", "body", "rival"),
    [
        ("412 Precondition Failed", "", b"first"),
        ("412 Precondition Failed", error("PreconditionFailed"), b"first"),
        ("409 Conflict", error("ConditionalRequestConflict"), b"first"),
        ("409 Conflict", error("ConditionalRequestConflict"), None),
    ],
)
def test_a_race_to_create_leaves_one_root(s3, status, body, rival):
    place = place_at("s3://cubes/race.zarr")
    place.put({"zarr.json": rival}) if rival else place.delete("zarr.json")
    s3.answers.append(("PUT", status, body))
    place.create({"zarr.json": b"second"})
    assert place.get("zarr.json") == (rival or b"second")


def test_a_refusal_to_create_is_not_taken_for_a_race(s3):
    s3.answers.append(("PUT", "403 Forbidden", error("AccessDenied")))
    with pytest.raises(OSError, match="credentials"):
        place_at("s3://cubes/refused.zarr").create(FEW)
