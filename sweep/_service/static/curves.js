// Bifurcation curves over the map. They can take minutes, so they are traced only on request.

import { $, element, json } from "./page.js";

const MARK_PIXELS = 8, traced = new Map();
let wanted = null;

function stroke(context, points, { colour, opacity, width, dashes, mark }) {
  context.beginPath();
  let joined = false;
  for (const [x, y] of points) {
    if (mark) {
      mark.forEach(([across, up], i) => context[i ? "lineTo" : "moveTo"](x + MARK_PIXELS * across, y - MARK_PIXELS * up));
    } else context[joined ? "lineTo" : "moveTo"](x, y);
    joined = Number.isFinite(x + y);
  }
  Object.assign(context, { globalAlpha: 0.7 * opacity, strokeStyle: "#fff", lineWidth: width + 2.5 });
  context.setLineDash([]);
  context.stroke();
  Object.assign(context, { globalAlpha: opacity, strokeStyle: colour, fillStyle: "#fff", lineWidth: 1.3 * width });
  context.setLineDash(dashes.map((length) => 1.5 * length));
  if (mark) context.fill();
  context.stroke();
}

/** Each line's `x` and `y` are shares of the way along the box. */
export function drawCurves(context, { left, top, width, height }, lines) {
  context.save();
  context.beginPath();
  context.rect(left, top, width, height);
  context.clip();
  for (const line of lines) {
    stroke(context, line.x.map((x, i) => [left + x * width, top + (1 - line.y[i]) * height]), line);
  }
  context.restore();
}

function key(line) {
  const canvas = element("canvas", { width: 30, height: 12 });
  stroke(canvas.getContext("2d"), line.mark ? [[15, 6]] : [[0, 6], [30, 6]], line);
  return element("span", {}, canvas, line.label);
}

/** Hand `show` the lines at this address once they are traced, or none for a null address. */
export async function followCurves(address, show) {
  if (address === wanted) return;
  wanted = address;
  show([]);
  $("curve-keys").replaceChildren();
  $("tracing").replaceChildren();
  if (!address) return;
  if (!traced.has(address)) traced.set(address, { lines: json(address), since: Date.now() });
  const { lines, since } = traced.get(address), words = element("span", { ariaHidden: "true" });
  const tick = () => {
    words.textContent = `Tracing, ${Math.round((Date.now() - since) / 1000)} s so far. It can take minutes.`;
  };
  const clock = setInterval(tick, 1000);
  tick();
  $("tracing").replaceChildren(element("progress", { ariaLabel: "Tracing the curves" }), words);
  try {
    const found = await lines;
    if (address !== wanted) return;
    $("tracing").replaceChildren(found.length ? "" : "No curves were found on this map.");
    $("curve-keys").replaceChildren(...found.filter((line) => line.label).map(key));
    show(found);
  } catch (error) {
    traced.delete(address);
    if (address !== wanted) return;
    wanted = null;
    $("curves").checked = false;
    $("tracing").replaceChildren();
    throw error;
  } finally {
    clearInterval(clock);
  }
}
