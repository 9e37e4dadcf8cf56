// Draws the map in three layers. Only the middle one changes from frame to frame.

import { distance } from "./camera.js";
import { blankContext, color } from "./dom.js";
import { linkKey, quality } from "./mesh.js";

/** @typedef {import("./camera.js").Camera} Camera */
/** @typedef {import("./mesh.js").Mesh} Mesh */
/** @typedef {{ mesh: Mesh, camera: Camera, paths: ShownPath[], target: string }} Scene */

const MAX_LABELS = 80;
const LABEL_HEIGHT = 15;
const MAX_NAME_LENGTH = 20;
/** With fewer pixels to a hop than this, only the nodes of the paths are named. */
const MIN_LABEL_SCALE = 60;
const LANE_WIDTH = 7;
const DOT_SPEED = 0.06;

/** @param {Scene} scene */
export function nodeRadius({ mesh, camera }) {
  return Math.min(10, Math.max(2, camera.scale / (mesh.nodes.size > 100 ? 24 : 9)));
}

/** @param {HTMLCanvasElement} canvas @param {Scene} scene */
export function paintLinks(canvas, scene) {
  const context = blankContext(canvas);
  const lines = { good: new Path2D(), fair: new Path2D(), poor: new Path2D(), down: new Path2D() };
  for (const link of scene.mesh.links.values()) {
    if (!link.a.placed || !link.b.placed) continue;
    const [a, b] = [scene.camera.pixel(link.a), scene.camera.pixel(link.b)];
    const line = lines[quality(link)];
    line.moveTo(a.x, a.y);
    line.lineTo(b.x, b.y);
  }
  const crowded = scene.mesh.links.size > 200;
  context.lineWidth = crowded ? 1 : 2;
  context.lineCap = "butt";
  for (const [name, line] of Object.entries(lines)) {
    context.globalAlpha = crowded && name !== "down" ? 0.45 : 0.9;
    context.strokeStyle = color(name);
    context.setLineDash(name === "down" ? [5, 5] : []);
    context.stroke(line);
  }
}

/**
 * Each path is a ribbon whose dots lie closer the more it carries.
 * @param {HTMLCanvasElement} canvas @param {Scene} scene @param {number} now
 */
export function paintPaths(canvas, scene, now) {
  const context = blankContext(canvas);
  const size = Math.max(0.6, nodeRadius(scene) / 10);
  for (const [path, line] of pathLines(scene, LANE_WIDTH * size)) {
    const active = path.state === "active";
    context.strokeStyle = color(`path-${path.color}`);
    context.setLineDash(active ? [] : [8, 14]);
    context.lineDashOffset = 0;
    context.globalAlpha = active ? 0.4 : 0.3;
    context.lineWidth = size * (8 + 12 * path.share);
    context.stroke(line);
    if (path.rate_bps < 1) continue;
    context.setLineDash([0, Math.round(12 / Math.sqrt(Math.max(0.02, path.share)) / 6) * 6]);
    context.lineDashOffset = -now * DOT_SPEED;
    context.globalAlpha = 1;
    context.lineWidth = 7 * size;
    context.stroke(line);
  }
}

/**
 * Paths that share a link get lanes beside each other.
 * @param {Scene} scene @param {number} laneWidth
 * @returns {[ShownPath, Path2D][]}
 */
function pathLines({ mesh, camera, paths }, laneWidth) {
  const hopsOf = (/** @type {Path} */ path) => path.nodes.slice(1).map((to, i) => linkKey(path.nodes[i], to));
  const hops = paths.map(hopsOf);
  return paths.map((path, index) => {
    const line = new Path2D();
    hops[index].forEach((hop, i) => {
      const [from, to] = [mesh.nodes.get(path.nodes[i]), mesh.nodes.get(path.nodes[i + 1])];
      if (!from?.placed || !to?.placed) return;
      const [a, b] = [camera.pixel(from), camera.pixel(to)];
      const sharers = [...paths.keys()].filter((other) => hops[other].includes(hop));
      const shift = ((sharers.indexOf(index) - (sharers.length - 1) / 2) * laneWidth) / (distance(a, b) || 1);
      const [dx, dy] = [(a.y - b.y) * shift, (b.x - a.x) * shift];
      line.lineTo(a.x + dx, a.y + dy);
      line.lineTo(b.x + dx, b.y + dy);
    });
    return [path, line];
  });
}

/** @param {HTMLCanvasElement} canvas @param {Scene} scene */
export function paintNodes(canvas, scene) {
  const context = blankContext(canvas);
  const { mesh, camera, target } = scene;
  const onPath = new Set(scene.paths.flatMap((path) => path.nodes));
  const rank = (/** @type {MeshNode} */ { address }) =>
    address === mesh.own || address === target ? 2 : +onPath.has(address);
  const visible = [...mesh.nodes.values()]
    .map((node) => ({ node, rank: rank(node), ...camera.pixel(node) }))
    .filter(
      ({ node, x, y }) =>
        node.placed && x > -20 && y > -20 && x < canvas.clientWidth + 20 && y < canvas.clientHeight + 20,
    )
    .map((shown) => ({ ...shown, radius: nodeRadius(scene) + 1.5 * shown.rank }))
    .sort((a, b) => b.rank - a.rank || b.node.degree - a.node.degree);
  const [ink, paper, accent] = [color("node"), color("paper"), color("accent")];
  for (const { node, rank, x, y, radius } of [...visible].reverse()) {
    context.globalAlpha = node.goneSince === null ? 1 : 0.3;
    context.strokeStyle = rank === 2 ? accent : ink;
    context.fillStyle = node.mpolsr ? context.strokeStyle : paper;
    context.lineWidth = Math.max(1, radius / 4);
    context.beginPath();
    if (node.announces.length) context.rect(x - 0.9 * radius, y - 0.9 * radius, 1.8 * radius, 1.8 * radius);
    else context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
    context.stroke();
  }
  const roomy = camera.scale >= MIN_LABEL_SCALE || mesh.nodes.size <= 100;
  paintLabels(
    context,
    visible.filter((shown) => roomy || shown.rank > 0),
    mesh.own,
  );
}

/**
 * Names the nodes in the order given, skipping a name that would cover an earlier one.
 * @param {CanvasRenderingContext2D} context
 * @param {(Point & { node: MeshNode, rank: number, radius: number })[]} nodes
 * @param {string} own
 */
function paintLabels(context, nodes, own) {
  /** @type {(Point & { width: number })[]} */
  const taken = [];
  Object.assign(context, {
    textAlign: "center",
    textBaseline: "top",
    lineWidth: 4,
    globalAlpha: 1,
    strokeStyle: color("paper"),
  });
  const [text, muted] = [color("text"), color("muted")];
  for (const { node, rank, radius, ...at } of nodes.slice(0, 4 * MAX_LABELS)) {
    context.font = `${rank === 2 ? 600 : 400} 12px system-ui, sans-serif`;
    const note = node.address === own ? "this node" : node.name?.slice(0, MAX_NAME_LENGTH);
    const lines = note ? [node.address, note] : [node.address];
    const width = Math.max(...lines.map((line) => context.measureText(line).width));
    const [x, y] = [at.x, at.y + radius + 6];
    const covers = taken.some(
      (other) =>
        Math.abs(other.x - x) < (other.width + width) / 2 + 8 &&
        Math.abs(other.y - y) < lines.length * LABEL_HEIGHT + 4,
    );
    if (covers || taken.length === MAX_LABELS) continue;
    taken.push({ x, y, width });
    lines.forEach((line, i) => {
      context.fillStyle = rank > 0 && i === 0 ? text : muted;
      context.strokeText(line, x, y + i * LABEL_HEIGHT);
      context.fillText(line, x, y + i * LABEL_HEIGHT);
    });
  }
}
