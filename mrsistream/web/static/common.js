// Text reaches the page only as text nodes, so whatever a sender calls its scan stays text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Leaves equal content alone, so that a click, the focus and a screen reader are not disturbed. */
export function fill(parent, ...children) {
  const fresh = element(parent.tagName, {}, ...children);
  if (fresh.innerHTML !== parent.innerHTML) parent.replaceChildren(...fresh.childNodes);
}

export async function get(path, timeoutS) {
  const response = await fetch(path, { signal: AbortSignal.timeout(1000 * timeoutS) });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response.json();
}

export const titleOf = (header) => header.protocol || header.sequence || "Unnamed scan";

export const sizeOf = (grid) => (grid[2] > 1 ? grid : grid.slice(0, 2)).join(" \u00d7 ");

export const WORDS = { good: "Good", watch: "Watch", stop: "Stop" };

export const faultsOf = (assessment) => assessment?.findings.filter(({ state }) => state !== "good") ?? [];

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const DASH = "\u2013";

export const figure = (value, decimals = 0) => value?.toFixed(decimals) ?? DASH;

export function duration(seconds) {
  const whole = Math.round(seconds);
  if (whole < 120) return `${whole} s`;
  return whole < 7200 ? `${Math.round(whole / 60)} min` : "over 2 h";
}
