// Fetches regions of a page again, for another time or choice or when the case changes, and puts
// them in place. The server makes the same blocks as for the whole page.
import { showChart, markPeriod } from "./charts.js";
import { showMap } from "./map.js";

const WATCH_MS = 2000;
const sources = new WeakMap();
const ahead = new Map();
const slider = () => document.querySelector("[data-slider] input");
let wanted = null;
let isFetching = false;

function start(root) {
  const within = (selector) => [...(root.matches(selector) ? [root] : root.querySelectorAll(selector))];
  within("[data-map]").forEach((figure) => showMap(figure, figure));
  within("[data-chart]").forEach((figure) => showChart(figure, figure));
}

// A map keeps its zoom, the slider its grip and the tabs their choice. False if it must be replaced.
function update(old, next) {
  if (old.matches("[data-slider]")) {
    const [input, given] = [old, next].map((each) => each.querySelector("input"));
    for (const name of ["min", "max", "aria-valuetext"]) input.setAttribute(name, given.getAttribute(name));
    if (!wanted) input.value = given.value;
    old.querySelector("output").replaceWith(next.querySelector("output"));
    old.dataset.loaded = next.dataset.loaded;
    old.hidden = next.hidden;
  } else if (old.matches("figure")) {
    const title = next.querySelector("h2").textContent;
    old.querySelector("h2").textContent = title;
    old.querySelector("[role=img]").setAttribute("aria-label", title);
    old.querySelector("figcaption p").textContent = next.querySelector("figcaption p").textContent;
    (old.matches("[data-map]") ? showMap : showChart)(old, next);
  } else if (old.matches(".tl-tabs")) {
    const chosen = old.querySelector(":scope > label:has(:checked)")?.textContent;
    const same = [...next.querySelectorAll(":scope > label")].find((tab) => tab.textContent === chosen);
    if (same) same.querySelector("input").checked = true;
    return false;
  } else if (old.matches(".tl-row")) {
    morph(old, next);
  } else {
    return sources.get(old) === next.outerHTML;
  }
  return true;
}

function morph(old, next) {
  const keyOf = (element) => element.dataset.key ?? element.className;
  const unused = [...old.children];
  const children = [...next.children].map((child) => {
    const at = unused.findIndex((each) => keyOf(each) === keyOf(child));
    if (at >= 0 && update(unused[at], child)) return unused.splice(at, 1)[0];
    sources.set(child, child.outerHTML);
    return child;
  });
  for (const gone of unused) {
    for (const plot of gone.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
    gone.remove();
  }
  const added = children.filter((child) => child.parentNode !== old);
  children.forEach((child, at) => old.children[at] === child || old.insertBefore(child, old.children[at] ?? null));
  added.forEach(start);
}

function addressWith(changes) {
  const address = new URL(location.href);
  for (const [name, value] of Object.entries(changes)) address.searchParams.set(name, value);
  return address;
}

// The text of the regions: empty if `stamp` still holds, and null if there was no answer.
async function fetchRegions(address, regions, stamp = "") {
  const headers = { "Tieline-Regions": regions.join(" "), "Tieline-Stamp": stamp };
  try {
    const answer = await fetch(address, { headers, cache: "no-store" });
    // The login has ended, or the thing is gone. The whole page will say so.
    if (answer.redirected || [403, 404].includes(answer.status)) location.reload();
    return answer.ok && !answer.redirected ? await answer.text() : null;
  } catch {
    return null;
  }
}

function show(text) {
  document.querySelector(".tl-page").classList.toggle("tl-offline", text === null);
  if (!text) return;
  for (const next of new DOMParser().parseFromString(text, "text/html").querySelectorAll("[data-region]")) {
    const old = document.querySelector(`[data-region="${next.dataset.region}"]`);
    if (old) morph(old, next);
  }
  markPeriod(Number(slider()?.value));
}

// One request at a time. Of the changes that come meanwhile, the last counts.
async function change(changes, regions) {
  wanted = { changes: { ...wanted?.changes, ...changes }, regions: [...new Set([...(wanted?.regions ?? []), ...regions])] };
  if (isFetching) return;
  isFetching = true;
  try {
    while (wanted) {
      const [address, { regions }] = [addressWith(wanted.changes), wanted];
      wanted = null;
      const text = (await ahead.get(`${regions} ${address}`)) ?? (await fetchRegions(address, regions));
      if (text !== null) history.replaceState(null, "", address);
      show(text);
    }
  } finally {
    isFetching = false;
  }
  fetchAhead();
}

function regionsFor(period) {
  const [first, stop] = document.querySelector("[data-slider]").dataset.loaded.split(" ").map(Number);
  return period >= first && period < stop ? ["moment"] : ["all"];
}

// The next and the last period, so that a step need not wait for the server.
function fetchAhead() {
  const input = slider();
  const known = new Map(ahead);
  ahead.clear();
  for (const period of input ? [Number(input.value) + 1, input.value - 1] : []) {
    if (period < Number(input.min) || period > Number(input.max) || regionsFor(period)[0] === "all") continue;
    const address = addressWith({ period });
    const key = `moment ${address}`;
    ahead.set(key, known.get(key) ?? fetchRegions(address, ["moment"]));
  }
}

function moveTo(period) {
  const input = slider();
  if (!input) return;
  input.value = period;
  change({ period: input.value }, regionsFor(Number(input.value)));
}

async function watch() {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, WATCH_MS));
    if (document.hidden || isFetching) continue;
    const address = location.href;
    const text = await fetchRegions(address, ["all"], document.querySelector("[data-stamp]").dataset.stamp);
    if (isFetching || address !== location.href) continue;
    if (text) ahead.clear();
    show(text);
  }
}

document.addEventListener("input", ({ target }) => target === slider() && moveTo(target.value));
document.addEventListener("click", ({ target }) => {
  const step = target.closest("[data-step]")?.dataset.step;
  if (step) moveTo(Number(slider().value) + Number(step));
});
document.addEventListener("change", ({ target }) => {
  if (!target.matches(".tl-choices select")) return;
  const changes = { [target.name]: target.value };
  if (target.dataset.changes) return change(changes, [target.dataset.changes]);
  // A market is seen at the same time. Another trade, job or day has a time of its own.
  const address = addressWith(changes);
  if (target.name !== "market") address.searchParams.delete("period");
  location.assign(address);
});
document.addEventListener("tieline:period", ({ detail }) => moveTo(detail));
document.addEventListener("tieline:element", async ({ detail }) => {
  await change({ element: detail }, ["history"]);
  document.querySelector("[data-region=history] > *")?.scrollIntoView({ block: "nearest", behavior: "smooth" });
});

markPeriod(Number(slider()?.value));
start(document.body);
document.querySelector("[data-slider]")?.addEventListener("pointerenter", fetchAhead, { once: true });
if (document.querySelector("[data-stamp]")) watch();
