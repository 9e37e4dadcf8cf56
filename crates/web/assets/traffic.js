// The paths to the chosen destination: their colours, their list and the chart of their rates.

import { blankContext, color, element, fill, find } from "./dom.js";
import { airtime, count, delay, etx, linkShare, percent, rate } from "./format.js";

/** style.css defines --path-0 and so on. */
const COLORS = 8;
const CHART_MS = 60_000;

export class Traffic {
  /** @type {Map<string, number>} The colour of each recent path, the longest unseen first. */
  #colors = new Map();
  /** @type {{ at: number, rates: number[] }[]} */
  #samples = [];

  /**
   * @param {Path[]} paths @param {number} now
   * @returns {ShownPath[]}
   */
  record(paths, now) {
    const total = paths.reduce((sum, path) => sum + path.rate_bps, 0);
    const keys = paths.map((path) => path.nodes.join(" "));
    // Known paths go first, so that a new one cannot take the colour of one still shown.
    for (const key of [...keys.filter((key) => this.#colors.has(key)), ...keys]) this.#touch(key);
    const shown = paths.map((path, i) => ({
      ...path,
      color: this.#colors.get(keys[i]) ?? i % COLORS,
      share: total > 0 ? path.rate_bps / total : 0,
    }));
    const rates = new Array(COLORS).fill(0);
    for (const path of shown) rates[path.color] += path.rate_bps;
    this.#samples = [...this.#samples.filter(({ at }) => now - at < CHART_MS), { at: now, rates }];
    fill("paths", ...shown.map(listItem));
    fill("total", paths.length ? rate(total) : "");
    this.#paintChart(now);
    return shown;
  }

  /** @param {string} key */
  #touch(key) {
    let index = this.#colors.get(key) ?? this.#colors.size;
    if (index === COLORS) {
      const [[oldest, freed]] = this.#colors;
      this.#colors.delete(oldest);
      index = freed;
    }
    this.#colors.delete(key);
    this.#colors.set(key, index);
  }

  /** A stacked area for each colour. @param {number} now */
  #paintChart(now) {
    const canvas = find("chart", HTMLCanvasElement);
    const context = blankContext(canvas);
    const { clientWidth: width, clientHeight: height } = canvas;
    const stacked = (/** @type {number[]} */ rates, /** @type {number} */ layers) =>
      rates.slice(0, layers).reduce((a, b) => a + b, 0);
    const peak = Math.max(...this.#samples.map(({ rates }) => stacked(rates, COLORS)));
    const shownMs = Math.max(CHART_MS / 4, now - this.#samples[0].at);
    const edge = (/** @type {number} */ layers) =>
      this.#samples.map(({ at, rates }) => ({
        x: width * (1 - (now - at) / shownMs),
        y: height - ((height - 20) * stacked(rates, layers)) / (peak || 1),
      }));
    context.globalAlpha = 0.85;
    for (let layer = 0; layer < COLORS; layer++) {
      context.beginPath();
      for (const { x, y } of [...edge(layer + 1), ...edge(layer).reverse()]) context.lineTo(x, y);
      context.fillStyle = color(`path-${layer}`);
      context.fill();
    }
    Object.assign(context, { globalAlpha: 1, font: "11px system-ui, sans-serif", fillStyle: color("muted") });
    context.fillText(
      `last ${Math.round(shownMs / 1000)} s: ${peak >= 1 ? `peak ${rate(peak)}` : "no traffic"}`,
      7,
      14,
    );
  }
}

/** @param {ShownPath} path */
function listItem(path) {
  const relays = path.nodes.slice(1, -1);
  const facts = [
    path.state === "active" ? `share ${percent(path.share)}` : path.state,
    `RTT ${delay(path.rtt_ms)}`,
    `loss ${percent(path.loss)}`,
    `ETX ${etx(path.cost)}`,
    ...airtime(path),
    count(path.nodes.length - 1, "hop"),
    ...(path.links.length > 1 ? path.links.map(linkShare) : []),
  ];
  const item = element(
    "li",
    "",
    element("span", "route", relays.length ? `via ${relays.join(" › ")}` : "direct"),
    element("b", "", rate(path.rate_bps)),
    element("span", "note facts", ...facts.map((fact) => element("span", "", fact))),
  );
  item.style.borderColor = `var(--path-${path.color})`;
  return item;
}
