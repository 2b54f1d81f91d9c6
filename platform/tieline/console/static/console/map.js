// A map's state and controls: pan, zoom, search, and pointing at a bus or a line.
import { course, hull, paint } from "./map-paint.js";
import { describe, legends } from "./map-text.js";
import { onThemeChange } from "./theme.js";

const WHOLE = { x: 0, y: 0, zoom: 1 };
const REACH_PX = 11;
const maps = new WeakMap();

// How far each line bows out, so that those between the same nodes lie apart.
function bendsOf(lines) {
  const groups = new Map();
  lines.forEach(([, , , a, b], line) => {
    const pair = `${Math.min(a, b)} ${Math.max(a, b)}`;
    groups.set(pair, [...(groups.get(pair) ?? []), line]);
  });
  const bends = [];
  for (const group of groups.values()) {
    const apart = Math.min(1, 3 / group.length);
    group.forEach((line, at) => (bends[line] = (at - (group.length - 1) / 2) * apart * (lines[line][3] < lines[line][4] ? 1 : -1)));
  }
  return bends;
}

function distanceToSegment([x, y], a, b) {
  const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
  const t = Math.min(Math.max(((x - a[0]) * dx + (y - a[1]) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return Math.hypot(x - a[0] - t * dx, y - a[1] - t * dy);
}

class GridMap {
  constructor(figure, outline) {
    Object.assign(this, { figure, outline, view: WHOLE, chosen: null, pointed: null });
    this.canvas = figure.querySelector("canvas");
    this.tip = figure.querySelector(".tl-tip");
    this.extent = [3, 4].map((part) => outline.nodes.reduce((most, node) => Math.max(most, node[part]), 0));
    this.bends = bendsOf(outline.lines);
    this.generating = new Set(outline.generating);
    this.controlled = new Set(outline.controlled);
    this.neighbours = outline.nodes.map(() => []);
    for (const [, , , a, b] of outline.lines) {
      this.neighbours[a].push(b);
      this.neighbours[b].push(a);
    }
    const members = outline.markets.map(() => []);
    outline.nodes.forEach(([, market, , x, y], node) => members[market].push([x, y, node]));
    this.hulls = members.map((own) => hull(own).map((corner) => corner[2]));
    // A flat network needs no tall picture.
    figure.style.setProperty("--flat", Math.min(1, 0.4 + 1.6 * (this.extent[1] / (this.extent[0] || 1))));
    this.listen();
  }

  // Pixels per unit, across and down. One way may stretch a little, to use the picture's shape.
  get scale() {
    const room = [this.width - Math.min(260, this.width / 4), this.height - Math.min(110, this.height / 3)];
    const fits = room.map((pixels, n) => pixels / Math.max(this.extent[n], 1e-3));
    return fits.map((fit) => Math.min(fit, 1.7 * Math.min(...fits)) * this.view.zoom);
  }

  draw() {
    const { canvas, view, extent } = this;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    if (!this.width) return;
    const size = [this.width, this.height].map((pixels) => Math.round(pixels * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    const [across, down] = this.scale;
    this.points = this.outline.nodes.map(([, , , x, y]) => [
      this.width / 2 + (x - extent[0] / 2 - view.x) * across,
      this.height / 2 - (y - extent[1] / 2 - view.y) * down,
    ]);
    paint(this);
    this.point(this.pointed);
    canvas.dataset.zoom = view.zoom;
  }

  look(view) {
    this.view = { ...view, zoom: Math.min(Math.max(view.zoom, 1), 200) };
    cancelAnimationFrame(this.pending);
    this.pending = requestAnimationFrame(() => this.draw());
  }

  zoomAt(event, factor) {
    event.preventDefault();
    const { view, scale: [across, down] } = this;
    const moved = 1 - view.zoom / Math.min(Math.max(view.zoom * factor, 1), 200);
    const [x, y] = [(event.offsetX - this.width / 2) / across, (this.height / 2 - event.offsetY) / down];
    this.look({ x: view.x + x * moved, y: view.y + y * moved, zoom: view.zoom * factor });
  }

  // The nearest node within reach, or else the nearest line.
  at(point) {
    const nearest = (type, distances) => {
      const best = distances.reduce((found, each, at) => (each < distances[found] ? at : found), 0);
      return distances[best] <= REACH_PX ? [type, best] : null;
    };
    const toLine = (_, line) => {
      const { a, b, middle } = course(this, line);
      return Math.min(distanceToSegment(point, a, middle), distanceToSegment(point, middle, b));
    };
    const toNode = ([x, y]) => Math.hypot(x - point[0], y - point[1]);
    return nearest("node", this.points.map(toNode)) ?? nearest("line", this.outline.lines.map(toLine));
  }

  point(thing) {
    const { tip, outline } = this;
    this.pointed = thing;
    tip.hidden = !thing;
    this.canvas.style.cursor = thing && outline.history ? "pointer" : "";
    if (!thing) return;
    const rows = describe(outline, this.frame, ...thing);
    tip.replaceChildren(...rows.map((textContent) => Object.assign(document.createElement("p"), { textContent })));
    const [x, y] = thing[0] === "node" ? this.points[thing[1]] : course(this, thing[1]).middle;
    const within = (at, room) => `${Math.max(Math.min(at + 14, room), 0)}px`;
    Object.assign(tip.style, { left: within(x, this.width - tip.offsetWidth), top: within(y, this.height - tip.offsetHeight) });
  }

  choose(thing) {
    this.chosen = this.pointed = thing;
    this.draw();
    if (!thing || !this.outline.history) return;
    const [kind, market, id] = this.outline[`${thing[0]}s`][thing[1]];
    const detail = [kind, this.outline.markets[market] ?? "", id].join("/");
    document.dispatchEvent(new CustomEvent("tieline:element", { detail }));
  }

  // By id, "market/id", a bus's name, or a participant's id.
  find(text) {
    const { nodes, lines, markets, names, participants } = this.outline;
    const matches = ([, market, id]) => id === text || `${markets[market]}/${id}` === text;
    const node = nodes.findIndex((each, at) => matches(each) || names[at] === text || participants[at]?.includes(text));
    const line = lines.findIndex(matches);
    if (node < 0 && line < 0) return false;
    const ends = (node < 0 ? lines[line].slice(3) : [node, node]).map((end) => nodes[end]);
    const [x, y] = [0, 1].map((n) => (ends[0][n + 3] + ends[1][n + 3] - this.extent[n]) / 2);
    this.view = { x, y, zoom: Math.max(this.view.zoom, 1.5, Math.sqrt(nodes.length / 12)) };
    this.choose(node < 0 ? ["line", line] : ["node", node]);
    return true;
  }

  listen() {
    const { canvas, figure } = this;
    let grip = null;
    canvas.addEventListener("dblclick", (event) => this.zoomAt(event, 2));
    canvas.addEventListener("wheel", (event) => {
      if (event.ctrlKey || event.metaKey) this.zoomAt(event, Math.exp(-event.deltaY / 300));
    }, { passive: false });
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      canvas.setPointerCapture(event.pointerId);
      grip = { event, view: this.view, hasMoved: false };
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!grip) return this.point(this.at([event.offsetX, event.offsetY]));
      const [dx, dy] = [event.clientX - grip.event.clientX, event.clientY - grip.event.clientY];
      grip.hasMoved ||= Math.hypot(dx, dy) > 4;
      if (grip.hasMoved) this.look({ ...grip.view, x: grip.view.x - dx / this.scale[0], y: grip.view.y + dy / this.scale[1] });
    });
    canvas.addEventListener("pointerup", (event) => {
      if (grip && !grip.hasMoved) this.choose(this.at([event.offsetX, event.offsetY]));
    });
    canvas.addEventListener("lostpointercapture", () => (grip = null));
    canvas.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.point(null));
    for (const button of figure.querySelectorAll("button[data-zoom]")) {
      const factor = Number(button.dataset.zoom);
      button.addEventListener("click", () => this.look(factor ? { ...this.view, zoom: this.view.zoom * factor } : WHOLE));
    }
    const search = figure.querySelector("input");
    search.addEventListener("input", () => search.setCustomValidity(""));
    search.addEventListener("change", () => {
      if (!search.value.trim()) return this.choose(null);
      if (this.find(search.value.trim())) return;
      search.setCustomValidity("Nothing on this map has that id.");
      search.reportValidity();
    });
    new ResizeObserver(() => (canvas.clientWidth !== this.width || canvas.clientHeight !== this.height) && this.draw()).observe(canvas);
    onThemeChange(() => this.draw());
    if (document.fonts.status !== "loaded") document.fonts.ready.then(() => this.draw());
  }
}

// Shows in `figure` the frame that `source` carries.
export function showMap(figure, source) {
  const [frame, outline] = [...source.querySelectorAll("script")].map((script) => JSON.parse(script.textContent));
  if (!maps.has(figure)) {
    // A move brings no outline, so a map that the page has not had yet needs the whole page.
    if (!outline) return location.reload();
    maps.set(figure, new GridMap(figure, outline));
  }
  const map = maps.get(figure);
  // Moving to other periods of a large result keeps the scale that the page began with.
  if (outline && document.querySelector("[data-stamp]")) map.outline = outline;
  map.frame = frame;
  figure.querySelector(".tl-legends").replaceChildren(...legends(map.outline, frame));
  map.draw();
}
