// Elements and requests. Text only ever enters the page as text nodes, never as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Offer [value, label] pairs, and keep the choice if it is still among them. */
export function offer(select, pairs, wanted = select.value) {
  const now = [...select.options].map((option) => [option.value, option.textContent]);
  // Rebuilding an unchanged list would close it under the user's hand.
  if (JSON.stringify(now) !== JSON.stringify(pairs)) {
    select.replaceChildren(...pairs.map(([value, label]) => new Option(label, value)));
  }
  if (pairs.some(([value]) => value === wanted)) select.value = wanted;
}

export function swatch(colour, label) {
  const box = element("span", { className: "swatch" });
  box.style.background = colour;
  return element("span", {}, box, label);
}

export function short(value, digits = 6) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

export function report(error) {
  $("error").textContent = error?.message ?? "";
  $("error").hidden = !error;
}

/** An event handler that shows its failure. */
export const action = (work) => async (event) => {
  report(null);
  try {
    await work(event);
  } catch (error) {
    report(error);
  }
};

// Behind a proxy, several servers may share one origin, and so one storage.
const TOKEN = `token ${location.pathname}`;
let asking = null;

function askForToken() {
  asking ??= new Promise((resolve) => {
    $("login").onclose = () => {
      if ($("token").validity.valid) sessionStorage.setItem(TOKEN, $("token").value.trim());
      $("token").value = "";
      asking = null;
      resolve();
    };
    $("login").showModal();
  });
  return asking;
}

export async function request(path, method = "GET", body = undefined) {
  for (;;) {
    const token = sessionStorage.getItem(TOKEN), headers = {};
    if (token) headers.Authorization = `Bearer ${token}`;
    if (body) headers["Content-Type"] = "application/json";
    const response = await fetch(`api/${path}`, { method, headers, body: JSON.stringify(body) })
      .catch(() => {
        throw new Error("The server does not answer.");
      });
    if (response.ok) return response;
    if (response.status !== 401) {
      // A proxy's own refusal has no detail.
      const { status, statusText } = response, problem = await response.json().catch(() => null);
      const words = problem?.detail ?? `The server or its proxy answered ${status} ${statusText}`;
      throw Object.assign(new Error(words), { status });
    }
    if (token === sessionStorage.getItem(TOKEN)) await askForToken();
  }
}

export const json = async (...details) => (await request(...details)).json();
