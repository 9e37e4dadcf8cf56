// Polls the router and hands the answers to the views. The choice of destination and family
// lives in the URL's fragment, so a view can be bookmarked.

import { fill, find } from "./dom.js";
import { MapView } from "./map.js";
import { Mesh } from "./mesh.js";
import { showState } from "./panels.js";
import { Traffic } from "./traffic.js";

const POLL_MS = 1000;
const PATIENCE_MS = 10_000;
/** The graph of a large mesh is asked for less often, so that about this many links come a second. */
const LINKS_PER_SECOND = 1000;

const input = find("destination", HTMLInputElement);
const map = new MapView((to) => choose("to", to));
let traffic = new Traffic();
let graphDue = 0;
let timer = 0;
let round = new AbortController();

function choices() {
  return new URLSearchParams(location.hash.slice(1));
}

/** @param {string} name @param {string} value */
function choose(name, value) {
  const chosen = name === "family" ? new URLSearchParams() : choices();
  chosen.set(name, value);
  location.hash = chosen.toString();
}

/** @param {string} path @param {Record<string, string | null>} parameters @param {AbortSignal} signal */
function get(path, parameters, signal) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(parameters)) if (value) query.set(name, value);
  return fetch(`${path}?${query}`, { signal });
}

/** @param {Response} response */
async function body(response) {
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** @param {AbortSignal} signal */
async function update(signal) {
  const family = choices().get("family");
  const to = choices().get("to");
  let response = await get("map/state", { family, to }, signal);
  const mistyped = response.status === 400 && to !== null;
  if (mistyped) response = await get("map/state", { family }, signal);
  /** @type {StateAnswer} */
  const state = await body(response);
  await updateMesh(state, signal);
  showState(state);
  const { paths } = state;
  if (paths)
    fill(
      "carrier",
      paths.paths.length ? `Carried by ${paths.carrier}: ${paths.reason}` : `No path: ${paths.reason}`,
    );
  else fill("carrier", to ? `Not an ${state.family.replace("ip", "IP")} address.` : "");
  map.paths = traffic.record(paths?.paths ?? [], performance.now());
  map.target = paths?.node ?? "";
  map.refresh();
  const farthest = to === null && document.activeElement !== input ? map.mesh.farthest() : "";
  if (farthest) location.replace(`#${new URLSearchParams([...choices(), ["to", farthest]])}`);
}

/** @param {StateAnswer} state @param {AbortSignal} signal */
async function updateMesh({ status, family, neighbors }, signal) {
  const own = status.address ?? "";
  if (own !== map.mesh.own) {
    map.mesh = Object.assign(new Mesh(), { own });
    graphDue = 0;
  }
  if (performance.now() >= graphDue) {
    /** @type {GraphAnswer} */
    const graph = await body(await get("map/graph", { family }, signal));
    const { shape } = map.mesh;
    map.mesh.update(graph, performance.now());
    if (shape !== map.mesh.shape)
      fill("addresses", ...graph.nodes.map(({ address, name }) => new Option(name ?? address, address)));
    graphDue = performance.now() + (1000 * graph.links.length) / LINKS_PER_SECOND;
  }
  map.mesh.suspect(neighbors);
}

/** Starts a round now, in place of any that is waiting or under way. A hidden page rests. */
async function poll() {
  clearTimeout(timer);
  round.abort();
  if (document.hidden) return;
  const { signal } = (round = new AbortController());
  let trouble = "";
  try {
    await update(AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MS)]));
  } catch (error) {
    trouble = error instanceof Error ? error.message : String(error);
  }
  if (signal.aborted) return;
  fill("connection", trouble ? "No answer, retrying" : "Live");
  find("connection", HTMLElement).title = trouble;
  document.body.classList.toggle("stale", trouble !== "");
  if (trouble) {
    map.paths = [];
    map.refresh();
  }
  timer = setTimeout(poll, POLL_MS);
}

function start() {
  input.value = choices().get("to") ?? "";
  traffic = new Traffic();
  poll();
}

input.addEventListener("change", () => choose("to", input.value.trim()));
find("choice", HTMLFormElement).addEventListener("submit", (event) => event.preventDefault());
const familyChoice = find("family", HTMLSelectElement);
familyChoice.addEventListener("change", () => choose("family", familyChoice.value));
find("neighbors", HTMLElement).addEventListener("click", ({ target }) => {
  if (target instanceof HTMLButtonElement) choose("to", target.innerText);
});
document.addEventListener("visibilitychange", poll);
addEventListener("hashchange", start);
start();
