// Pan and zoom for pictures, choices that apply at once, and progress that follows a job.
"use strict";

function makeZoomable(figure, position) {
  const svg = figure.querySelector("svg");
  const marks = svg.querySelector("g");
  const { width, height } = svg.viewBox.baseVal;
  const whole = { x: width / 2, y: height / 2, zoom: 1 };
  // The view survives a change of period, but not of market.
  const shown = document.querySelector("#choice-market")?.value;
  const memory = `view ${location.pathname} ${shown} ${position} ${marks.childElementCount}`;
  let view = whole;

  function show(next) {
    const zoom = Math.min(Math.max(next.zoom, 1), 200);
    view = { ...next, zoom };
    const [w, h] = [width / zoom, height / zoom];
    svg.setAttribute("viewBox", `${view.x - w / 2} ${view.y - h / 2} ${w} ${h}`);
    const scale = svg.getScreenCTM().a.toFixed(3);
    if (scale !== marks.style.getPropertyValue("--zoom")) {
      marks.style.setProperty("--zoom", scale);
      marks.style.setProperty("--grow", Math.sqrt(scale));
      marks.classList.toggle("labelled", zoom >= Number(marks.dataset.labelsFrom));
    }
  }

  function zoomAt(event, factor) {
    event.preventDefault();
    const screen = new DOMPoint(event.clientX, event.clientY);
    const at = screen.matrixTransform(svg.getScreenCTM().inverse());
    const zoom = Math.min(Math.max(view.zoom * factor, 1), 200);
    const kept = view.zoom / zoom;
    show({ x: at.x + (view.x - at.x) * kept, y: at.y + (view.y - at.y) * kept, zoom });
  }

  svg.addEventListener("dblclick", (event) => zoomAt(event, 2));
  svg.addEventListener("wheel", (event) => {
    if (event.ctrlKey || event.metaKey) zoomAt(event, Math.exp(-event.deltaY / 300));
  }, { passive: false });
  // A drag only slides the finished image, since drawing thousands of marks again would stutter.
  let grip = null;
  const dragged = (event) => [event.clientX - grip.clientX, event.clientY - grip.clientY];
  svg.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    svg.setPointerCapture(event.pointerId);
    grip = event;
  });
  svg.addEventListener("pointermove", (event) => {
    if (grip) svg.style.translate = dragged(event).map((pixels) => `${pixels}px`).join(" ");
  });
  svg.addEventListener("pointerup", (event) => {
    if (!grip) return;
    const [dx, dy] = dragged(event).map((pixels) => pixels / svg.getScreenCTM().a);
    show({ x: view.x - dx, y: view.y - dy, zoom: view.zoom });
  });
  svg.addEventListener("lostpointercapture", () => {
    grip = null;
    svg.style.translate = "";
  });
  for (const button of figure.querySelectorAll("[data-zoom]")) {
    const factor = Number(button.dataset.zoom);
    button.addEventListener("click", () => show(factor ? { ...view, zoom: view.zoom * factor } : whole));
  }

  const search = figure.querySelector("input");
  search.addEventListener("input", () => search.setCustomValidity(""));
  search.addEventListener("change", () => {
    marks.querySelector(".found")?.classList.remove("found");
    if (!search.value) return;
    const id = `[data-find="${CSS.escape(search.value.trim())}"]`;
    const found = marks.querySelector(`.bus${id}`) ?? marks.querySelector(id);
    if (!found) {
      search.setCustomValidity("Nothing in this picture has that id.");
      search.reportValidity();
      return;
    }
    found.classList.add("found");
    const box = found.getBBox();
    const zoom = Math.max(view.zoom, 1.5 * Number(marks.dataset.labelsFrom ?? 2));
    show({ x: box.x + box.width / 2, y: box.y + box.height / 2, zoom });
  });

  addEventListener("pagehide", () => sessionStorage.setItem(memory, JSON.stringify(view)));
  view = JSON.parse(sessionStorage.getItem(memory)) ?? whole;
  new ResizeObserver(() => show(view)).observe(figure);
}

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
  document.querySelectorAll("[data-zoomable]").forEach(makeZoomable);
  document.querySelectorAll("[data-progress]").forEach(follow);
  for (const select of document.querySelectorAll(".tl-choices select")) {
    select.addEventListener("change", () => select.form.submit());
  }
});
