// Progress that follows a job, and the start of pages that have pictures or move by themselves.
"use strict";

const consoleScript = document.currentScript.src;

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

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll("[data-progress]").forEach(follow);
  if (document.querySelector("[data-chart], [data-map], [data-region], .tl-choices")) {
    import(new URL("regions.js", consoleScript));
  }
});
