// Follows the job that the address names, and ties the form, the map and the point together.

import { followCurves } from "./curves.js";
import { jobOfForm, setUpForm } from "./form.js";
import { MapView } from "./map.js";
import { $, action, element, json, offer, report, request, short } from "./page.js";
import { closePoint, openPoint } from "./point.js";

const POLL_MS = 700, ZOOM_GAIN = 2, WELCOME = $("welcome").textContent;
const map = new MapView($("map"), choose, action(zoom));
let index = [], drawn = null, wake = () => {}, stale = false;

const currentId = () => encodeURIComponent(location.hash.slice(1));
const count = (n) => n.toLocaleString("en");
const points = (job) => `${count(job.points)} point${job.points === 1 ? "" : "s"}`;
const isActive = (job) => job.state === "queued" || job.state === "running";

function refreshSoon() {
  stale = true;
  wake();
}

async function submit(job) {
  location.hash = (await json("jobs", "POST", job)).id;
}

function choose(cell) {
  openPoint(currentId(), map.indexOf(cell));
  $("value").textContent = map.figureAt(cell);
  $("map").scrollIntoView({ block: "nearest" }); // clear of the details, where they cover the page
}

function showCurves() {
  const query = new URLSearchParams(index.map((i) => ["index", i]));
  const address = map.plane && $("curves").checked ? `jobs/${currentId()}/explorer/curves?${query}` : null;
  followCurves(address, (lines) => map.showCurves(lines)).catch(report);
}

async function zoom(corners) {
  const { job, axes, shown } = map.plane;
  if (!job) throw new Error("This job lists its points, so it has no region to sweep.");
  if (!job.model) throw new Error("This cube's model is Python code, which the page never runs. Zoom with sweep run --axis.");
  const specs = axes.map((axis, a) => {
    const side = shown.indexOf(a), { values, indices } = axis;
    if (side < 0 || values.length < 2) return [values[indices.indexOf(map.plane.index[a])]];
    const ends = corners.map((corner) => corner[side]);
    let [low, high] = [Math.min(...ends), Math.max(...ends)];
    if (low === high) [low, high] = [Math.max(low - 1, 0), Math.min(high + 1, values.length - 1)];
    const covered = Math.abs(indices[high] - indices[low]) + 1;
    const num = Math.max(axis.size, ZOOM_GAIN * covered);
    return { start: values[low], stop: values[high], num, scale: axis.log ? "log" : "linear" };
  });
  await submit({ ...job, axes: Object.fromEntries(axes.map((axis, a) => [axis.name, specs[a]])) });
}

function showJobs(jobs) {
  // Links are kept and reworded, so that the keyboard's focus survives each poll.
  const ids = jobs.map((job) => job.id).join();
  if ($("jobs").dataset.ids !== ids) {
    $("jobs").dataset.ids = ids;
    $("jobs").replaceChildren(...jobs.map((job) => element("li", {}, element("a", { href: `#${job.id}` }))));
  }
  $("jobs").querySelectorAll("a").forEach((link, i) => {
    const job = jobs[i], words = [job.model, job.region, points(job), job.state].filter(Boolean).join(", ");
    if (link.textContent !== words) link.textContent = words;
    link.title = new Date(job.submitted).toLocaleString();
    link.setAttribute("aria-current", job.id === currentId());
  });
}

function showStatus(job) {
  const words = `${job.state}, ${count(job.done)} of ${points(job)}`;
  $("title").textContent = job.model;
  $("region").textContent = job.region;
  document.title = `${job.model} ${job.region}`;
  if ($("state").textContent !== words) $("state").textContent = words;
  $("progress").value = job.progress;
  $("progress").hidden = $("cancel").hidden = !isActive(job);
  $("resume").hidden = isActive(job) || job.state === "done";
  const starting = job.state === "running" && !job.done && !map.isSketched ? "Compiling the model." : "";
  // The legend already gives the summary's table of regimes.
  const notes = job.message.split("\n").slice(1).filter((line) => !line.startsWith(" ")).join("\n");
  $("message").textContent = job.state === "done" ? notes : job.message || starting;
}

function showSlices(plane) {
  $("slices").replaceChildren(...plane.axes.flatMap((axis, a) => {
    if (plane.shown.includes(a)) return [];
    const select = element("select");
    offer(select, axis.values.map((value, i) => [String(axis.indices[i]), short(value)]), String(plane.index[a]));
    select.onchange = () => {
      index = index.with(a, Number(select.value));
      closePoint();
      refreshSoon();
    };
    return [element("label", {}, `${axis.name} `, select)];
  }));
}

async function showMap(job) {
  const address = () => `jobs/${currentId()}/explorer/map?` + new URLSearchParams(
    [["panel", $("panel").value || "regime"], ...index.map((i) => ["index", i])]);
  const asked = address();
  if (drawn === asked + job.done) return;
  const plane = await json(asked).catch((error) => {
    if (error.status !== 404) throw error; // 404: the job has no cube yet
  });
  if (!plane || asked !== address()) return;
  if (!map.plane) showSlices(plane);
  index = plane.index;
  offer($("panel"), Object.entries(plane.panels));
  $("explorer").hidden = false;
  $("delete").hidden = plane.viewed;
  $("curves-field").hidden = !plane.has_curves;
  $("origins-field").hidden = !plane.origins;
  map.show(plane);
  showCurves();
  drawn = address() + job.done;
}

async function refresh() {
  const asked = currentId(), jobs = await json("jobs"), job = jobs.find(({ id }) => id === asked);
  if (asked !== currentId()) return;
  showJobs(jobs);
  $("job").hidden = !job;
  $("welcome").hidden = Boolean(job);
  if (!job && currentId()) $("welcome").textContent = "This server has no such job. It may have been deleted.";
  else $("welcome").textContent = WELCOME;
  if (!job) return;
  if (job.state !== "queued" || job.done) await showMap(job);
  if (job.id === currentId()) showStatus(job);
}

async function poll() {
  for (let away = false; ;) {
    stale = false;
    try {
      if (!document.hidden) await refresh();
      if (away) report(null);
      away = false;
    } catch (error) {
      report(error);
      away = true;
    }
    if (!stale) await new Promise((resolve) => setTimeout(wake = resolve, POLL_MS));
  }
}

/** A handler that cannot be set off twice while it works. */
const busy = (button, work) => action(async (event) => {
  event.preventDefault();
  button.disabled = true;
  try {
    await work();
  } finally {
    button.disabled = false;
    refreshSoon();
  }
});

$("form").onsubmit = busy($("run"), () => submit(jobOfForm()));
for (const verb of ["cancel", "resume"]) {
  $(verb).onclick = busy($(verb), () => request(`jobs/${currentId()}/${verb}`, "POST"));
}
$("delete").onclick = busy($("delete"), async () => {
  if (!confirm("Delete this job and its results?")) return;
  await request(`jobs/${currentId()}`, "DELETE");
  location.hash = "";
});
for (const button of document.querySelectorAll("[data-format]")) {
  button.onclick = busy(button, async () => {
    const response = await request(`jobs/${currentId()}/download/${button.dataset.format}`);
    const named = response.headers.get("Content-Disposition")?.match(/filename="(.+)"/);
    const href = URL.createObjectURL(await response.blob());
    element("a", { href, download: named?.[1] ?? `${currentId()}.${button.dataset.format}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
}
$("panel").onchange = refreshSoon;
$("origins").onchange = () => map.plane && map.show(map.plane);
$("curves").onchange = action(showCurves);
$("error").onclick = () => report(null);
addEventListener("hashchange", () => {
  [index, drawn] = [[], null];
  map.clear();
  closePoint();
  $("curves").checked = false;
  showCurves();
  scrollTo(0, 0);
  $("panel").replaceChildren();
  $("state").textContent = "";
  $("explorer").hidden = true;
  $("delete").hidden = false;
  refreshSoon();
});
action(setUpForm)();
poll();
