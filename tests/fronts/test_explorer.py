"""The page, in headless Chromium."""

import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, require
from nginx import proxy
from playwright.sync_api import expect, sync_playwright
from processes import free_port
from service import TOKEN, job, running, serving

import sweep

pytestmark = pytest.mark.slow

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
QUIET += " --disable-component-update --disable-sync"
MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=180_000)


@pytest.fixture(scope="module")
def browser():
    require("chromium")
    with sync_playwright() as playwright:
        path = shutil.which("chromium")
        yield playwright.chromium.launch(executable_path=path, args=QUIET.split())


@pytest.fixture
def page(browser):
    """Fails the test on a script error, or on a request for anything but the server."""
    page, faults = browser.new_page(viewport={"width": 1440, "height": 860}), []
    page.set_default_timeout(180_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda it: "://127.0.0.1:" in it.url or faults.append(it.url))
    yield page
    page.close()
    assert not faults


def spot(page, across, up):
    """The screen position that lies these shares of the way along the map's axes."""
    box = page.locator("#map").bounding_box()
    return box["x"] + 66 + across * (box["width"] - 80), box["y"] + 8 + (1 - up) * (
        box["height"] - 50
    )


def colour(page, across, up):
    script = """([x, y]) => {
        const map = document.getElementById("map"), box = map.getBoundingClientRect();
        return new Promise(done => requestAnimationFrame(() => requestAnimationFrame(() =>
            done([...map.getContext("2d").getImageData(x - box.x, y - box.y, 1, 1).data]))));
    }"""
    return "#" + bytes(page.evaluate(script, spot(page, across, up))[:3]).hex()


def saved_by(page, name):
    with page.expect_download() as saved:
        page.get_by_role("button", name=name).click()
    return saved.value


def download(page, name):
    return saved_by(page, name).path()


def test_a_refined_job_shows_a_coarse_picture_first_and_then_what_was_inferred(page, tmp_path):
    with serving(tmp_path / "data") as server:
        page.goto(server.url)
        page.locator("#model").select_option("additional_food")
        page.get_by_label("Refine").check()
        for side in ("across", "up"):
            page.locator(f"#{side} [name=num]").fill("260")
        page.get_by_role("button", name="Run sweep").click()
        expect(page.locator("#state")).to_have_text("done, 67,600 of 67,600 points")

        long = server.submit(job(3000) | {"refine": True, "solver": {"rtol": 1e-10}})
        page.goto(f"{server.url}/#{long}")
        expect(page.locator("#legend")).to_contain_text("a first coarse picture")
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#state")).to_contain_text("cancelled")
        expect(page.locator("#legend")).to_contain_text("limit cycle")
        expect(page.locator("#legend")).not_to_contain_text("pending")
        page.screenshot(path=tmp_path / "coarse.png")
        large, small = server.get("/api/jobs").json()
        assert large["progress"] < 1
        server.delete(f"/api/jobs/{long}")
        (store,) = (tmp_path / "data" / "cubes").iterdir()

        page.goto(f"{server.url}/#{small['id']}")
        expect(page.locator("#message")).to_contain_text("inferred from their neighbours")
        assert sweep.open(store).inferred[201, 161]
        shares = 201.5 / 260, 161.5 / 260
        assert colour(page, *shares) == "#e69f00"
        page.mouse.click(*spot(page, *shares))
        expect(page.locator("#readout")).to_contain_text("limit cycle (inferred)")
        expect(page.locator("#verdict")).to_contain_text("inferred. Computed now")
        expect(page.locator("#portrait")).to_be_visible()
        plain = page.locator("#map").screenshot()
        page.get_by_label("Fade inferred points").check()
        assert colour(page, *shares) and page.locator("#map").screenshot() != plain
        page.screenshot(path=tmp_path / "inferred.png")
        assert tomllib.loads(download(page, "Job file").read_text())["refine"] is True


def test_submit_watch_click_and_zoom(page, tmp_path):
    with serving(tmp_path / "data", token=TOKEN) as server:
        page.goto(server.url)
        page.get_by_label("This server needs its token").fill(TOKEN)
        page.keyboard.press("Enter")
        page.locator("#model").select_option("additional_food")
        page.locator("#across [name=num]").fill("60")
        page.locator("#up [name=num]").fill("50")
        page.get_by_role("button", name="Run sweep").click()
        expect(page.locator("#state")).to_have_text("done, 3,000 of 3,000 points")
        first = page.url.split("#")[1]
        cube = sweep.open(tmp_path / "data" / "cubes" / f"{first}.zarr").compute()

        for code, shade in ((0, "#56b4e9"), (1, "#e69f00")):
            cells = np.argwhere(cube.regime.values == code)
            i, j = cells[len(cells) // 2]
            shares = (i + 0.5) / 60, (j + 0.5) / 50
            assert colour(page, *shares) == shade
        point = cube.isel(k=i, A0=j)
        where = f"k = {float(point.k):.6g}, A0 = {float(point.A0):.6g}: limit cycle"
        page.mouse.click(*spot(page, *shares))
        expect(page.locator("#where")).to_have_text(where)
        expect(page.locator("#verdict")).to_contain_text(f"period {float(point.period):.6g}")
        expect(page.locator("#portrait")).to_be_visible()
        page.screenshot(path=tmp_path / "point.png")

        page.locator("#panel").select_option("period")
        expect(page.locator("#legend")).to_contain_text("no cycle")
        page.mouse.move(*spot(page, *shares))
        expect(page.locator("#readout")).to_have_text(f"{where}, period {float(point.period):.5g}")
        page.locator("#panel").select_option(label="mean density of y")
        density = float(point.state_mean.sel(state="y"))
        expect(page.locator("#readout")).to_have_text(f"{where}, mean density of y {density:.5g}")
        page.screenshot(path=tmp_path / "density.png")

        assert download(page, "Picture").read_bytes().startswith(b"\x89PNG")
        table = pd.read_csv(download(page, "Data"))
        np.testing.assert_allclose(table.period, cube.period.values.ravel())
        assert tomllib.loads(download(page, "Job file").read_text())["axes"]["k"]["num"] == 60

        page.mouse.move(*spot(page, 10.5 / 60, 20.5 / 50))
        page.mouse.down()
        page.mouse.move(*spot(page, 30.5 / 60, 40.5 / 50), steps=3)
        page.mouse.up()
        expect(page).not_to_have_url(re.compile(first))
        zoomed = server.wait(page.url.split("#")[1])
        expect(page.locator("#state")).to_have_text("done, 3,000 of 3,000 points")
        finer = sweep.open(server.cube(zoomed["id"]), token=TOKEN)
        np.testing.assert_allclose(finer.k, np.linspace(*cube.k.values[[10, 30]], 60))
        np.testing.assert_allclose(finer.A0, np.linspace(*cube.A0.values[[20, 40]], 50))
        page.screenshot(path=tmp_path / "zoom.png")
        links = page.locator("#jobs a").all_inner_texts()
        assert "k 2.03 to 6.1," in links[0] and "k 0 to 12," in links[1]
        name = saved_by(page, "Job file").suggested_filename
        assert re.fullmatch(rf"additional_food_k_2.03_to_6.1_A0_[\w.]+_{zoomed['id']}.toml", name)


def test_typed_equations_are_sent_and_names_stay_text(page, tmp_path):
    with serving(tmp_path / "data") as server:
        table = {"equations": {"x": "-x"}, "initial": {"x": 1}, "name": MARKUP}
        id = server.submit({"model": table})
        server.post(f"/api/jobs/{id}/cancel")
        page.goto(f"{server.url}/#{id}")
        expect(page.locator("#title")).to_have_text(MARKUP)
        expect(page.locator("#jobs")).to_contain_text(MARKUP)

        page.locator("#model").select_option(label="Type equations")
        page.locator("#equations").fill(f"x' = {MARKUP}\ny' = -y")
        page.get_by_role("button", name="Run sweep").click()
        expect(page.get_by_role("alert")).to_contain_text("equation for x")
        assert page.locator("img").count() == 0

        page.locator("#equations").fill("dx/dt = K - eaten\ny' = c*eaten - m*y\neaten = x*y")
        page.get_by_label("Outputs to map").fill("catch = m*y")
        page.locator("#discrete").check()
        page.get_by_role("button", name="Run sweep").press("Enter")
        expect(page.locator("#title")).to_have_text("equations")
        sent = tomllib.loads(server.get(f"/api/jobs/{page.url.split('#')[1]}/download/toml").text)
        assert sent["model"]["equations"] == {"x": "K - eaten", "y": "c*eaten - m*y"}
        assert sent["model"]["definitions"] == {"eaten": "x*y"}
        assert sent["model"]["outputs"] == {"catch": "m*y"} and sent["model"]["discrete"]
        assert list(sent["axes"]) == ["K", "m"]
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#state")).to_contain_text("cancelled")

        (file := tmp_path / "decay.ode").write_text("par a=2, b=3\nx' = b - a*x\ninit x=1\n")
        page.locator("#model").select_option(label="Open a file")
        page.locator("#file").set_input_files(file)
        expect(page.locator("#params")).to_have_value("a=2, b=3")
        page.get_by_role("button", name="Run sweep").click()
        expect(page.locator("#title")).to_have_text("decay")
        expect(page.locator("#region")).to_have_text("a 1 to 3, b 1.5 to 4.5")


def test_view_by_keyboard_through_nginx_leaves_the_cube_alone(page, tmp_path):
    store = tmp_path / "food.zarr"
    axes = {"initial_x": [0.5, 1.0], "k": SMALL["k"][::-1], "A0": SMALL["A0"]}
    cube = sweep.run("fear_food", axes, store=store, progress=False).sortby("k")
    files = {path: path.stat().st_mtime_ns for path in store.rglob("*")}
    public = f"http://127.0.0.1:{(port := free_port())}/lab/sweep"
    with (
        running("view", store, "--no-browser", "--public-url", public, cwd=tmp_path) as server,
        proxy(tmp_path, port, "/lab/sweep/", server.url),
    ):
        page.goto(server.page)
        expect(page.locator("#state")).to_have_text("done, 240 of 240 points")
        page.goto(outside := server.process.stdout.readline().split()[-1])
        assert outside == server.page.replace(server.url, public)
        expect(page.locator("#state")).to_have_text("done, 240 of 240 points")
        page.locator("#map").focus()
        for key in ("ArrowLeft", "ArrowUp", "Enter"):
            page.keyboard.press(key)
        where = f"k = {float(cube.k[5]):.6g}, A0 = {float(cube.A0[6]):.6g}"
        expect(page.locator("#readout")).to_contain_text(where)
        expect(page.locator("#where")).to_contain_text(where)
        page.screenshot(path=tmp_path / "view.png")
        viewed = page.url.split("#")[1]
        for key in ("Shift+ArrowRight", "Shift+ArrowUp", "Enter"):
            page.keyboard.press(key)
        expect(page).not_to_have_url(re.compile(viewed))
        sent = tomllib.loads(server.get(f"/api/jobs/{page.url.split('#')[1]}/download/toml").text)
        assert sent["axes"]["initial_x"] == [1.0]
        assert [sent["axes"]["k"][end] for end in ("start", "stop")] == list(cube.k.values[5:7])
        expect(page.locator("#jobs a")).to_have_count(2)
        assert tomllib.loads(download(page, "Job file").read_text()) == sent
        assert server.delete(f"/api/jobs/{viewed}").status_code == 409
        server.process.terminate()
        assert server.process.wait(60) == 0
    assert files == {path: path.stat().st_mtime_ns for path in store.rglob("*")}


def test_a_phone_shows_the_map_a_tapped_point_and_errors(page, tmp_path):
    points = {"site": ["marsh", MARKUP, "fen"], "k": [0.5, 5, 11], "A0": [0.5, 0.5, 0.99]}
    store, model = tmp_path / "sites.zarr", sweep.load_model("additional_food")
    cube = sweep.run(
        model, points=pd.DataFrame(points), measure="peaks", store=store, progress=False
    )
    page.set_viewport_size({"width": 390, "height": 760})
    with running("view", store, "--no-browser", cwd=tmp_path) as server:
        page.goto(server.page)
        expect(page.locator("#map")).to_be_in_viewport(ratio=1)
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.locator("#panel").select_option(label="peaks of y per period")
        counts = np.unique(cube.peaks.sel(state="y"))
        expect(page.locator("#legend > span")).to_have_text([str(count) for count in counts])
        page.screenshot(path=tmp_path / "phone.png")

        page.mouse.click(*spot(page, 0.5, 0.5))
        expect(page.locator("#readout")).to_contain_text(f"site: {MARKUP}, k = 5, A0 = 0.5")
        expect(page.locator("#labels")).to_have_text(f"site: {MARKUP}")
        expect(page.locator("#value")).to_have_text("peaks of y per period 1")
        expect(page.locator("#charts")).to_be_visible()
        for part in ("#where", "#verdict", "#map"):
            expect(page.locator(part)).to_be_in_viewport(ratio=1)
        area, details = (page.locator(part).bounding_box() for part in ("#map", "#point"))
        assert area["y"] + area["height"] <= details["y"] and page.locator("img").count() == 0
        page.screenshot(path=tmp_path / "tapped.png")

        page.get_by_role("button", name="Close the point").click()
        page.locator("#params").fill("k")
        page.get_by_role("button", name="Run sweep").click()
        expect(page.get_by_role("alert")).to_be_in_viewport(ratio=1)
        page.screenshot(path=tmp_path / "error.png")


def test_curves_are_traced_on_request(page, tmp_path):
    # A Hopf bifurcation where a = b.
    rates = {"x": "(a - b)*x - y - x*(x^2 + y^2)", "y": "x + (a - b)*y - y*(x^2 + y^2)"}
    model = {"equations": rates, "params": {"a": 1, "b": 1}, "initial": {"x": 0.5, "y": 0}}
    axes = {"a": np.linspace(0.05, 0.95, 10), "b": np.linspace(0.0625, 0.9375, 8)}
    sweep.run(model, axes, store=tmp_path / "hopf.zarr", progress=False)
    with running("view", tmp_path / "hopf.zarr", "--no-browser", cwd=tmp_path) as server:
        page.goto(server.page)
        page.get_by_label("Bifurcation curves").check()
        expect(page.locator("#tracing progress")).to_be_visible()
        expect(page.locator("#curve-keys")).to_have_text("supercritical Hopf")
        for share in (0.25, 0.7):
            assert min(colour(page, share, share + nudge) for nudge in (-0.001, 0.001)) < "#4"
        assert colour(page, 0.25, 0.7) == "#56b4e9"
        page.screenshot(path=tmp_path / "curves.png")


def test_typed_resets_are_mapped_and_drawn(page, tmp_path):
    with serving(tmp_path / "data") as server:
        page.goto(server.url)
        page.locator("#model").select_option(label="Type equations")
        page.locator("#resets").fill("x >= 0.3")
        page.get_by_role("button", name="Run sweep").click()
        expect(page.get_by_role("alert")).to_contain_text("Write a reset like")
        page.locator("#resets").fill("when x >= 0.3: x = x/2; y = max(y, 0.1)")
        page.locator("#initial").fill("x=0.2, y=0.1")
        for axis in ("#across", "#up"):
            page.locator(f"{axis} [name=num]").fill("4")
        page.get_by_role("button", name="Run sweep").click()
        expect(page.locator("#state")).to_contain_text("done")
        sent = tomllib.loads(server.get(f"/api/jobs/{page.url.split('#')[1]}/download/toml").text)
        reset = {"when": "x >= 0.3", "set": {"x": "x/2", "y": "max(y, 0.1)"}}
        assert sent["model"]["impulses"] == [reset]
        page.mouse.click(*spot(page, 0.6, 0.6))
        expect(page.locator("#verdict")).to_contain_text("Each period has 1 reset")
        expect(page.locator("#charts")).to_be_visible()
        page.screenshot(path=tmp_path / "resets.png")
