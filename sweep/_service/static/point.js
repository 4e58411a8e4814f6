// One point: its verdict, its trajectory and its phase portrait.

import { boxOf, contextOf, drawFrame, roundValues } from "./frame.js";
import { $, json, offer, swatch } from "./page.js";

const LINES = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const PADDING = 0.04, MANY_DOTS = 300;
let path = null, latest = 0, following = Promise.resolve();

function spanOf(lists, padding) {
  let low = Infinity, high = -Infinity;
  for (const value of lists.flat()) {
    if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  const margin = (high - low) * padding || (high > low ? 0 : Math.abs(high) / 10 || 1);
  return { low: low - margin, high: high + margin };
}

/** `curves` are [x values, y values, colour]. */
function chart(canvas, labels, curves, paddings) {
  const context = contextOf(canvas), box = boxOf(canvas);
  const [across, up] = [box.width, box.height].map((pixels, i) => {
    const { low, high } = spanOf(curves.map((curve) => curve[i]), paddings[i]);
    const share = (value) => (value - low) / (high - low);
    return { label: labels[i], share, ticks: roundValues(low, high, pixels).map((value) => [share(value), value]) };
  });
  for (const [xs, ys, strokeStyle] of curves) {
    const dot = xs.length > MANY_DOTS ? 2 : 4, lineWidth = xs.length === 1 ? 7 : path.discrete ? dot : 1.3;
    Object.assign(context, { strokeStyle, lineWidth, lineCap: "round", lineJoin: "round" });
    const jumps = new Set(path.jumps), first = path.t.length - xs.length, dotted = new Path2D();
    let before = null;
    context.beginPath();
    xs.forEach((x, i) => {
      if (x === null || ys[i] === null) return;
      const at = [box.left + across.share(x) * box.width, box.top + (1 - up.share(ys[i])) * box.height];
      const hasJumped = before && jumps.has(first + i);
      if (hasJumped) {
        dotted.moveTo(...before);
        dotted.lineTo(...at);
      }
      if (!i || path.discrete || hasJumped) context.moveTo(at[0] - 0.01, at[1]);
      context.lineTo(...at);
      before = at;
    });
    context.stroke();
    context.setLineDash([1, 3]);
    context.stroke(dotted);
    context.setLineDash([]);
  }
  drawFrame(context, box, across, up);
}

function draw() {
  if (!path || !$("series").clientWidth) return;
  const states = Object.entries(path.states), colour = (i) => LINES[i % LINES.length];
  chart($("series"), [path.discrete ? "iteration" : "time", ""], states.map(([, values], i) => [path.t, values, colour(i)]), [0, PADDING]);
  $("lines").replaceChildren(...states.map(([name], i) => swatch(colour(i), name)));
  if (states.length < 2) return;
  const names = [$("phase-x").value, $("phase-y").value], both = names.map((name) => path.states[name]);
  const part = (from, shade) => [...both.map((values) => values.slice(from)), shade];
  chart($("portrait"), names, [part(0, "#a9b1bb"), part(path.last, LINES[0]), part(-1, LINES[0])], [PADDING, PADDING]);
}

export function closePoint() {
  latest++;
  $("point").hidden = true;
}

export function openPoint(id, index) {
  const mine = ++latest, query = index.map((i) => `index=${i}`).join("&");
  $("point").hidden = false;
  $("charts").hidden = true;
  $("point").scrollTop = 0;
  $("where").textContent = $("labels").textContent = $("verdict").textContent = "";
  $("following").textContent = "Following the trajectory. A model's first one takes some seconds.";
  // One at a time, so that quick clicks do not pile up on the server.
  following = following.then(async () => {
    if (mine !== latest) return;
    const { text, labels } = await json(`jobs/${id}/explorer/verdict?${query}`);
    if (mine !== latest) return;
    const [where, ...lines] = text.split("\n");
    $("where").textContent = where.replace(/limit_cycle$/, "limit cycle");
    $("labels").textContent = labels;
    $("verdict").textContent = lines.join("\n").replace(/\n(?! )/g, " ");
    const found = await json(`jobs/${id}/explorer/trajectory?${query}`);
    if (mine !== latest) return;
    path = found;
    const names = Object.keys(path.states), pairs = names.map((name) => [name, name]);
    offer($("phase-x"), pairs);
    offer($("phase-y"), pairs, names.includes($("phase-y").value) ? $("phase-y").value : names.at(-1));
    $("following").textContent = path.arrived ? "" : "This trajectory ends before it reaches the attractor.";
    $("charts").hidden = false;
    $("portrait-box").hidden = names.length < 2;
    draw();
  }).catch((error) => {
    if (mine === latest) $("following").textContent = error.message;
  });
}

$("close").onclick = closePoint;
$("phase-x").onchange = $("phase-y").onchange = draw;
new ResizeObserver(draw).observe($("series"));
