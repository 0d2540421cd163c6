// The plots. plotly.js reads markup in labels, so a sender's text is never given to it.

import { byId, faultsOf, fill } from "./common.js";

const style = getComputedStyle(document.documentElement);
export const colour = (name) => style.getPropertyValue(`--${name}`).trim();
export const rem = () => parseFloat(style.fontSize);

// The least span of each trace, so that the noise of a steady scan does not fill its panel.
const LEAST_SPANS = { frequency_offset_hz: 4, phase_offset_deg: 40, linewidth_hz: 2, residual_water: 1 };
const FROM_ZERO = ["linewidth_hz", "residual_water"];
const RATIOS = ["tNAA", "tCho", "mIns", "Glx"];
const HEAT = [[0, "#0c1117"], [0.2, "#152a40"], [0.5, "#2f74a8"], [0.8, "#9ad5f5"], [1, "#ffffff"]];

export function draw(id, data, { x, y, left = 2.4, ...layout }) {
  const axis = { gridcolor: colour("rule"), zeroline: false, fixedrange: true, ticks: "", ticklabelstandoff: 4 };
  delete byId(id).dataset.note;
  Plotly.react(id, data, {
    width: byId(id).clientWidth,
    height: byId(id).clientHeight,
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { family: style.fontFamily, size: 0.9 * rem(), color: colour("quiet") },
    margin: { l: left * rem(), r: 0.6 * rem(), t: 0.6 * rem(), b: 1.6 * rem() },
    hoverlabel: { bgcolor: colour("rule"), font: { color: colour("text"), size: rem() } },
    showlegend: false,
    xaxis: { ...axis, ...x },
    yaxis: { ...axis, nticks: 5, ...y },
    ...layout,
  }, { displayModeBar: false, showTips: false });
}

export function blank(id, note) {
  Plotly.purge(id);
  byId(id).dataset.note = note;
}

export const line = (x, y, name, width, dash) =>
  ({ x, y, mode: "lines", hoverinfo: "x+y", line: { color: colour(name), width: width * rem(), dash } });

const crosses = (x, y) => ({
  x, y, mode: "markers", cliponaxis: false, hoverinfo: "x+y",
  marker: { symbol: "x-thin", size: 0.45 * rem(), line: { color: colour("stop"), width: 0.12 * rem() } },
});

export const ppmAxis = (ppm) => ({ range: [ppm[0], ppm.at(-1)], ticksuffix: " ppm", showticksuffix: "last", hoverformat: ".2f" });

const countAxis = (last) =>
  ({ range: [-0.03 * last, 1.03 * last], showgrid: false, tickangle: 0, ...(last < 5 ? { dtick: 1 } : { nticks: 5 }) });

export function extent(values) {
  const known = values.filter((value) => value !== null);
  return known.length ? [Math.min(...known), Math.max(...known)] : null;
}

export function drawHeatMap(overview, which, note) {
  const maps = overview?.heat_maps;
  if (!maps) return blank("heat-map", overview ? "No transient can be read" : note);
  const step = maps.transients_per_row;
  // The usual row sets the scale of both maps, so that one wild transient cannot dim the rest.
  const tallest = maps.after.map((row) => Math.max(...row.map(Math.abs))).sort((a, b) => a - b);
  const zmax = tallest[tallest.length >> 1] || 1;
  const rejected = overview.rejected.map(({ index }) => index);
  const rows = step * maps.after.length;
  const [high, low] = [maps.ppm[0], maps.ppm.at(-1)];
  const margin = 0.035 * (high - low);
  draw("heat-map", [
    {
      type: "heatmap", x: maps.ppm, y0: (step - 1) / 2, dy: step, z: maps[which],
      zmin: -0.1 * zmax, zmax, colorscale: HEAT, showscale: false, hoverinfo: "x+y",
    },
    {
      ...crosses(rejected.map(() => low - 0.6 * margin), rejected),
      hoverinfo: "text", text: overview.rejected.map(({ index, reason }) => `${index}: ${reason}`),
    },
  ], {
    x: { ...ppmAxis(maps.ppm), range: [high, low - margin], showgrid: false },
    y: { range: [-0.5, rows - 0.5], showgrid: false, ...(rows < 6 && { dtick: 1 }) },
  });
}

export function drawTraces(traces, expected) {
  for (const [name, leastSpan] of Object.entries(LEAST_SPANS)) {
    const values = traces?.[name] ?? [];
    const range = extent(values);
    if (!range) {
      blank(name, values.length ? "Not measured" : "");
      continue;
    }
    const fromZero = FROM_ZERO.includes(name);
    const [low, high] = fromZero ? [0, Math.max(range[1], leastSpan)] : range;
    const pad = Math.max(0.1 * (high - low), (leastSpan - high + low) / 2);
    const only = (accepted) => values.map((value, at) => (traces.accepted[at] === accepted ? value : null));
    // No line joins them: edit conditions and phase cycles alternate, and it would zigzag.
    const marker = { color: colour("line"), size: (values.length > 128 ? 0.17 : 0.27) * rem() };
    draw(name, [
      { x: traces.index, y: only(true), mode: "markers", hoverinfo: "x+y", marker },
      crosses(traces.index, only(false)),
    ], {
      x: countAxis(Math.max(traces.index.at(-1), expected - 1, 1)),
      y: { range: [fromZero ? 0 : low - pad, high + pad], tickformat: high >= 1000 ? "~s" : "", hoverformat: ".3~r" },
    });
  }
}

export function drawGrowth(overview, expected) {
  const growth = overview?.growth;
  if (!growth?.snr.length) return blank("snr", overview ? "Not measured" : "");
  const last = Math.max(growth.accepted.at(-1), overview.measures.measured_condition ? 1 : expected);
  const counts = Array.from({ length: 41 }, (_, at) => last * (at / 40) ** 2);
  const ideal = counts.map((count) => growth.ideal[0] * Math.sqrt(count / growth.accepted[0]));
  const target = overview.target_snr;
  const high = 1.15 * Math.max(ideal.at(-1), ...growth.snr, target ?? 0);
  draw("snr", [
    { ...line(counts, ideal, "quiet", 0.08, "dot"), hoverinfo: "skip" },
    { ...line(growth.accepted, growth.snr, "line", 0.12), mode: "lines+markers", marker: { size: 0.2 * rem() } },
  ], {
    x: countAxis(last),
    y: { range: [0, high], tickformat: high >= 1000 ? "~s" : "", hoverformat: ".0f" },
    shapes: target ? [{
      type: "line", xref: "paper", x0: 0, x1: 1, y0: target, y1: target, line: { color: colour("quiet"), width: 1 },
      label: { text: "target", textposition: target < high / 2 ? "end" : "start", yanchor: target < high / 2 ? "bottom" : "top" },
    }] : [],
  });
}

/** A strip for each ratio: its course, in a band of one error that narrows as the square root. */
export function drawRatios(fit, expected, note) {
  const names = RATIOS.filter((name) => fit?.metabolites[name]?.ratio != null);
  fill(byId("fit-note"), names.length ? (faultsOf(fit.assessment).length ? "with doubts: see the notes" : "\u00b1 one error") : "");
  if (!names.length) return blank("ratios", fit ? "Creatine is not detected" : note);
  const counts = fit.settling?.accepted ?? [fit.accepted];
  const [data, annotations, axes] = [[], [], {}];
  names.forEach((name, row) => {
    const { ratio, ratio_crlb, ratio_bootstrap } = fit.metabolites[name];
    const error = Math.max(ratio_crlb, ratio_bootstrap ?? 0);
    const course = fit.settling?.ratios[name] ?? [ratio];
    const edge = (sign) => course.map((value, at) => value + sign * error * Math.sqrt(counts.at(-1) / counts[at]));
    const suffix = row ? row + 1 : "";
    const band = { x: counts, yaxis: `y${suffix}`, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
    data.push(
      { ...band, y: edge(-1) },
      { ...band, y: edge(1), fill: "tonexty", fillcolor: `${colour("line")}30` },
      { ...line(counts, course, "line", 0.1), yaxis: `y${suffix}` },
    );
    const domain = [1 - (row + 0.9) / names.length, 1 - row / names.length];
    const range = extent([...edge(-1), ...edge(1), 0.9 * ratio, 1.1 * ratio]);
    axes[`yaxis${suffix}`] = { visible: false, fixedrange: true, domain, range, hoverformat: ".3f" };
    const decimals = error < 0.0095 ? 3 : 2;
    const value = `<b>${ratio.toFixed(decimals)}</b> \u00b1 ${Math.max(error, 0.001).toFixed(decimals)}`;
    const label = { xref: "paper", yref: "paper", x: 0, y: (domain[0] + domain[1]) / 2, xanchor: "left", xshift: -8.4 * rem(), showarrow: false };
    annotations.push(
      { ...label, text: name, yanchor: "bottom" },
      { ...label, text: value, yanchor: "top", font: { size: 1.05 * rem(), color: colour("text") } },
    );
  });
  const last = Math.max(counts.at(-1), fit.condition ? 1 : expected);
  draw("ratios", data, { x: { ...countAxis(last), anchor: "free", position: 0 }, left: 8.4, annotations, ...axes });
}
