// The header and the lists beside the map.

import { element, fill, find } from "./dom.js";
import { airtime, count, delay, etx, linkShare, percent, span } from "./format.js";

const MAX_NEIGHBORS = 200;
/** @type {Record<string, [string, string] | undefined>} The words and the colour of each kind. */
const EVENTS = {
  suspected: ["Suspected", "fair"],
  withdrawn: ["Withdrawn", "poor"],
  restored: ["Restored", "good"],
  "reported-down": ["Reported down", "poor"],
  "reported-up": ["Reported up", "good"],
};

/** @param {StateAnswer} state */
export function showState({ status, neighbors, events, families, family }) {
  document.title = `mpolsr ${status.address ?? ""}`;
  fill("address", status.address ?? "waiting for an address");
  const summary = [
    ...(status.name ? [status.name] : []),
    `${count(status.reachable_nodes, "node")} in reach`,
    count(status.neighbors, "neighbour"),
    `${status.protocol}, ${status.scheduler}`,
    status.keyed ? "keyed" : "open",
    `up ${span(status.uptime_s)}`,
  ];
  fill("summary", ...summary.map((fact) => element("span", "", fact)));
  fill("family", ...families.map((name) => new Option(name.replace("ip", "IP"), name)));
  Object.assign(find("family", HTMLSelectElement), { hidden: families.length < 2, value: family });
  find("problems-panel", HTMLElement).hidden = status.problems.length === 0;
  fill(
    "problems",
    ...status.problems.map(({ address, kind, detail }) =>
      element("li", "", element("b", "", `${address}: ${kind}`), element("div", "note", detail)),
    ),
  );
  fill("neighbors", ...neighbors.slice(0, MAX_NEIGHBORS).map(neighborRow));
  showDrops(status.drops);
  showEvents(events, status.uptime_s);
}

/** @param {Neighbor} link @param {number} _ @param {Neighbor[]} all */
function neighborRow(link, _, all) {
  const address = element("button", "address", link.address);
  address.title = `On ${link.interface}. Click to show the paths to it.`;
  const state = element("span", link.state === "symmetric" ? "note" : "alarm", link.state);
  const isBonded = all.some((other) => other !== link && other.address === link.address);
  const facts = [...(link.name ? [link.name] : []), ...(isBonded ? [linkShare(link)] : []), ...airtime(link)];
  const name = element("div", "", address, ...facts.map((fact) => element("div", "note", fact)));
  return row(name, state, percent(link.lq), percent(link.nlq), etx(link.cost), delay(link.rtt_ms));
}

/** @param {Record<string, number>} drops */
function showDrops(drops) {
  const occurred = Object.entries(drops)
    .filter(([, number]) => number > 0)
    .sort((a, b) => b[1] - a[1]);
  const rows = occurred.map(([reason, number]) => row(reason, number.toLocaleString("en")));
  fill("drops", ...(rows.length ? rows : [row(element("span", "note", "Nothing has been dropped."))]));
}

/** @param {LinkEvent[]} events @param {number} now */
function showEvents(events, now) {
  const shown = Math.max(60, now - (events[0]?.at_s ?? now));
  const look = (/** @type {LinkEvent} */ { kind }) => EVENTS[kind] ?? [kind, "fair"];
  fill("timeline-start", `${span(shown)} ago`);
  fill(
    "timeline",
    ...events.map((event) => {
      const tick = element("i", look(event)[1]);
      tick.style.right = `${(99 * (now - event.at_s)) / shown}%`;
      return tick;
    }),
  );
  const items = events.map((event) => {
    const [words, tone] = look(event);
    const moved = event.packets ? `, ${count(event.packets, "packet")} rerouted or held` : "";
    const what = element(
      "span",
      "",
      element("b", "", words),
      ` ${event.from} – ${event.to}${event.interface ? ` on ${event.interface}` : ""}`,
      element("span", "note", moved),
    );
    return element("li", tone, what, element("span", "note", `${span(now - event.at_s)} ago`));
  });
  fill("events", ...(items.length ? items.reverse() : [element("li", "note", "No link has failed.")]));
}

/** @param {(Node | string)[]} cells */
function row(...cells) {
  return element("tr", "", ...cells.map((cell) => element("td", "", cell)));
}
