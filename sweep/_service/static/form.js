// The form that describes a new sweep.

import { $, action, json, offer } from "./page.js";

const AXES = [$("across").elements, $("up").elements];
const MEASURES = [...$("measures").elements];
const OWN = {
  name: "",
  about: "Write x' = ... for a state, and name = ... for a term that the equations share.",
  params: { K: 3, c: 0.6, m: 0.3 },
  states: { x: 1.5, y: 1 },
  presets: {},
  descriptions: {},
  example: { axes: { K: { start: 0.2, stop: 6 }, m: { start: 0.1, stop: 0.55 } } },
};
const FILE = { name: "(file)", about: "", params: {}, states: {}, presets: {}, descriptions: {}, table: null };
let models = [];

const chosen = () => models.find((model) => model.name === $("model").value);
const written = (values) => Object.entries(values).map(([k, v]) => `${k}=${v}`).join(", ");

function numbers(id) {
  const items = $(id).value.split(/[,;\n]/).filter((item) => item.trim());
  return Object.fromEntries(items.map((item) => {
    const [name, text, ...rest] = item.split("=").map((part) => part.trim());
    if (!name || !text || rest.length || !Number.isFinite(Number(text))) {
      throw new Error(`Cannot read "${item.trim()}". Write values like r=0.5, K=3.`);
    }
    return [name, Number(text)];
  }));
}

function equations() {
  const tables = { equations: new Map(), definitions: new Map() };
  for (const line of $("equations").value.split("\n").filter((text) => text.trim())) {
    const match = line.match(/^\s*(?:d([^\s=]+)\s*\/\s*dt|([^\s='’′]+)\s*(['’′])?)\s*=(.+)$/);
    if (!match) throw new Error(`Cannot read "${line}". Write it like x' = r*x*(1 - x).`);
    const name = match[1] ?? match[2], table = tables[match[1] || match[3] ? "equations" : "definitions"];
    if (table.has(name)) throw new Error(`${name} has two equations. Keep one of them.`);
    table.set(name, match[4].trim());
  }
  return {
    equations: Object.fromEntries(tables.equations),
    definitions: Object.fromEntries(tables.definitions),
    forcing_period: $("forcing").value.trim() || null,
    outputs: formulas("outputs", "an output like catch = q*x"),
    history: formulas("history", "a history like x = 1 + 0.1*t"),
    impulses: resets(),
    diffusion: formulas("diffusion", "diffusion like x = d1"),
    infected: $("infected").value.split(/[\s,;]+/).filter(Boolean),
    discrete: $("discrete").checked,
  };
}

function resets() {
  return $("resets").value.split("\n").filter((text) => text.trim()).map((line) => {
    const [when, changes = ""] = line.replace(/^\s*when\s/, "").split(/:(.*)/);
    const pairs = changes.split(";").filter((text) => text.trim()).map((text) => text.match(/^\s*([^\s=]+)\s*=(.+)$/));
    if (!pairs.length || pairs.includes(null)) throw new Error(`Cannot read "${line}". Write a reset like x >= h: x = x/2; y = y + q.`);
    const set = Object.fromEntries(pairs.map(([, name, value]) => [name, value.trim()]));
    if (Object.keys(set).length < pairs.length) throw new Error(`"${line}" sets a state twice. Keep one of them.`);
    return { when: when.trim(), set };
  });
}

function formulas(id, example) {
  const table = new Map();
  for (const line of $(id).value.split("\n").filter((text) => text.trim())) {
    const match = line.match(/^\s*([^\s=]+)\s*=(.+)$/);
    if (!match) throw new Error(`Cannot read "${line}". Write ${example}.`);
    if (table.has(match[1])) throw new Error(`${match[1]} is given twice. Keep one of them.`);
    table.set(match[1], match[2].trim());
  }
  return Object.fromEntries(table);
}

/** The server reads the file's text, and tells its states and parameters. */
async function readFile() {
  const [file] = $("file").files;
  Object.assign(FILE, { about: "", params: {}, states: {}, presets: {}, descriptions: {}, table: null });
  try {
    if (!file) return;
    const text = await file.text(), name = file.name.replace(/\.[^.]*$/, "");
    const table = { [text.trimStart().startsWith("<") ? "sbml" : "ode"]: text, name };
    Object.assign(FILE, await json("explorer/model", "POST", { model: table }), { name: FILE.name, table });
  } finally {
    showModel();
  }
}

function offerAxes() {
  const names = (id) => [...$(id).value.matchAll(/([^\s,;=]+)\s*=/g)].map((match) => match[1]);
  const meanings = new Map(Object.entries(chosen().descriptions));
  const pairs = [
    ...names("params").map((name) => [name, meanings.has(name) ? `${name}: ${meanings.get(name)}` : name]),
    ...names("initial").map((name) => [`initial_${name}`, `start of ${name}`]),
  ];
  for (const fields of AXES) offer(fields.axis, pairs);
}

function suggestRange(fields) {
  const model = chosen(), name = fields.axis.value, example = model.example?.axes[name];
  const usual = model.params[name] ?? model.states[name.replace(/^initial_/, "")];
  const span = example?.stop !== undefined ? example
    : usual ? { start: usual / 2, stop: usual * 1.5 } : { start: 0, stop: 1 };
  fields.start.value = Number(span.start.toPrecision(6));
  fields.stop.value = Number(span.stop.toPrecision(6));
  fields.log.checked = span.scale === "log";
}

function showModel() {
  const model = chosen(), own = model === OWN, presets = Object.keys(model.presets);
  $("about").textContent = model.about.split("\n")[0];
  $("equations-field").hidden = $("forcing-field").hidden = $("own-fields").hidden = !own;
  $("file-field").hidden = model !== FILE;
  for (const box of MEASURES) box.checked = Boolean(model.example?.measure?.includes(box.value));
  $("preset-field").hidden = !presets.length;
  offer($("preset"), [["", "none"], ...presets.map((name) => [name, name])], model.example?.preset ?? "");
  $("params").value = written(model.example?.params ?? model.params);
  $("initial").value = written(model.example?.initial ?? model.states);
  offerAxes();
  const names = [...new Set([...Object.keys(model.example?.axes ?? {}), ...Object.keys(model.params),
    ...Object.keys(model.states).map((name) => `initial_${name}`)])];
  AXES.forEach((fields, i) => {
    fields.axis.value = names[i];
    suggestRange(fields);
  });
}

export async function setUpForm() {
  models = [...(await json("models")), OWN, FILE];
  const words = (model) => (model === FILE ? "Open a file" : model.name || "Type equations");
  offer($("model"), models.map((model) => [model.name, words(model)]), models[0].name);
  $("file").onchange = action(readFile);
  $("model").onchange = showModel;
  $("preset").onchange = () => {
    $("params").value = written({ ...chosen().params, ...chosen().presets[$("preset").value] });
  };
  $("params").oninput = $("initial").oninput = offerAxes;
  for (const fields of AXES) fields.axis.onchange = () => suggestRange(fields);
  showModel();
  $("run").disabled = false;
}

export function jobOfForm() {
  if (chosen() === FILE && !FILE.table) throw new Error("Choose an SBML or .ode file.");
  const measure = MEASURES.filter((box) => box.checked).map((box) => box.value);
  if (AXES[0].axis.value === AXES[1].axis.value) throw new Error("Choose two different axes.");
  const axes = AXES.map(({ axis, start, stop, num, log }) => [axis.value, {
    start: start.valueAsNumber,
    stop: stop.valueAsNumber,
    num: num.valueAsNumber,
    scale: log.checked ? "log" : "linear",
  }]);
  return {
    model: chosen().table ?? ($("model").value || equations()),
    ...(measure.length ? { measure } : {}),
    ...($("refine").checked ? { refine: true } : {}),
    preset: $("preset").value || null,
    params: numbers("params"),
    initial: numbers("initial"),
    axes: Object.fromEntries(axes),
  };
}
