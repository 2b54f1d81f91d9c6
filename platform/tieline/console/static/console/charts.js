// Draws the server's figures with Plotly, each once it comes into view.
import { onThemeChange, theme } from "./theme.js";

const CONFIG = {
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const PIXELS_PER_TICK = 75;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const charts = new Map();
let library = null;
let period = NaN;
let isDrawing = false;

function plotly() {
  library ??= new Promise((resolve, reject) => {
    const src = new URL("../plotly/plotly.min.js", import.meta.url);
    document.head.append(Object.assign(document.createElement("script"), { src, onload: resolve, onerror: reject }));
  });
  return library;
}

// Plotly reads tags and entities in any label. Only a template is ours alone, and may have them.
function escaped(key, value) {
  if (typeof value !== "string" || key === "hovertemplate") return value;
  return value.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

// Ticks on round times among those in view. A time reads "2027-05-03 14:00 CEST".
function timeTicks(times, [from, to], most) {
  const inView = times.map((_, at) => at).filter((at) => at >= from && at <= to);
  const clock = (at) => times[at].slice(11, 16);
  const day = (at) => `${Number(times[at].slice(8, 10))} ${MONTHS[times[at].slice(5, 7) - 1]}`;
  const isNewDay = (at) => (at ? day(at) !== day(at - 1) : clock(at) === "00:00");
  const every = (hours) => (at) => clock(at).endsWith(":00") && clock(at).slice(0, 2) % hours === 0;
  const rules = [() => true, ...[1, 2, 3, 6, 12].map(every), isNewDay];
  const found = rules.map((rule) => inView.filter(rule)).filter((each) => each.length);
  const some = found.find((each) => each.length <= most) ?? found.at(-1) ?? [];
  const tickvals = some.filter((_, at) => at % Math.ceil(some.length / most) === 0);
  return { tickvals, ticktext: tickvals.map((at) => (isNewDay(at) ? day(at) : clock(at))) };
}

function layoutOf({ layout, times, data }, plot) {
  const { ink, faint, edge, paper, font } = theme();
  const axis = (own, more) => ({
    gridcolor: edge, zerolinecolor: faint, linecolor: edge, automargin: true, hoverformat: ",.2f",
    exponentformat: "none", separatethousands: true, ...more, ...own,
    title: { standoff: 8, font: { size: 12 }, ...own?.title },
  });
  const across = { showgrid: false };
  if (times) {
    const range = [-0.5, times.length - 0.5];
    Object.assign(across, { range, tickangle: 0, ticks: "outside", tickcolor: edge }, timeTicks(times, range, mostTicks(plot)));
  }
  return {
    paper_bgcolor: paper,
    plot_bgcolor: paper,
    font: { family: font, size: 12, color: data[0].type === "sankey" ? ink : faint },
    margin: { l: 8, r: 20, t: 8, b: 8 },
    hoverlabel: { bgcolor: paper, bordercolor: edge, font: { color: ink, family: font }, namelength: -1 },
    modebar: { bgcolor: paper, color: faint, activecolor: ink },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal", font: { color: ink } },
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    ...layout,
    width: plot.clientWidth,
    xaxis: axis(layout.xaxis, across),
    yaxis: axis(layout.yaxis, { ticklabelstandoff: 4 }),
  };
}

const mostTicks = (plot) => Math.max(2, Math.floor((plot.clientWidth - 130) / PIXELS_PER_TICK));

// A line over the chart at the slider's time. It is no part of the figure, so moving it is free.
function placeCursor({ plot, figure, cursor }) {
  const [xaxis, yaxis] = ["xaxis", "yaxis"].map((name) => plot._fullLayout?.[name]);
  const at = period - figure.first;
  cursor.hidden = !(xaxis && at >= xaxis.range[0] && at <= xaxis.range[1]);
  if (cursor.hidden) return;
  Object.assign(cursor.style, { left: `${xaxis._offset + xaxis.l2p(at)}px`, top: `${yaxis._offset}px`, height: `${yaxis._length}px` });
}

async function draw(chart) {
  const { plot, figure } = chart;
  const isFirst = !plot.data;
  chart.isStale = false;
  plot.style.height = `${figure.layout.height}px`;
  const data = figure.data.map((trace) => (figure.times ? { ...trace, x: figure.times } : trace));
  await Plotly.react(plot, data, layoutOf(figure, plot), CONFIG);
  plot.append(chart.cursor);
  placeCursor(chart);
  if (!isFirst || !figure.times) return;
  plot.on("plotly_click", ({ points: [point] }) => {
    const detail = chart.figure.first + chart.figure.times.indexOf(point.x);
    document.dispatchEvent(new CustomEvent("tieline:period", { detail }));
  });
  plot.on("plotly_relayout", (changed) => {
    placeCursor(chart);
    if ("xaxis.tickvals" in changed) return;
    const { tickvals, ticktext } = timeTicks(chart.figure.times, plot.layout.xaxis.range, mostTicks(plot));
    Plotly.relayout(plot, { "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext });
  });
}

// One chart to a task, so that the map and the slider answer in between.
async function drawStale() {
  if (isDrawing) return;
  isDrawing = true;
  try {
    for (;;) {
      await new Promise((resolve) => setTimeout(resolve));
      const chart = [...charts.values()].find((each) => each.isStale && each.isNear && each.plot.isConnected);
      if (!chart) return;
      await plotly();
      await draw(chart);
    }
  } finally {
    isDrawing = false;
  }
}

const nearness = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    if (charts.has(target)) charts.get(target).isNear = isIntersecting;
  }
  drawStale();
}, { rootMargin: "100px" });

const sizes = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    const chart = charts.get(target);
    if (!target.isConnected) {
      [nearness, sizes].forEach((observer) => observer.unobserve(target));
      charts.delete(target);
    } else if (chart.plot.layout && chart.plot.layout.width !== chart.plot.clientWidth) chart.isStale = true;
  }
  drawStale();
});

// Shows in `element` the figure that `source` carries.
export function showChart(element, source) {
  const text = source.querySelector("script").textContent;
  if (!charts.has(element)) {
    const cursor = Object.assign(document.createElement("i"), { className: "tl-cursor", hidden: true });
    charts.set(element, { plot: element.querySelector(".tl-plot"), cursor });
    [nearness, sizes].forEach((observer) => observer.observe(element));
  }
  const chart = charts.get(element);
  if (chart.text === text) return;
  Object.assign(chart, { text, figure: JSON.parse(text, escaped), isStale: true });
  drawStale();
}

export function markPeriod(now) {
  period = now;
  charts.forEach(placeCursor);
}

onThemeChange(() => {
  for (const chart of charts.values()) chart.isStale = true;
  drawStale();
});
addEventListener("beforeprint", () => {
  for (const chart of window.Plotly ? charts.values() : []) if (chart.isStale) draw(chart);
});
