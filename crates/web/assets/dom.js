// Elements and canvases. All text goes in as text nodes, never as markup.

/**
 * @template {HTMLElement} T
 * @param {string} id @param {new () => T} type
 */
export function find(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no ${type.name} #${id}`);
  return found;
}

/** @param {string} tag @param {string} className @param {(Node | string)[]} children */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/**
 * Replaces an element's content, sparing the children that are the same, so that focus and
 * selected text survive a refresh.
 * @param {string} id @param {(Node | string)[]} children
 */
export function fill(id, ...children) {
  const parent = find(id, HTMLElement);
  const old = [...parent.childNodes];
  children.forEach((child, i) => {
    const fresh = typeof child === "string" ? new Text(child) : child;
    if (!old[i]) parent.append(fresh);
    else if (!old[i].isEqualNode(fresh)) old[i].replaceWith(fresh);
  });
  old.slice(children.length).forEach((child) => child.remove());
}

/** A cleared context that counts in CSS pixels. @param {HTMLCanvasElement} canvas */
export function blankContext(canvas) {
  const width = Math.round(canvas.clientWidth * devicePixelRatio);
  const height = Math.round(canvas.clientHeight * devicePixelRatio);
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  context.lineCap = context.lineJoin = "round";
  return context;
}

const rootStyle = getComputedStyle(document.documentElement);

/** A colour of style.css, in the current scheme. @param {string} name */
export function color(name) {
  return rootStyle.getPropertyValue(`--${name}`);
}
