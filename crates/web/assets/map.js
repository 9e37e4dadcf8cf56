// The map: keeps the layout current, paints what changed and answers the pointer.

import { Camera, distance } from "./camera.js";
import { element, fill, find } from "./dom.js";
import { count, etx, rate } from "./format.js";
import { columns, stress } from "./layout.js";
import { Mesh, quality } from "./mesh.js";
import { nodeRadius, paintLinks, paintNodes, paintPaths } from "./paint.js";

/** Up to this many nodes, the map starts in columns. */
const SMALL_MESH = 30;
/** The part of each frame that layout may take. */
const LAYOUT_SLICE_MS = 12;
const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

export class MapView {
  mesh = new Mesh();
  /** @type {ShownPath[]} */
  paths = [];
  target = "";
  camera;
  /** @type {Generator<void, void> | null} */
  #layout = null;
  #laidOut = "";
  /** @type {boolean | null} The user's choice of layout. */
  #columns = null;
  #wasColumns = false;
  #stale = true;
  #frame = 0;
  #canvas = find("nodes-layer", HTMLCanvasElement);

  /** @param {(address: string) => void} choose */
  constructor(choose) {
    this.camera = new Camera(this.#canvas, {
      moved: () => this.refresh(),
      hovered: (at) => this.#describe(at),
      clicked: (at) => {
        const node = this.#nodeAt(at, 18);
        if (node && node.address !== this.mesh.own) choose(node.address);
      },
    });
    this.#bind("zoom-in", "+", () => this.camera.zoom(1.5));
    this.#bind("zoom-out", "-", () => this.camera.zoom(1 / 1.5));
    this.#bind("fit-all", "0", () => (this.camera.following = true));
    this.#bind("fit-paths", "p", () => this.#fitPaths());
    this.#bind("columns", "c", () => {
      this.#columns = !this.#inColumns();
      this.camera.following = true;
    });
    new ResizeObserver(() => this.refresh()).observe(this.#canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.refresh());
  }

  /** Call after changing the mesh, the paths or the target. */
  refresh() {
    this.#stale = true;
    if (!this.#frame) this.#frame = requestAnimationFrame((now) => this.#paint(now));
  }

  /** @param {string} id @param {string} key @param {() => void} action */
  #bind(id, key, action) {
    const button = find(id, HTMLButtonElement);
    button.addEventListener("click", () => {
      action();
      this.refresh();
    });
    this.#canvas.addEventListener("keydown", (event) => {
      if (event.key === key && !event.ctrlKey && !event.metaKey) button.click();
    });
  }

  #inColumns() {
    return this.#columns ?? this.mesh.nodes.size <= SMALL_MESH;
  }

  #fitPaths() {
    const nodes = this.paths
      .flatMap((path) => path.nodes)
      .flatMap((address) => this.mesh.nodes.get(address) ?? []);
    this.camera.following = nodes.length === 0;
    this.camera.fit(nodes);
  }

  /** @param {number} now */
  #paint(now) {
    const arranging = this.#arrange();
    const moving = this.#glide();
    if (this.#stale || moving) {
      if (this.camera.following) this.camera.fit([...this.mesh.nodes.values()].filter((node) => node.placed));
      paintLinks(find("links-layer", HTMLCanvasElement), this);
      paintNodes(this.#canvas, this);
      this.#canvas.ariaLabel = `${count(this.mesh.nodes.size, "node")} and ${count(this.mesh.links.size, "link")}`;
      find("columns", HTMLButtonElement).ariaPressed = String(this.#inColumns());
    }
    this.#stale = false;
    this.#canvas.ariaBusy = String(arranging || moving);
    paintPaths(find("paths-layer", HTMLCanvasElement), this, reducedMotion.matches ? 0 : now);
    const flowing = !reducedMotion.matches && this.paths.some((path) => path.rate_bps >= 1);
    this.#frame = arranging || moving || flowing ? requestAnimationFrame((next) => this.#paint(next)) : 0;
  }

  /** Works on the layout for a slice of time, and says whether work is left. */
  #arrange() {
    const wanted = `${this.mesh.own} ${this.mesh.shape} ${this.#inColumns()}`;
    if (!this.#layout && wanted !== this.#laidOut && this.mesh.nodes.size > 0) {
      this.#laidOut = wanted;
      this.#layout = this.#place();
    }
    const deadline = performance.now() + LAYOUT_SLICE_MS;
    while (this.#layout && performance.now() < deadline) {
      if (this.#layout.next().done) {
        this.#layout = null;
        return true;
      }
    }
    return this.#layout !== null;
  }

  *#place() {
    const { nodes, neighbors, own } = this.mesh.adjacency();
    const inColumns = this.#inColumns();
    const known = nodes.map((node) => (node.placed && !this.#wasColumns ? node.goal : null));
    const points = inColumns ? columns(neighbors, own) : yield* stress(neighbors, known);
    nodes.forEach((node, i) => {
      node.goal = points[i];
      if (!node.placed) Object.assign(node, points[i], { placed: true });
    });
    this.#wasColumns = inColumns;
    this.#stale = true;
  }

  /** Moves each node toward its goal, and says whether any moved. */
  #glide() {
    let moved = false;
    for (const node of this.mesh.nodes.values()) {
      const left = distance(node, node.goal);
      if (left === 0) continue;
      if (left < 0.01 || reducedMotion.matches) Object.assign(node, node.goal);
      node.x += 0.2 * (node.goal.x - node.x);
      node.y += 0.2 * (node.goal.y - node.y);
      moved = true;
    }
    return moved;
  }

  /** @param {Point} at @param {number} slack Pixels beyond the node's rim. */
  #nodeAt(at, slack) {
    let [nearest, best] = [/** @type {MeshNode | null} */ (null), nodeRadius(this) + slack];
    for (const node of this.mesh.nodes.values()) {
      const away = distance(this.camera.pixel(node), at);
      if (node.placed && away < best) [nearest, best] = [node, away];
    }
    return nearest;
  }

  /** @param {Point | null} at */
  #describe(at) {
    const tooltip = find("tooltip", HTMLElement);
    const node = at && this.#nodeAt(at, 6);
    tooltip.hidden = !node;
    this.#canvas.classList.toggle("pointing", node !== null);
    if (!node) return;
    const links = [...this.mesh.links.values()].filter(({ a, b }) => a === node || b === node);
    const lines = [
      ...(node.name ? [`calls itself ${node.name}`] : []),
      `${node.mpolsr ? "mpolsr" : "other OLSR"}, ${count(node.degree, "link")}`,
      ...node.aliases.slice(0, 4).map((alias) => `also ${alias}`),
      ...node.announces.slice(0, 4).map((network) => `announces ${network}`),
      ...links.slice(0, 8).map((link) => {
        const state = quality(link) === "down" ? "down" : `ETX ${etx(link.cost)}`;
        const capacity = link.capacity === null ? "" : `, ${rate(link.capacity)}`;
        return `to ${(link.a === node ? link.b : link.a).address}: ${state}${capacity}`;
      }),
    ];
    fill("tooltip", element("b", "", node.address), ...lines.map((line) => element("div", "", line)));
    tooltip.style.left = `${Math.min(at.x + 14, this.#canvas.clientWidth - tooltip.offsetWidth - 4)}px`;
    tooltip.style.top = `${Math.min(at.y + 14, this.#canvas.clientHeight - tooltip.offsetHeight - 4)}px`;
  }
}
