// The spectrum's panel, with the views that the scan offers, and the curve of a series.

import { byId, element, fill } from "./common.js";
import { blank, colour, draw, extent, line, ppmAxis, rem } from "./plots.js";

const AVERAGES = {
  plain: ["Plain", "Every transient as it came"],
  screened: ["Screened", "The accepted transients, aligned"],
  arsos: ["ARSOS", "All aligned transients, filtered by rank"],
  newest: ["Newest", "The newest transient alone"],
};
const DEEPEST = 1.5; // times a difference's top: saturated NAA would dwarf the edited lines

/** [value, label, title] of each view. The first that is no average is the one to open on. */
function viewsOf(overview, averaged) {
  const { differences = [], steps = [], parts = [] } = overview ?? {};
  return [
    ...differences.map(({ name }, at) => [`difference-${at}`, differences.length > 1 ? name : "Difference", `Difference: ${name}`]),
    ...(steps.length > 1 ? [["steps", "Steps", "The steps of the series"]] : []),
    ...(parts.length ? [["parts", "Both parts", "Before and after the move"]] : []),
    ...(averaged ? [["screened", "Measured", "The spectrum that is measured"]] : Object.entries(AVERAGES).map(([value, words]) => [value, ...words])),
  ];
}

function offer(views, chosen) {
  const values = views.map(([value]) => value);
  const which = values.includes(chosen) ? chosen : values[0] in AVERAGES ? "screened" : values[0];
  const buttons = views.length > 1 ? views.map(([value, label, title]) => element("button", { value, title }, label)) : [];
  if (byId("views").textContent !== buttons.map((button) => button.textContent).join("")) fill(byId("views"), ...buttons);
  for (const button of byId("views").children) button.setAttribute("aria-pressed", button.value === which);
  return which;
}

function plot(ppm, lines, [low, high], annotations = []) {
  draw("spectrum", lines, {
    x: ppmAxis(ppm),
    y: { visible: false, range: [low - 0.04 * (high - low), high + 0.04 * (high - low)] },
    left: 0.6,
    annotations,
  });
}

export function drawSpectrum(overview, chosen, averaged, note) {
  const which = offer(viewsOf(overview, averaged), chosen);
  fill(byId("spectrum-note"));
  fill(byId("legend"));
  if (which === "steps") return drawTogether(overview.ppm, overview.steps, (at, count) => `hsl(${205 - (175 * at) / (count - 1)}, 75%, 70%)`);
  if (which === "parts") return drawTogether(overview.ppm, overview.parts, (at) => colour(at ? "second" : "line"));
  if (which in AVERAGES) return drawAverage(overview, which, note);
  const { name, ppm, spectrum } = overview.differences[which.split("-")[1]];
  const [low, high] = extent(spectrum) ?? [0, 1];
  fill(byId("spectrum-note"), name);
  plot(ppm, [line(ppm, spectrum, "line", 0.1)], [high > 0 ? Math.max(low, -DEEPEST * high) : low, high]);
}

function drawAverage(overview, which, note) {
  const spectrum = overview?.spectra[which];
  if (!spectrum) return blank("spectrum", overview ? "No transient is accepted yet" : note);
  // The averages share one scale, and the screened one lies behind the others, for comparison.
  const { ppm, spectra: { screened }, measures: { peak, measured_condition: condition } } = overview;
  const behind = screened && which !== "screened" ? [{ ...line(ppm, screened, "quiet", 0.06), opacity: 0.6 }] : [];
  fill(byId("spectrum-note"), [condition && `measured on ${condition}`, behind.length && "grey: screened"].filter(Boolean).join(", "));
  const range = extent([...spectrum, ...(screened ?? [])]) ?? [0, 1];
  const top = peak && extent(spectrum.filter((_, at) => Math.abs(ppm[at] - peak.ppm) < 0.05))?.[1];
  const label = peak?.name && { x: peak.ppm, y: top ?? range[1], text: peak.name, showarrow: false, xanchor: "left", yanchor: "top", xshift: 0.5 * rem() };
  plot(ppm, [...behind, line(ppm, spectrum, "line", which === "newest" ? 0.06 : 0.1)], range, label ? [label] : []);
}

/** A step's name may be the sender's, so the legend is the page's own. */
function drawTogether(ppm, named, colourOf) {
  const colours = named.map((_, at) => colourOf(at, named.length));
  fill(byId("legend"), ...named.map(({ name }, at) => {
    const item = element("li", {}, name);
    item.style.color = colours[at];
    return item;
  }));
  const lines = named.map(({ spectrum }, at) => ({ ...line(ppm, spectrum, "line", 0.08), line: { color: colours[at], width: 0.08 * rem() } }));
  plot(ppm, named[0].averaged ? lines.reverse() : lines, extent(named.flatMap(({ spectrum }) => spectrum)) ?? [0, 1]);
}

export function drawSeries(overview) {
  const series = overview?.series;
  byId("series-panel").hidden = !series;
  if (!series) return;
  fill(byId("series-note"), series.fit ?? "");
  fill(byId("series-axis"), `The line's size against ${series.axis}`);
  const error_y = { array: series.errors, color: colour("line"), width: 0 };
  draw("series", [
    ...(series.curve ? [line(...series.curve, "quiet", 0.08)] : []),
    { x: series.x, y: series.sizes, error_y, mode: "markers", hoverinfo: "x+y", marker: { color: colour("line"), size: 0.5 * rem() } },
  ], { y: { rangemode: "tozero", tickformat: ".3~g" }, left: 3.6 });
}
