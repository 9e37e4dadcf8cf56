// The answers of map/graph and map/state (src/map.rs), as far as the page reads them.

interface TopologyNode {
  address: string;
  name: string | null;
  mpolsr: boolean;
  aliases: string[];
  announces: string[];
}

interface GraphAnswer {
  nodes: TopologyNode[];
  links: [number, number, number | null, number | null][];
}

interface Status {
  address: string | null;
  name: string | null;
  protocol: string;
  scheduler: string;
  keyed: boolean;
  uptime_s: number;
  neighbors: number;
  reachable_nodes: number;
  drops: Record<string, number>;
  problems: { address: string; kind: string; detail: string }[];
}

interface Neighbor {
  address: string;
  name: string | null;
  interface: string;
  state: string;
  lq: number;
  nlq: number;
  cost: number | null;
  airtime_ms: number | null;
  capacity_bps: number | null;
  rtt_ms: number | null;
  share: number | null;
}

interface LinkEvent {
  at_s: number;
  kind: string;
  from: string;
  to: string;
  interface: string | null;
  packets: number;
}

interface Path {
  nodes: string[];
  cost: number;
  airtime_ms: number | null;
  capacity_bps: number | null;
  state: string;
  rate_bps: number;
  rtt_ms: number | null;
  loss: number | null;
  links: { interface: string; share: number | null }[];
}

interface Paths {
  destination: string;
  node: string | null;
  carrier: string;
  reason: string;
  paths: Path[];
}

interface StateAnswer {
  families: string[];
  family: string;
  status: Status;
  neighbors: Neighbor[];
  events: LinkEvent[];
  paths: Paths | null;
}

// The page's own model.

interface Point {
  x: number;
  y: number;
}

/** Drawn at (x, y), on its way to `goal`. One unit is about one hop. */
interface MeshNode extends TopologyNode, Point {
  goal: Point;
  placed: boolean;
  degree: number;
  /** When it left the topology, on the scale of performance.now(). */
  goneSince: number | null;
}

interface MeshLink {
  a: MeshNode;
  b: MeshNode;
  cost: number | null;
  /** Bits a second, on a link that takes airtime. */
  capacity: number | null;
  goneSince: number | null;
  /** This node has evidence of a failure that the topology does not show yet. */
  suspect: boolean;
}

/** A path with the colour that it keeps for as long as it is shown. */
interface ShownPath extends Path {
  color: number;
  share: number;
}
