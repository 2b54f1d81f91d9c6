// The theme's colours, for what scripts draw.
const probe = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
let known = null;

// As rgb(), since the theme uses colour spaces that Plotly cannot read.
function read(name) {
  probe.fillStyle = getComputedStyle(document.body).getPropertyValue(`--${name}`);
  probe.fillRect(0, 0, 1, 1);
  return `rgb(${probe.getImageData(0, 0, 1, 1).data.slice(0, 3).join(",")})`;
}

export function theme() {
  known ??= {
    ...Object.fromEntries(["paper", "shade", "edge", "ink", "faint", "accent"].map((name) => [name, read(name)])),
    font: getComputedStyle(document.body).fontFamily,
    isDark: document.documentElement.classList.contains("dark"),
  };
  return known;
}

export function onThemeChange(redraw) {
  document.addEventListener("tieline:theme", redraw);
}

new MutationObserver(() => {
  if (known && known.isDark !== document.documentElement.classList.contains("dark")) {
    known = null;
    document.dispatchEvent(new Event("tieline:theme"));
  }
}).observe(document.documentElement, { attributeFilter: ["class"] });
