"""The service behind nginx, under a path prefix."""

import shutil

import httpx
import pytest
from helpers import FIXTURES
from nginx import ROUTES, proxy
from processes import free_port
from service import TOKEN, running

import sweep

pytestmark = pytest.mark.slow

V1 = FIXTURES / "v1" / "service"
[STORE] = (V1 / "cubes").iterdir()
PREFIX = "/user/me%40lab/sweep"
LOCATION = "/user/me@lab/sweep/"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its public name is only ever sent as a header. It starts with one job that is done."""
    data, port = shutil.copytree(V1, tmp_path_factory.mktemp("proxy") / "data"), free_port()
    flags = ("--port", 0, "--data", data, "--public-url", f"http://Lab.example:{port}{PREFIX}/")
    with running("serve", *flags, cwd=data.parent, token=TOKEN) as server:
        server.port, server.outside = port, f"http://127.0.0.1:{port}{PREFIX}"
        yield server


@pytest.mark.parametrize("route", ROUTES)
def test_its_own_page_gets_through_and_no_other_site(server, route, tmp_path):
    host = f"lab.example:{server.port}"
    own = {"Host": host, "Origin": f"http://{host}", "Authorization": f"Bearer {TOKEN}"}
    with (
        proxy(tmp_path, server.port, LOCATION, server.url, route),
        httpx.Client(base_url=server.outside, headers=own, trust_env=False) as client,
    ):
        assert "<title>sweep" in client.get("/").text
        assert client.get("/static/main.js").is_success
        assert client.get("/openapi.json").json()["servers"] == [{"url": f"http://{host}{PREFIX}"}]
        assert client.post(f"/api/jobs/{STORE.stem}/cancel").status_code == 409
        assert "[axes" in client.get(f"/api/jobs/{STORE.stem}/download/toml").text
        moved = client.get("/api/jobs/?a=1").next_request
        assert moved.url == f"{server.outside}/api/jobs?a=1"

        assert client.get("/api/jobs", headers={"Authorization": ""}).status_code == 401
        others = ("http://other.example", "http://lab.example", f"https://{host}", "null")
        for headers in (
            *({"Origin": origin} for origin in others),
            {"Origin": "http://other.example", "Host": "other.example"},
            {"Origin": "http://other.example", "X-Forwarded-Host": "other.example"},
            {"Sec-Fetch-Site": "same-site"},
        ):
            refused = client.post(f"/api/jobs/{STORE.stem}/cancel", headers=headers)
            assert refused.status_code == 403, headers
            assert "--public-url" in refused.json()["detail"]


def test_it_still_answers_directly_and_the_bare_prefix_gains_its_slash(server):
    assert server.get("/api/jobs", headers={"Origin": server.url}).is_success
    assert server.get("/", headers={"Host": "other.example"}).status_code == 403
    assert server.get(PREFIX).next_request.url == f"{server.url}{PREFIX}/"


@pytest.mark.parametrize(
    ("text", "url"),
    [
        ("HTTPS://Lab.example:443/Sweep//", "https://lab.example/Sweep"),
        ("http://[::1]:8080", "http://[::1]:8080"),
        ("http://bücher.example:443/", "http://xn--bcher-kva.example:443"),
    ],
)
def test_the_address_is_spelt_as_a_browser_would(text, url):
    from sweep._service.public_url import PublicUrl

    assert PublicUrl.read(text).url == url


@pytest.mark.parametrize(
    "text",
    ["", "*", "/sweep", "lab:80", "http://*.lab", "http://a:b@lab", "http://lab:x", "http://a/#1"],
)
def test_anything_but_one_address_is_refused(text, tmp_path, monkeypatch):
    from sweep._cli.service import serve

    monkeypatch.delattr("socket.create_server")
    with pytest.raises(sweep.InputError, match="--public-url"):
        serve(data=tmp_path / "data", public_url=text)
