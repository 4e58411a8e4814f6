// The box, ticks and labels around a picture.

import { short } from "./page.js";

const MARGIN = { left: 66, right: 14, top: 8, bottom: 42 };
const PIXELS_PER_TICK = 80;

export function boxOf(canvas) {
  return {
    left: MARGIN.left,
    top: MARGIN.top,
    width: canvas.clientWidth - MARGIN.left - MARGIN.right,
    height: canvas.clientHeight - MARGIN.top - MARGIN.bottom,
  };
}

/** A cleared context that draws in CSS pixels, at the screen's own resolution. */
export function contextOf(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((n) => Math.round(n * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  return context;
}

export function roundValues(low, high, pixels) {
  const rough = (high - low) / Math.max(4, pixels / PIXELS_PER_TICK);
  if (!(rough > 0 && Number.isFinite(rough))) return [low];
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.8);
  const first = Math.ceil(low / step - 1e-9), count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

function clipped(context, words, pixels) {
  let kept = words.slice(0, 60);
  while (kept.length > 1 && context.measureText(`${kept}…`).width > pixels) kept = kept.slice(0, -1);
  return kept === words ? words : `${kept}…`;
}

/** Each axis has a label, and ticks as [share of the way along, value]. Across, a value may be a name. */
export function drawFrame(context, { left, top, width, height }, across, up) {
  const bottom = top + height;
  Object.assign(context, { strokeStyle: "#444", fillStyle: "#1c2128", lineWidth: 1, font: "12px system-ui, sans-serif" });
  context.strokeRect(left, top, width, height);
  Object.assign(context, { textAlign: "center", textBaseline: "top" });
  for (const [share, value] of across.ticks) {
    context.fillRect(left + share * width - 0.5, bottom, 1, 4);
    const words = typeof value === "string" ? clipped(context, value, width / across.ticks.length) : short(value, 10);
    context.fillText(words, left + share * width, bottom + 7);
  }
  context.fillText(across.label, left + width / 2, bottom + 26);
  context.save();
  context.rotate(-Math.PI / 2);
  context.fillText(up.label, -top - height / 2, 2);
  context.restore();
  Object.assign(context, { textAlign: "right", textBaseline: "middle" });
  for (const [share, value] of up.ticks) {
    context.fillRect(left - 4, bottom - share * height - 0.5, 4, 1);
    context.fillText(short(value, 10), left - 7, bottom - share * height, left - 22);
  }
}
