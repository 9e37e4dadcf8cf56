// The mesh as the page remembers it.

/** What leaves the topology stays in sight this long, so a failure shows and nothing jumps. */
const LINGER_MS = 120_000;

export class Mesh {
  /** @type {Map<string, MeshNode>} */
  nodes = new Map();
  /** @type {Map<string, MeshLink>} */
  links = new Map();
  /** Rises whenever a node or link is added or forgotten. */
  shape = 0;
  own = "";

  /** @param {GraphAnswer} graph @param {number} now */
  update(graph, now) {
    for (const item of [...this.nodes.values(), ...this.links.values()]) item.goneSince ??= now;
    const nodes = graph.nodes.map((node) => Object.assign(this.#node(node), node, { goneSince: null }));
    for (const [a, b, cost, capacity] of graph.links) {
      Object.assign(this.#link(nodes[a], nodes[b]), { cost, capacity, goneSince: null });
    }
    for (const items of [this.links, this.nodes]) {
      for (const [key, { goneSince }] of items) {
        if (goneSince !== null && now - goneSince > LINGER_MS) {
          items.delete(key);
          this.shape++;
        }
      }
    }
    for (const node of this.nodes.values()) node.degree = 0;
    for (const { a, b, goneSince } of this.links.values()) {
      if (goneSince === null) [a, b].forEach((end) => end.degree++);
    }
  }

  /** Marks the links that this node suspects. @param {Neighbor[]} neighbors */
  suspect(neighbors) {
    for (const { address } of neighbors) {
      const link = this.links.get(linkKey(this.own, address));
      const states = neighbors.filter((other) => other.address === address).map((other) => other.state);
      if (link) link.suspect = !states.includes("symmetric");
    }
  }

  /** The nodes, and for each the indices of its neighbours. */
  adjacency() {
    const nodes = [...this.nodes.values()];
    const index = new Map(nodes.map((node, i) => [node, i]));
    const neighbors = nodes.map(() => /** @type {number[]} */ ([]));
    for (const link of this.links.values()) {
      const [a, b] = [index.get(link.a), index.get(link.b)];
      if (a === undefined || b === undefined) continue;
      neighbors[a].push(b);
      neighbors[b].push(a);
    }
    return {
      nodes,
      neighbors,
      own: Math.max(
        0,
        nodes.findIndex((node) => node.address === this.own),
      ),
    };
  }

  /** The reachable node most hops away: the one with the most to show. */
  farthest() {
    const { nodes, neighbors, own } = this.adjacency();
    if (nodes.length === 0) return "";
    const hops = hopsFrom(own, neighbors);
    const far = hops.lastIndexOf(hops.reduce((a, b) => Math.max(a, b)));
    return far === own ? "" : nodes[far].address;
  }

  /** @param {TopologyNode} known */
  #node(known) {
    let node = this.nodes.get(known.address);
    if (!node) {
      node = { ...known, x: 0, y: 0, goal: { x: 0, y: 0 }, placed: false, degree: 0, goneSince: null };
      this.nodes.set(known.address, node);
      this.shape++;
    }
    return node;
  }

  /** @param {MeshNode} a @param {MeshNode} b */
  #link(a, b) {
    const key = linkKey(a.address, b.address);
    let link = this.links.get(key);
    if (!link) {
      link = { a, b, cost: null, capacity: null, goneSince: null, suspect: false };
      this.links.set(key, link);
      this.shape++;
    }
    return link;
  }
}

/** @param {string} a @param {string} b */
export function linkKey(a, b) {
  return a < b ? `${a} ${b}` : `${b} ${a}`;
}

/** The legend's name for a link. @param {MeshLink} link */
export function quality({ cost, goneSince, suspect }) {
  if (cost === null || goneSince !== null || suspect) return "down";
  return cost < 1.5 ? "good" : cost < 3 ? "fair" : "poor";
}

/**
 * Hops from one node to each other, or -1 where there is no way.
 * @param {number} start @param {number[][]} neighbors
 */
export function hopsFrom(start, neighbors) {
  const hops = new Int32Array(neighbors.length).fill(-1);
  const queue = [start];
  hops[start] = 0;
  for (const node of queue) {
    for (const next of neighbors[node]) {
      if (hops[next] < 0) {
        hops[next] = hops[node] + 1;
        queue.push(next);
      }
    }
  }
  return hops;
}
