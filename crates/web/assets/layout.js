// Where nodes go. Routers know no positions, so distance on the map stands for hops.

import { hopsFrom } from "./mesh.js";

const EPOCHS = 16;
/** Pairs relaxed in one epoch. Above 1,000 nodes each epoch takes a sample of them. */
const PAIR_BUDGET = 1_000_000;
const COLUMN_WIDTH = 2;

/**
 * Columns by hops from this node, each ordered to keep links short. Parallel paths then
 * lie side by side, which is the clearest picture of a small mesh.
 * @param {number[][]} neighbors @param {number} own
 * @returns {Point[]}
 */
export function columns(neighbors, own) {
  const hops = hopsFrom(own, neighbors);
  const beyond = Math.max(...hops) + 1;
  const groups = Array.from({ length: beyond + 1 }, () => /** @type {number[]} */ ([]));
  hops.forEach((hop, node) => groups[hop < 0 ? beyond : hop].push(node));
  const points = neighbors.map(() => ({ x: 0, y: 0 }));
  const width = Math.max(COLUMN_WIDTH, ...groups.map((group) => (group.length / beyond) * 1.6));
  for (const side of [-1, 1, -1]) {
    for (const [hop, group] of side < 0 ? groups.entries() : [...groups.entries()].reverse()) {
      const pull = new Map(
        group.map((node) => {
          const linked = neighbors[node].filter((other) => hops[other] === hop + side);
          return [node, linked.length ? mean(linked.map((other) => points[other].y)) : points[node].y];
        }),
      );
      group.sort((a, b) => (pull.get(a) ?? 0) - (pull.get(b) ?? 0));
      // A bowed column keeps a link within it from running through the nodes between.
      const bowed = group.some((node) => neighbors[node].some((other) => hops[other] === hop));
      group.forEach((node, rank) => {
        const y = rank - (group.length - 1) / 2;
        points[node] = { x: width * (hop - (bowed ? 1.6 * (y / group.length) ** 2 : 0)), y };
      });
    }
  }
  return points;
}

/**
 * Stress minimisation by stochastic gradient descent. It yields often, so that the caller
 * can spread it over frames, and starts from the `known` points, so that little moves.
 * @param {number[][]} neighbors @param {(Point | null)[]} known
 * @returns {Generator<void, Point[]>}
 */
export function* stress(neighbors, known) {
  const count = neighbors.length;
  const random = seededRandom();
  const fresh = known.filter(Boolean).length < 0.8 * count;
  const points = known.map((point, node) => {
    const near = known[neighbors[node].find((other) => known[other]) ?? node] ?? { x: 0, y: 0 };
    return point ? { ...point } : { x: near.x + random() - 0.5, y: near.y + random() - 0.5 };
  });
  const reach = Math.max(...hopsFrom(0, neighbors), Math.sqrt(count) / 2, 2);
  const [firstStep, lastStep] = [fresh ? 4 * reach ** 2 : 0.3, 0.02];
  const order = [...points.keys()];
  for (let epoch = 0; epoch < EPOCHS; epoch++) {
    const step = firstStep * (lastStep / firstStep) ** (epoch / (EPOCHS - 1));
    shuffle(order, random);
    for (const from of order.slice(0, PAIR_BUDGET / count)) {
      const hops = hopsFrom(from, neighbors);
      for (const to of order) {
        if (hops[to] > 0) relax(points[from], points[to], hops[to], step);
        else if (hops[to] < 0) relax(points[from], points[to], 0.7 * reach, step / 8);
      }
      yield;
    }
    for (const from of order) {
      for (const to of neighbors[from]) relax(points[from], points[to], 1, step);
    }
  }
  return fresh ? levelled(points) : points;
}

/** @param {Point} a @param {Point} b @param {number} wanted @param {number} step */
function relax(a, b, wanted, step) {
  const dx = a.x - b.x;
  const dy = a.y - b.y;
  const distance = Math.sqrt(dx * dx + dy * dy) || 1e-6;
  const move = (Math.min(1, step / (wanted * wanted)) * (distance - wanted)) / (2 * distance);
  a.x -= move * dx;
  a.y -= move * dy;
  b.x += move * dx;
  b.y += move * dy;
}

/** Turns the points until their longest extent is horizontal. @param {Point[]} points */
function levelled(points) {
  const center = { x: mean(points.map((p) => p.x)), y: mean(points.map((p) => p.y)) };
  const around = points.map((p) => ({ x: p.x - center.x, y: p.y - center.y }));
  const angle =
    Math.atan2(mean(around.map((p) => 2 * p.x * p.y)), mean(around.map((p) => p.x ** 2 - p.y ** 2))) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return around.map((p) => ({ x: p.x * cos + p.y * sin, y: p.y * cos - p.x * sin }));
}

/** @param {number[]} values */
function mean(values) {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

/** @param {number[]} items @param {() => number} random */
function shuffle(items, random) {
  for (let i = items.length - 1; i > 0; i--) {
    const j = Math.floor(random() * (i + 1));
    [items[i], items[j]] = [items[j], items[i]];
  }
}

/** One mesh gives one picture, on every screen and after every reload. */
function seededRandom() {
  let state = 1;
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}
