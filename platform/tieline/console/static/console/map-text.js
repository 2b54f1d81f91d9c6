// What the map's colours and widths mean, and what it says of each thing.

// By the server's loading class. Loading shows in width too, for those who cannot tell the colours.
export const LOADINGS = [
  { name: "out of service", colour: "#8b93a1", least: 1.5, dash: [2, 5] },
  { name: "in service", colour: "#9ca3af", least: 1.8 },
  { name: "no limit", colour: "#8fa6c0", least: 1.2 },
  { name: "below 50%", colour: "#9ca3af", least: 1.2 },
  { name: "50 to 80%", colour: "#e3c020", least: 2 },
  { name: "80 to 100%", colour: "#f97316", least: 3 },
  { name: "at its limit", colour: "#dc2626", least: 4 },
  { name: "overloaded", colour: "#d926d9", least: 5 },
];
export const [OUT, UNKNOWN, HIGH] = [0, 1, 5];
export const BLOCKED = "#dc2626";
export const EXTRA = "#2f7bf5";
export const MARKETS = ["#3b82f6", "#f28e2b", "#2ca568", "#9b6fd6", "#22b8cf", "#e879b9", "#a07855"];
// The same in the light and the dark theme: no end of it is near white or black.
const PRICES = [[167, 232, 189], [72, 196, 190], [47, 140, 214], [98, 84, 208], [158, 48, 160]];
const DIFFERENCES = [[20, 150, 140], [140, 205, 195], [205, 208, 214], [205, 150, 210], [158, 48, 160]];
const KINDS = { bus: "Bus", market: "Market", branch: "Branch", dc_link: "DC link", tie_line: "Tie line" };

const formats = [0, 1, 2].map((digits) => new Intl.NumberFormat("en", { maximumFractionDigits: digits }));
const cents = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
export const mw = (value) => `${formats[Math.abs(value) < 1 ? 2 : Math.abs(value) < 100 ? 1 : 0].format(Math.abs(value))} MW`;
const exactMw = (value) => `${formats[2].format(Math.abs(value))} MW`;
export const price = (outline, value) => `${outline.differences && value > 0 ? "+" : ""}${cents.format(value)} ${outline.unit}`;

export function priceColour({ priceRange: [low, high], differences }, value) {
  const ramp = differences ? DIFFERENCES : PRICES;
  const at = Math.min(Math.max((value - low) / (high - low), 0), 1) * (ramp.length - 1);
  const below = Math.min(Math.floor(at), ramp.length - 2);
  return `rgb(${ramp[below].map((part, n) => Math.round(part + (ramp[below + 1][n] - part) * (at - below)))})`;
}

export function marketLines(outline, frame, market) {
  const [own, exported] = [frame.marketPrices[market], frame.exports[market]];
  const lines = own === null ? [] : [price(outline, own)];
  if (exported) lines.push(`${exported > 0 ? "exports" : "imports"} ${mw(exported)}`);
  return lines;
}

// The short text on a tie line.
export function tieLines(frame, line) {
  const [used, limit, extra] = [frame.used[line], frame.limits[line], frame.extra?.flows[line]];
  if (frame.classes[line] === OUT) return ["out of service"];
  if (extra) return [mw(extra)];
  if (frame.booked[line]) return frame.booked[line];
  if (used === null) return limit === null ? [] : [`limit ${mw(limit)}`];
  return [limit === null ? mw(used) : `${mw(used).slice(0, -3)} of ${mw(limit)}`];
}

export function describe(outline, frame, type, at) {
  const [kind, market, id, ...ends] = outline[`${type}s`][at];
  const where = market !== null && kind !== "market" && outline.markets.length > 1 ? ` in ${outline.markets[market]}` : "";
  const name = type === "node" && outline.names[at] ? ` (${outline.names[at]})` : "";
  const told = [`${KINDS[kind]} ${id}${name}${where}`];
  if (type === "node") {
    if (frame.prices[at] !== null) told.push(price(outline, frame.prices[at]));
    if (outline.participants[at]) told.push(outline.participants[at].join(", "));
  } else {
    const names = ends.map((end) => outline.nodes[end]).map((node) => (kind === "tie_line" ? outline.markets[node[1]] : `bus ${node[2]}`));
    const way = (flow) => `${exactMw(flow)} from ${(flow < 0 ? [...names].reverse() : names).join(" to ")}`;
    const [flow, used, limit] = [frame.flows[at], frame.used[at], frame.limits[at]];
    if (frame.classes[at] === OUT) told.push("out of service");
    else if (frame.booked[at]) told.push(...frame.booked[at].map((text) => `booked ${text}`));
    else {
      told.push(flow === null ? names.join(" to ") : way(used * Math.sign(flow)));
      told.push(limit === null ? "no limit" : `limit ${exactMw(limit)}${used !== null && limit ? ` (${Math.round((100 * used) / limit)}%)` : ""}`);
    }
    if (frame.extra?.flows[at]) told.push(`${frame.extra.name}: ${way(frame.extra.flows[at])}`);
  }
  const reasons = frame.blocked.filter(([place, position]) => place === type && position === at);
  return [...told, ...reasons.map(([, , reason]) => `In the way: ${reason}`)];
}

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function key(shape, colour, text) {
  const mark = element("i", `key-${shape}`);
  mark.style.setProperty("--c", colour);
  return element("span", "", mark, text);
}

export function legends(outline, frame) {
  const legend = (title, ...keys) => element("div", "tl-legend", element("strong", "", title), ...keys);
  const used = new Set(frame.classes);
  const isLoaded = frame.classes.some((own) => own > 2);
  const lines = LOADINGS.flatMap(({ name, colour, dash }, at) =>
    used.has(at) || (isLoaded && at > 2) ? [key(dash ? "dotted" : "line", colour, name)] : []);
  if (outline.controlled.length) lines.push(key("dashed", "#9ca3af", "controllable"));
  if (frame.extra) lines.push(key("line", EXTRA, frame.extra.name));
  if (frame.blocked.length) lines.push(key("halo", BLOCKED, "in the way"));
  const found = outline.lines.length || frame.blocked.length ? [legend(isLoaded ? "Loading" : "Lines", ...lines)] : [];
  if (outline.priceRange) {
    const [low, high] = outline.priceRange;
    const ramp = element("i", "key-ramp");
    ramp.style.background = `linear-gradient(90deg, ${[0, 1, 2, 3, 4].map((n) => priceColour(outline, low + ((high - low) * n) / 4))})`;
    const ends = [`≤ ${formats[2].format(low)}`, ramp, `≥ ${formats[2].format(high)} ${outline.unit}`];
    found.push(legend(outline.differences ? "Change in price" : "Price", element("span", "", ...ends)));
  }
  const nodes = [];
  if (outline.generating.length) nodes.push(key("dot", "#9ca3af", "bus"), key("box", "#9ca3af", "with a generator"));
  if (Object.keys(outline.participants).length) nodes.push(key("ring", "#9ca3af", "with a participant"));
  return nodes.length ? [...found, element("div", "tl-legend", ...nodes)] : found;
}
