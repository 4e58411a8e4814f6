// The map: one bitmap with a pixel for each cell, so that pointing costs the same at any size.

import { drawCurves } from "./curves.js";
import { boxOf, contextOf, drawFrame, roundValues } from "./frame.js";
import { $, element, short, swatch } from "./page.js";

const NO_AXIS = { name: "", label: "", values: [0], indices: [0] };
const MOVES = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };
const INFERRED = 1, SKETCHED = 2, ORIGINS = ["", " (inferred)", " (first coarse picture)"], FADED_ALPHA = 110;
const DRAG_PIXELS = 5, HELD_KEY_STEPS = 100, MOST_LISTED_TICKS = 8, PIXELS_PER_NAME = 56;

function bytes(base64) {
  const text = atob(base64), result = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) result[i] = text.charCodeAt(i);
  return result;
}

function bitmap(cells, colours, isFaded, width, height) {
  const rgba = colours.flatMap((hex) => [...[1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16)), 255]);
  const palette = new Uint32Array(Uint8Array.from(rgba).buffer);
  const image = new ImageData(width, height), pixels = new Uint32Array(image.data.buffer);
  for (let row = 0; row < height; row++) {
    const from = row * width, to = (height - 1 - row) * width;
    for (let column = 0; column < width; column++) {
      pixels[to + column] = palette[cells[from + column]];
      if (isFaded(from + column)) image.data[4 * (to + column) + 3] = FADED_ALPHA;
    }
  }
  const canvas = element("canvas", { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** Cells are equally wide whatever their values, so a value is placed between its neighbours. */
function shareOf({ values, log }, value) {
  const even = log ? Math.log : (plain) => plain, count = values.length;
  const next = values.findIndex((other) => other >= value), i = next < 0 ? count - 1 : Math.max(next, 1);
  return (i - 0.5 + (even(value) - even(values[i - 1])) / (even(values[i]) - even(values[i - 1]))) / count;
}

/** The names of listed points, or of as many as there is room for. */
function namedTicks(names, pixels) {
  const every = Math.ceil(names.length / (pixels / PIXELS_PER_NAME));
  return names.flatMap((name, i) => (i % every === every >> 1 ? [[(i + 0.5) / names.length, name]] : []));
}

function ticksOf(axis, pixels) {
  const { values } = axis, count = values.length, [low, high] = [values[0], values.at(-1)];
  if (axis === NO_AXIS) return [];
  if (count <= MOST_LISTED_TICKS) return values.map((value, i) => [(i + 0.5) / count, Number(short(value))]);
  const ticks = axis.log && high > 10 * low
    ? roundValues(Math.log10(low), Math.log10(high), pixels).map((power) => Number((10 ** power).toPrecision(1)))
    : roundValues(low, high, pixels);
  return ticks.map((value) => [shareOf(axis, value), value]).filter(([share]) => share >= 0 && share <= 1);
}

export class MapView {
  /** `onPoint` takes a cell, and `onBox` two opposite corners. A cell is [column, row]. */
  constructor(canvas, onPoint, onBox) {
    Object.assign(this, { canvas, onPoint, onBox });
    this.clear();
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.onpointerdown = (event) => {
      if (event.button || !this.plane) return;
      canvas.setPointerCapture(event.pointerId);
      this.press = event;
      this.anchor = this.cellAt(event);
      this.moveTo(this.anchor);
    };
    canvas.onpointermove = (event) => this.plane && this.moveTo(this.cellAt(event));
    canvas.onpointerup = (event) => {
      if (!this.press) return;
      const moved = Math.hypot(event.clientX - this.press.clientX, event.clientY - this.press.clientY);
      if (moved < DRAG_PIXELS) this.anchor = null;
      this.choose();
    };
    canvas.onpointercancel = () => { this.press = this.anchor = null; };
    canvas.onkeydown = (event) => this.plane && this.key(event);
  }

  clear() {
    this.plane = this.cursor = this.anchor = this.chosen = this.press = null;
    this.curves = [];
    this.isSketched = false;
    $("readout").textContent = "";
  }

  showCurves(lines) {
    const shares = (values, axis) => values.map((value) => (value === null ? NaN : shareOf(axis, value)));
    this.curves = lines.map((line) => ({ ...line, x: shares(line.x, this.axes[0]), y: shares(line.y, this.axes[1]) }));
    this.draw();
  }

  show(plane) {
    this.plane = plane;
    this.axes = [0, 1].map((i) => plane.axes[plane.shown[i]] ?? NO_AXIS);
    this.size = this.axes.map((axis) => axis.values.length);
    this.classes = bytes(plane.classes);
    const { scale } = plane;
    this.values = scale && new Float32Array(bytes(scale.values).buffer);
    const origins = this.origins = bytes(plane.origins ?? ""), firstFaded = $("origins").checked ? INFERRED : SKETCHED;
    this.isSketched = origins.includes(SKETCHED);
    const isFaded = (at) => at < origins.length && origins[at] >= firstFaded;
    this.image = bitmap(scale ? bytes(scale.cells) : this.classes, (scale ?? plane).colours, isFaded, ...this.size);
    const note = this.isSketched ? [element("span", { className: "hint" }, "Pale: a first coarse picture, not yet done")] : [];
    $("legend").replaceChildren(...(scale ? this.ramp(scale) : this.keys()), ...note);
    this.moveTo(this.cursor);
  }

  keys() {
    const present = new Uint8Array(256);
    for (const number of this.classes) present[number] = 1;
    return this.plane.labels.flatMap((label, i) => (present[i] ? [swatch(this.plane.colours[i], label)] : []));
  }

  ramp({ ticks, keys, colours, blank }) {
    const bar = element("span", { className: "ramp" }, ...ticks.map((tick) => element("span", {}, short(tick, 3))));
    bar.style.backgroundImage = `linear-gradient(to right, ${colours.slice(0, -2)})`;
    const blocks = [...keys, ...(blank ? [[colours.at(-2), blank]] : [])];
    return [...(ticks.length ? [bar] : []), ...blocks.map((key) => swatch(...key))];
  }

  /** The cell's position along every axis of the cube. */
  indexOf(cell) {
    const index = [...this.plane.index];
    this.plane.shown.forEach((axis, i) => { index[axis] = this.axes[i].indices[cell[i]]; });
    return index;
  }

  inside(cell) {
    return cell.map((n, i) => Math.min(Math.max(Math.floor(n), 0), this.size[i] - 1));
  }

  cellAt(event) {
    const { left, top, width, height } = boxOf(this.canvas), page = this.canvas.getBoundingClientRect();
    const shares = [(event.clientX - page.left - left) / width, 1 - (event.clientY - page.top - top) / height];
    return this.inside(shares.map((share, i) => share * this.size[i]));
  }

  key(event) {
    const from = this.cursor ?? this.inside(this.size.map((n) => n / 2)), move = MOVES[event.key];
    if (event.altKey || event.metaKey) return;
    if (move) {
      this.anchor = event.shiftKey ? this.anchor ?? from : null;
      const stride = (i) => (event.repeat ? Math.ceil(this.size[i] / HELD_KEY_STEPS) : 1);
      this.moveTo(this.inside(from.map((n, i) => n + move[i] * stride(i))));
    } else if (event.key === "Enter" || event.key === " ") {
      this.cursor = from;
      this.choose();
    } else if (event.key === "Escape") {
      this.anchor = this.press = null;
      this.draw();
    } else return;
    event.preventDefault();
  }

  choose() {
    const { anchor, cursor } = this;
    this.anchor = this.press = null;
    if (anchor && String(anchor) !== String(cursor)) this.onBox([anchor, cursor]);
    else this.onPoint(this.chosen = cursor);
    this.moveTo(cursor);
  }

  /** The panel's value there in words, if it has one. */
  figureAt(cell) {
    const value = this.values?.[cell[1] * this.size[0] + cell[0]];
    return Number.isFinite(value) ? `${$("panel").selectedOptions[0].text} ${short(value, 5)}` : "";
  }

  moveTo(cell) {
    this.cursor = cell;
    if (cell) {
      const at = cell[1] * this.size[0] + cell[0];
      const place = this.plane.shown.map((_, i) => `${this.axes[i].name} = ${short(this.axes[i].values[cell[i]])}`);
      if (this.plane.listed) place.push(this.plane.listed.places[at]);
      const figure = this.figureAt(cell) && `, ${this.figureAt(cell)}`;
      $("readout").textContent = `${place.filter(Boolean).join(", ") || "The point"}: ${this.plane.labels[this.classes[at]]}${figure}${ORIGINS[this.origins[at] ?? 0]}`;
    }
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.draw();
    });
  }

  draw() {
    if (!this.plane || !this.canvas.clientWidth) return;
    const context = contextOf(this.canvas), box = boxOf(this.canvas);
    context.imageSmoothingEnabled = false;
    context.drawImage(this.image, box.left, box.top, box.width, box.height);
    const [across, up] = [box.width, box.height].map((pixels, i) => (
      { label: this.axes[i].label, ticks: ticksOf(this.axes[i], pixels) }));
    if (this.plane.listed?.ticks.some(Boolean)) across.ticks = namedTicks(this.plane.listed.ticks, box.width);
    drawCurves(context, box, this.curves);
    drawFrame(context, box, across, up);
    const [wide, tall] = [box.width / this.size[0], box.height / this.size[1]];
    const outline = (a, b, margin) => {
      const x = box.left + Math.min(a[0], b[0]) * wide, y = box.top + box.height - (Math.max(a[1], b[1]) + 1) * tall;
      const [width, height] = [wide, tall].map((side, i) => (Math.abs(a[i] - b[i]) + 1) * side + 2 * margin);
      for (const [strokeStyle, lineWidth] of [["#fff", 3.5], ["#000", 1.5]]) {
        Object.assign(context, { strokeStyle, lineWidth }).strokeRect(x - margin, y - margin, width, height);
      }
    };
    if (this.chosen) outline(this.chosen, this.chosen, 4);
    if (this.cursor) outline(this.anchor ?? this.cursor, this.cursor, 1);
  }
}
