// Paints a map on a canvas, which moves thousands of lines in a few milliseconds.
import { BLOCKED, EXTRA, HIGH, LOADINGS, MARKETS, OUT, UNKNOWN, marketLines, priceColour, tieLines } from "./map-text.js";
import { theme } from "./theme.js";

const WIDEST_PX = 9;
const SHORTEST_WITH_ARROW_PX = 34;
const MOST_LABELS = 160;
const MOST_TIE_LABELS = 16;
const clipped = (text, most = 28) => (text.length <= most ? text : `${text.slice(0, most - 1)}…`);

// The corners of the smallest convex outline round some points, by Andrew's monotone chain.
export function hull(points) {
  const sorted = [...points].sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  const half = (list) => {
    const chain = [];
    for (const p of list) {
      while (chain.length > 1) {
        const [a, b] = chain.slice(-2);
        if ((b[0] - a[0]) * (p[1] - a[1]) > (b[1] - a[1]) * (p[0] - a[0])) break;
        chain.pop();
      }
      chain.push(p);
    }
    return chain.slice(0, -1);
  };
  return sorted.length < 3 ? sorted : [...half(sorted), ...half(sorted.reverse())];
}

// A line on the screen: its ends, and its middle, which parallel lines move aside.
export function course(map, line) {
  const [a, b] = map.outline.lines[line].slice(3).map((end) => map.points[end]);
  const length = Math.hypot(b[0] - a[0], b[1] - a[1]) || 1;
  const along = [(b[0] - a[0]) / length, (b[1] - a[1]) / length];
  const aside = map.bends[line] * Math.min(length / 7, map.outline.lines[line][0] === "tie_line" ? 56 : 12);
  const middle = [(a[0] + b[0]) / 2 - along[1] * aside, (a[1] + b[1]) / 2 + along[0] * aside];
  return { a, b, middle, along, length, aside };
}

class Painter {
  constructor(map) {
    Object.assign(this, { map, outline: map.outline, frame: map.frame, pen: map.canvas.getContext("2d"), ...theme() });
    this.taken = [];
    const inView = map.points.filter((point) => this.sees(point)).length;
    // Marks shrink where many nodes share the view.
    this.size = Math.min(1, Math.max(0.24, Math.sqrt((map.width * map.height) / (inView || 1)) / 70));
    this.isCrowded = inView > MOST_LABELS;
    this.radius = 8 * this.size;
    this.courses = map.outline.lines.map((_, line) => course(map, line));
  }

  sees([x, y]) {
    return x > 0 && y > 0 && x < this.map.width && y < this.map.height;
  }

  stroke(line, colour, width, dash = []) {
    const { pen } = this;
    const { a, b, middle, aside } = this.courses[line];
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dash);
    pen.beginPath();
    pen.moveTo(...a);
    if (aside) pen.quadraticCurveTo(2 * middle[0] - (a[0] + b[0]) / 2, 2 * middle[1] - (a[1] + b[1]) / 2, ...b);
    else pen.lineTo(...b);
    pen.stroke();
  }

  arrow(line, colour, width, flow) {
    const { pen } = this;
    const { a, b, middle, along, length } = this.courses[line];
    if (!flow || length < SHORTEST_WITH_ARROW_PX) return;
    // The middle of a tie line is for its label.
    const t = this.outline.lines[line][0] === "tie_line" ? 0.5 + 0.3 * Math.sign(flow) : 0.5;
    const [x, y] = [0, 1].map((n) => a[n] + (b[n] - a[n]) * t + 4 * t * (1 - t) * (middle[n] - (a[n] + b[n]) / 2));
    const [dx, dy] = along.map((part) => part * Math.sign(flow) * (width * 0.75 + 3.5 * Math.sqrt(this.size)));
    pen.fillStyle = colour;
    pen.beginPath();
    pen.moveTo(x + 1.2 * dx, y + 1.2 * dy);
    pen.lineTo(x - 0.7 * dx - dy, y - 0.7 * dy + dx);
    pen.lineTo(x - 0.7 * dx + dy, y - 0.7 * dy - dx);
    pen.fill();
  }

  widthOf(flow, widest, least) {
    const share = Math.min(Math.abs(flow ?? 0) / (widest || 1), 1.2);
    return Math.max(least, WIDEST_PX * share * Math.max(this.size, 0.35));
  }

  markets() {
    const { pen, map } = this;
    if (map.hulls.length < 2) return;
    Object.assign(pen, { lineJoin: "round", lineCap: "round", lineWidth: 2 * this.margin });
    pen.setLineDash([]);
    map.hulls.forEach((corners, market) => {
      const shade = MARKETS[market % MARKETS.length];
      pen.fillStyle = pen.strokeStyle = `color-mix(in srgb, ${shade} ${this.isDark ? 15 : 10}%, ${this.paper})`;
      // Where markets overlap, neither hides the other.
      pen.globalCompositeOperation = this.isDark ? "lighten" : "darken";
      pen.beginPath();
      corners.forEach((node) => pen.lineTo(map.points[node][0], map.points[node][1]));
      pen.lineTo(map.points[corners[0]][0] + 0.01, map.points[corners[0]][1]);
      pen.stroke();
      pen.fill();
    });
    Object.assign(pen, { globalCompositeOperation: "source-over", lineCap: "butt" });
  }

  get margin() {
    return 10 + 18 * this.size;
  }

  lines(isWanted) {
    const { frame, outline, map } = this;
    const lines = outline.lines.map((_, line) => line).filter((line) => isWanted(frame.classes[line]));
    for (const line of lines.sort((a, b) => frame.classes[a] - frame.classes[b])) {
      const own = frame.classes[line];
      const { colour, least, dash } = LOADINGS[own];
      const width = this.widthOf(frame.used[line], outline.widest, least * Math.max(this.size, own >= HIGH ? 0.8 : 0.5));
      this.stroke(line, colour, width, dash ?? (map.controlled.has(line) ? [12, 4] : []));
      if (own > UNKNOWN && !frame.extra?.flows[line]) this.arrow(line, colour, width, frame.flows[line]);
    }
  }

  extra() {
    const { flows = {}, widest } = this.frame.extra ?? {};
    for (const [line, flow] of Object.entries(flows)) {
      if (Math.abs(flow) < widest / 100) continue;
      const isBlocked = this.frame.blocked.some(([place, at]) => place === "line" && at === Number(line));
      // A loaded line stays visible at the edges.
      const width = this.widthOf(flow, widest, 1.5) * (this.frame.classes[line] >= HIGH ? 0.45 : 1);
      this.stroke(line, isBlocked ? BLOCKED : EXTRA, width);
      this.arrow(line, isBlocked ? BLOCKED : EXTRA, Math.max(width, 3), flow);
    }
  }

  halo(type, at, colour) {
    const { pen } = this;
    Object.assign(pen, { globalAlpha: 0.3, lineCap: "round", fillStyle: colour });
    if (type === "line") this.stroke(at, colour, 22);
    if (type === "node") {
      pen.beginPath();
      pen.arc(...this.map.points[at], this.radius + 13, 0, 2 * Math.PI);
      pen.fill();
    }
    Object.assign(pen, { globalAlpha: 1, lineCap: "butt" });
  }

  nodes() {
    const { pen, outline, frame, radius } = this;
    pen.setLineDash([]);
    this.map.points.forEach(([x, y], node) => {
      if (!this.sees([x, y])) return;
      const isPriced = outline.priceRange && frame.prices[node] !== null;
      const shape = (r) => {
        pen.beginPath();
        if (this.map.generating.has(node)) pen.rect(x - 0.9 * r, y - 0.9 * r, 1.8 * r, 1.8 * r);
        else pen.arc(x, y, r, 0, 2 * Math.PI);
      };
      if (outline.participants[node]) {
        Object.assign(pen, { fillStyle: this.paper, strokeStyle: this.ink, lineWidth: 1.3 });
        shape(radius + 3.5);
        pen.fill();
        pen.stroke();
      }
      Object.assign(pen, { fillStyle: isPriced ? priceColour(outline, frame.prices[node]) : "#9ca3af", strokeStyle: this.paper, lineWidth: 1.2 });
      shape(radius);
      pen.fill();
      if (this.isCrowded) return;
      pen.stroke();
      this.taken.push([x - radius - 2, y - radius - 2, 2 * radius + 4, 2 * radius + 4]);
    });
  }

  // Writes at the first of `places` that is free. Each is a point, and the side of it to stand on.
  label(texts, places, { boxed = false, must = false, colour = this.ink, heading = 12 } = {}) {
    const { pen, map } = this;
    const fontOf = (row) => (row ? `11px ${this.font}` : `${boxed ? 600 : 500} ${heading}px ${this.font}`);
    const rows = texts.map((text) => clipped(text, boxed ? 44 : 28));
    const pad = boxed ? 5 : 1;
    const width = Math.max(...rows.map((text, row) => ((pen.font = fontOf(row)), pen.measureText(text).width))) + 2.6 * pad;
    const height = 14 * rows.length + heading - 12 + 1.4 * pad;
    const boxes = places.map(([x, y, sx, sy]) => [
      Math.min(Math.max(x + ((sx - 1) * width) / 2, 1), map.width - width - 1),
      Math.min(Math.max(y + ((sy - 1) * height) / 2, 1), map.height - height - 1),
    ]);
    const isFree = ([x, y]) => !this.taken.some(([a, b, w, h]) => x < a + w && a < x + width && y < b + h && b < y + height);
    const box = boxes.find(isFree) ?? (must ? boxes[0] : null);
    if (!box) return;
    this.taken.push([...box, width, height]);
    if (boxed) {
      Object.assign(pen, { fillStyle: this.paper, strokeStyle: colour === this.ink ? this.edge : colour, lineWidth: 1 });
      pen.beginPath();
      pen.roundRect(...box, width, height, 5);
      pen.fill();
      pen.stroke();
    }
    rows.forEach((text, row) => {
      const at = [box[0] + width / 2, box[1] + 0.7 * pad + heading - 1.5 + 14 * row];
      Object.assign(pen, { font: fontOf(row), textAlign: "center", fillStyle: row ? (boxed ? this.ink : this.faint) : colour });
      if (!boxed) {
        Object.assign(pen, { strokeStyle: this.paper, lineWidth: 2.5, lineJoin: "round", globalAlpha: 0.7 });
        pen.strokeText(text, ...at);
        pen.globalAlpha = 1;
      }
      pen.fillText(text, ...at);
    });
  }

  around([x, y], gap) {
    const sides = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];
    return sides.map(([sx, sy]) => [x + sx * gap * (sy ? 0.7 : 1), y + sy * gap * (sx ? 0.7 : 1), sx, sy]);
  }

  // Those of a node, on the side that points away from its lines first.
  beside(node, gap) {
    const [x, y] = this.map.points[node];
    const ways = this.map.neighbours[node].map((other) => Math.atan2(this.map.points[other][1] - y, this.map.points[other][0] - x));
    const crossing = ([, , sx, sy]) => Math.max(-1, ...ways.map((way) => Math.cos(way - Math.atan2(sy, sx))));
    return this.around([x, y], gap).sort((a, b) => crossing(a) - crossing(b));
  }

  marketLabel(market) {
    const { outline, frame, map } = this;
    const corners = map.hulls[market].map((node) => map.points[node]).filter((point) => this.sees(point));
    const reasons = frame.blocked.filter(([place, at]) => place === "market" && at === market).map((each) => each[2]);
    if (!corners.length || (map.hulls.length < 2 && !reasons.length && outline.nodes[0][0] === "bus")) return;
    const outward = ([x, y]) => Math.hypot(x - map.width / 2, y - map.height / 2);
    const places = corners.flatMap((corner) => this.around(corner, this.margin + 6)).sort((a, b) => outward(b) - outward(a));
    const colour = reasons.length ? BLOCKED : MARKETS[market % MARKETS.length];
    const name = outline.markets[market].replace(/^\d+$/, "Market $&");
    const texts = [name, ...marketLines(outline, frame, market), ...reasons];
    this.label(texts, places, { boxed: true, must: map.hulls.length <= 12, colour, heading: 14 });
  }

  labels() {
    const { outline, frame, map } = this;
    const near = this.radius + 7;
    const said = new Set();
    for (const [type, at, reason] of frame.blocked.filter(([type]) => type !== "market").slice(0, 8)) {
      const point = type === "line" ? this.courses[at].middle : map.points[at];
      const places = type === "line" ? this.around(point, 16) : this.beside(at, near + 8);
      if (this.sees(point)) this.label([reason], places, { boxed: true, must: !said.size, colour: BLOCKED });
      said.add(`${type} ${at}`);
    }
    for (const [node, text] of frame.sides ?? []) {
      if (this.sees(map.points[node])) this.label([text], this.beside(node, near), { boxed: true, must: true, colour: EXTRA });
    }
    const ties = outline.lines.flatMap(([kind], line) => (kind === "tie_line" && this.sees(this.courses[line].middle) ? [line] : []));
    for (const line of ties.length <= MOST_TIE_LABELS ? ties : []) {
      const { middle, length } = this.courses[line];
      const texts = [outline.lines[line][2], ...tieLines(frame, line)];
      const colour = frame.extra?.flows[line] ? EXTRA : frame.classes[line] === OUT ? this.faint : this.ink;
      const places = [...(length > 130 ? [[...middle, 0, 0]] : []), ...this.around(middle, 8)];
      if (length > 60 && !said.has(`line ${line}`)) this.label(texts, places, { boxed: true, colour, heading: 11 });
    }
    outline.markets.forEach((_, market) => this.marketLabel(market));
    if (this.isCrowded) return;
    const nodes = outline.nodes.map((_, node) => node).filter((node) => this.sees(map.points[node]));
    const hasParties = (node) => Number(node in outline.participants);
    for (const node of nodes.sort((a, b) => hasParties(b) - hasParties(a))) {
      const [kind, , id] = outline.nodes[node];
      const isSide = frame.sides?.some(([at]) => at === node);
      const parties = isSide ? [] : (outline.participants[node] ?? []);
      const named = parties.length > 2 ? [parties[0], `and ${parties.length - 1} more`] : parties;
      const texts = kind === "bus" ? [id, ...named] : named;
      if (texts.length) this.label(texts, this.beside(node, near - 3 + 3 * hasParties(node)), { heading: 11 });
    }
  }
}

export function paint(map) {
  const painter = new Painter(map);
  const { pen } = painter;
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.fillStyle = painter.paper;
  pen.fillRect(0, 0, map.width, map.height);
  painter.markets();
  for (const [type, at] of map.frame.blocked) painter.halo(type, at, BLOCKED);
  if (map.chosen) painter.halo(...map.chosen, painter.accent);
  // Nothing may hide a line near its limit: not a parallel one, nor a crowd of buses.
  painter.lines((own) => own < HIGH);
  if (painter.isCrowded) painter.nodes();
  painter.lines((own) => own >= HIGH);
  for (const [type, at] of map.frame.blocked) if (type === "line") painter.stroke(at, BLOCKED, 3);
  painter.extra();
  if (!painter.isCrowded) painter.nodes();
  pen.setLineDash([]);
  painter.labels();
}
