"""Media types, on a machine whose own table of them is wrong, as a Windows registry can be."""

import asyncio
import mimetypes
import re

import httpx
from helpers import FIXTURES

from sweep._service.app import create_app
from sweep._service.jobs import Jobs
from sweep._service.settings import Settings

TYPES = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}


def test_types_are_not_taken_from_the_machine(monkeypatch, tmp_path):
    mimetypes.init()
    for ending in (*TYPES, "html", "csv"):
        monkeypatch.setitem(mimetypes.types_map, f".{ending}", "text/plain")
    assert mimetypes.guess_type("main.js")[0] == "text/plain"
    jobs = Jobs(Settings(tmp_path, "127.0.0.1", None, 1, 1, 1))
    [store] = (FIXTURES / "v1" / "service" / "cubes").iterdir()
    id = jobs.show(str(store), {}, "additional_food", 6)
    app = create_app(jobs)
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")

    async def type_of(path):
        return (await client.get(path)).raise_for_status().headers["content-type"].split(";")[0]

    async def look():
        async with app.router.lifespan_context(app), client:
            linked = re.findall(r'"(static/\w+\.(\w+))"', (await client.get("/")).text)
            assert {ending: await type_of(path) for path, ending in linked} == TYPES
            assert await type_of("/") == "text/html"
            assert await type_of(f"/api/jobs/{id}/download/csv") == "text/csv"
            assert (await client.get("/static/..%2Fapp.py")).status_code == 404

    asyncio.run(look())
