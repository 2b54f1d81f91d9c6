// Progress that follows a job, and the start of pages that have pictures or move by themselves.
"use strict";

const consoleScript = document.currentScript.src;
const MODULES = ["charts", "map", "map-paint", "map-text", "theme"];

async function follow(card) {
  for (let wait = 300; ; wait = Math.min(wait * 1.3, 2000)) {
    await new Promise((resolve) => setTimeout(resolve, wait));
    const answer = await fetch(card.dataset.progress).catch(() => null);
    if (!answer || answer.status >= 500) continue;
    // A redirect means that the login has ended.
    const now = answer.ok && !answer.redirected ? await answer.json() : {};
    if (now.state !== card.dataset.state) return location.reload();
    if (now.progress) card.querySelector("span").style.width = `${100 * now.progress}%`;
    if (now.message) card.querySelector("p").textContent = now.message;
  }
}

function preload(path, link) {
  document.head.append(Object.assign(document.createElement("link"), { href: new URL(path, consoleScript), ...link }));
}

document.addEventListener("DOMContentLoaded", () => {
  const has = (selector) => document.querySelector(selector);
  document.querySelectorAll("[data-progress]").forEach(follow);
  if (has("[data-chart], [data-map], [data-region], .tl-choices")) {
    // All at once, or each module would wait for the one that imports it.
    for (const name of MODULES) preload(`${name}.js`, { rel: "modulepreload" });
    import(new URL("regions.js", consoleScript));
  }
  // Plotly is large. It can load while the map is painted, or while a job runs.
  if (has("[data-chart]")) preload("../plotly/plotly.min.js", { rel: "preload", as: "script" });
  else if (has("[data-progress]")) preload("../plotly/plotly.min.js", { rel: "prefetch" });
});
