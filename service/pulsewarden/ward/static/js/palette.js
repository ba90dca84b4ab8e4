// The theme, and its colours and textures in the form that a canvas needs.

const CHOICE = "pulsewarden.theme";
const COLOURS =
  "card line ink muted select trace clean artifact no_pulse no_data backfilled alarm".split(" ");
const system = matchMedia("(prefers-color-scheme: dark)");

/**
 * Colours by their name in theme.css, `textures` by verdict, and the `theme`'s name.
 * @type {Record<string, any>}
 */
export const palette = {};

// Each draws one cell of 7 by 7 pixels.
const CELLS = {
  clean: (pen) => pen.fillRect(0, 0, 7, 7),
  artifact: (pen) => pen.stroke(new Path2D("M-1 8L8-1M-1 1L1-1M6 8L8 6")),
  no_pulse: (pen) => pen.fill(new Path2D("M2 3.5a1.5 1.5 0 1 0 3 0a1.5 1.5 0 1 0-3 0")),
  no_data: (pen) => pen.fillRect(0, 3, 7, 1),
  backfilled: (pen) => pen.fillRect(3, 0, 1, 7),
};

function texture(verdict) {
  const pen = Object.assign(document.createElement("canvas"), { width: 14, height: 14 }).getContext(
    "2d",
  );
  pen.scale(2, 2);
  pen.fillStyle = pen.strokeStyle = palette[verdict];
  pen.lineWidth = 1.3;
  CELLS[verdict](pen);
  const pattern = pen.createPattern(pen.canvas, "repeat");
  pattern.setTransform(new DOMMatrix().scale(0.5));
  return pattern;
}

function apply() {
  const root = document.documentElement;
  palette.theme = localStorage.getItem(CHOICE) ?? (system.matches ? "dark" : "light");
  root.dataset.theme = palette.theme;
  const style = getComputedStyle(root);
  for (const name of COLOURS) palette[name] = style.getPropertyValue(`--${name}`);
  palette.font = `500 11.5px ${style.fontFamily}`;
  palette.textures = Object.fromEntries(Object.keys(CELLS).map((name) => [name, texture(name)]));
}

/** Follows the system's theme, until the button picks the other one. */
export function manageTheme(button, onChange) {
  const other = () => (palette.theme === "dark" ? "light" : "dark");
  const refresh = () => {
    apply();
    button.textContent = other() === "dark" ? "Dark" : "Light";
    button.ariaLabel = `Use the ${other()} theme`;
    onChange();
  };
  button.addEventListener("click", () => {
    if ((other() === "dark") === system.matches) localStorage.removeItem(CHOICE);
    else localStorage.setItem(CHOICE, other());
    refresh();
  });
  system.addEventListener("change", refresh);
  refresh();
}
