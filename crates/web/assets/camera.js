// Pan and zoom, by mouse, touch and keyboard.

const MIN_SCALE = 1;
const MAX_SCALE = 600;
const MAX_FIT_SCALE = 170;
const MARGIN = 56;
/** A pointer that moves less than this many pixels has clicked, not dragged. */
const CLICK_SLACK = 5;
/** @type {Record<string, [number, number] | undefined>} */
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export class Camera {
  /** Pixels to a unit. */
  scale = 50;
  /** The pixel of the origin. */
  origin = { x: 0, y: 0 };
  /** Until the user moves it, the view follows the mesh. */
  following = true;
  /** @type {Map<number, Point>} */
  #pointers = new Map();
  #travel = 0;
  #canvas;
  #moved;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {{ moved: () => void, clicked: (at: Point) => void, hovered: (at: Point | null) => void }} on
   */
  constructor(canvas, on) {
    this.#canvas = canvas;
    this.#moved = on.moved;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      if (this.#pointers.size === 0) this.#travel = 0;
      this.#pointers.set(event.pointerId, position(event));
    });
    canvas.addEventListener("pointermove", (event) => {
      if (this.#pointers.has(event.pointerId)) this.#drag(event.pointerId, position(event));
      on.hovered(this.#pointers.size ? null : position(event));
    });
    canvas.addEventListener("pointerup", (event) => {
      this.#pointers.delete(event.pointerId);
      if (this.#travel < CLICK_SLACK) on.clicked(position(event));
    });
    canvas.addEventListener("pointercancel", (event) => this.#pointers.delete(event.pointerId));
    canvas.addEventListener("pointerleave", () => on.hovered(null));
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), position(event));
    });
    canvas.addEventListener("keydown", (event) => {
      const direction = ARROWS[event.key];
      if (!direction) return;
      event.preventDefault();
      this.#pan(40 * direction[0], 40 * direction[1]);
    });
  }

  /** @param {Point} point */
  pixel({ x, y }) {
    return { x: this.origin.x + x * this.scale, y: this.origin.y + y * this.scale };
  }

  /** @param {number} factor @param {Point} [fixed] The pixel that stays in place. */
  zoom(factor, fixed = { x: this.#canvas.clientWidth / 2, y: this.#canvas.clientHeight / 2 }) {
    const scale = Math.min(MAX_SCALE, Math.max(MIN_SCALE, this.scale * factor));
    const growth = scale / this.scale - 1;
    this.scale = scale;
    this.#pan((this.origin.x - fixed.x) * growth, (this.origin.y - fixed.y) * growth);
  }

  /** @param {Point[]} points */
  fit(points) {
    if (points.length === 0) return;
    const [xs, ys] = [points.map((p) => p.x), points.map((p) => p.y)];
    const [left, right, top, bottom] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    const fitting = Math.min((width - 2 * MARGIN) / (right - left), (height - 2.5 * MARGIN) / (bottom - top));
    this.scale = Math.max(MIN_SCALE, Math.min(MAX_FIT_SCALE, fitting || 0));
    this.origin = {
      x: (width - (left + right) * this.scale) / 2,
      y: (height - (top + bottom) * this.scale) / 2 - 10,
    };
  }

  /** @param {number} dx @param {number} dy */
  #pan(dx, dy) {
    this.origin = { x: this.origin.x + dx, y: this.origin.y + dy };
    this.following = false;
    this.#moved();
  }

  /** @param {number} id @param {Point} to */
  #drag(id, to) {
    const from = this.#pointers.get(id) ?? to;
    const other = [...this.#pointers].find(([key]) => key !== id)?.[1];
    this.#pointers.set(id, to);
    this.#travel += distance(from, to);
    if (this.#travel < CLICK_SLACK) return;
    if (other) this.zoom(distance(to, other) / (distance(from, other) || 1), other);
    else this.#pan(to.x - from.x, to.y - from.y);
  }
}

/** @param {MouseEvent} event */
function position(event) {
  return { x: event.offsetX, y: event.offsetY };
}

/** @param {Point} a @param {Point} b */
export function distance(a, b) {
  return Math.hypot(a.x - b.x, a.y - b.y);
}
