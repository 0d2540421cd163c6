// Spectroscopic imaging: the map, what has been sampled, and the spectrum of one voxel.

import { byId, element, fill } from "./common.js";
import { blank, colour, draw, extent, line, ppmAxis, rem } from "./plots.js";

const AXES = "xyz";
const STEPS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1], PageDown: [2, -1], PageUp: [2, 1] };

// Kept for the tab, so that a reload, and the next scan on the same grid, show the same place.
const choice = JSON.parse(sessionStorage.getItem("grid") ?? "{}");
let shown = null;
let onChoice = () => {};

/** [across, up, through]: slices are cut through the shortest axis. */
function axesOf(grid) {
  const through = grid.lastIndexOf(Math.min(...grid));
  return [...[0, 1, 2].filter((axis) => axis !== through), through];
}

export const voxelOf = ({ grid }) => (`${choice.grid}` === `${grid}` ? choice.voxel : grid.map((size) => size >> 1));

const bandOf = ({ bands }) => (choice.band in bands ? choice.band : Object.keys(bands)[0]);

function choose(changes) {
  sessionStorage.setItem("grid", JSON.stringify(Object.assign(choice, changes)));
  onChoice();
}

/** `place` is along [across, up, through]; what it leaves out stays. */
function moveTo(place) {
  if (!shown) return;
  const { grid } = shown;
  const voxel = [...voxelOf(shown)];
  axesOf(grid).forEach((axis, at) => (voxel[axis] = Math.min(Math.max(place[at] ?? voxel[axis], 0), grid[axis] - 1)));
  choose({ grid, voxel });
}

export function whenChosen(redraw) {
  onChoice = redraw;
  byId("slice").oninput = ({ target }) => moveTo({ 2: target.valueAsNumber });
  byId("bands").onclick = ({ target }) => target.value && choose({ band: target.value });
  byId("map").onkeydown = (event) => {
    const [along, step] = STEPS[event.key] ?? [];
    if (!step || !shown || event.altKey || event.metaKey) return;
    event.preventDefault();
    moveTo({ [along]: voxelOf(shown)[axesOf(shown.grid)[along]] + step });
  };
}

/** Rows for plotly.js. `pick` reduces the values along the third axis to one. */
function plane(values, grid, [across, up, through], pick) {
  const range = (axis) => Array.from({ length: grid[axis] }, (_, at) => at);
  const value = (cell) => values[cell[0]][cell[1]][cell[2]];
  return range(up).map((row) => range(across).map((column) =>
    pick(range(through).map((depth) => value({ [across]: column, [up]: row, [through]: depth })))));
}

function frame(grid, [across, up], aspect = 1) {
  const axis = (size) => ({ range: [-0.5, size - 0.5], showgrid: false, constrain: "domain", dtick: Math.ceil(size / 4) });
  return { x: axis(grid[across]), y: { ...axis(grid[up]), scaleanchor: "x", scaleratio: aspect } };
}

export function drawMap(preview, header, note) {
  shown = preview;
  byId("slices").hidden = !preview || Math.min(...preview.grid) < 2;
  if (!preview) {
    for (const id of ["bands", "map-note", "map-help"]) fill(byId(id));
    return blank("map", note);
  }
  const { grid, sides, voxel_mm, bands, coverage } = preview;
  const [axes, voxel, band] = [axesOf(grid), voxelOf(preview), bandOf(preview)];
  const [across, up, through] = axes;
  if (byId("bands").textContent !== Object.keys(bands).join("")) {
    fill(byId("bands"), ...Object.keys(bands).map((name) => element("button", { value: name }, name)));
  }
  for (const button of byId("bands").children) button.setAttribute("aria-pressed", button.value === band);
  Object.assign(byId("slice"), { max: grid[through] - 1, value: voxel[through] });
  fill(byId("slice-name"), `Slice ${AXES[through]} ${voxel[through]}${sides ? `, ${sides[through].join(" to ")}` : ""}`);
  const [x, y, z] = header.grid.map((size) => size >> 1);
  const early = header.k_space && !coverage[x][y][z];
  fill(byId("map-note"), early ? "only edges so far" : `${bands[band].ppm.map((ppm) => ppm.toFixed(2)).join("\u2013")} ppm`);
  fill(byId("map-help"), [
    "Any line in the band, fat too",
    preview.k_filter !== "none" && `${preview.k_filter} filter`,
    preview.zero_fill > 1 && `zero-filled \u00d7${preview.zero_fill}`,
    !sides && "orientation unknown",
    "click, or use the arrow keys",
  ].filter(Boolean).join(" \u00b7 "));

  const label = (text, x, y, more) => ({ text, x, y, xref: "x domain", yref: "y domain", showarrow: false, ...more });
  const [sideways, upwards] = sides ? [sides[across], sides[up]] : [[AXES[up], ""], [AXES[across], ""]];
  const outline = (name, width) => ({
    type: "rect", x0: voxel[across] - 0.5, x1: voxel[across] + 0.5, y0: voxel[up] - 0.5, y1: voxel[up] + 0.5,
    line: { color: colour(name), width: width * rem() },
  });
  const fresh = !byId("map").data;
  draw("map", [{
    type: "heatmap", z: plane(bands[band].map, grid, axes, (column) => column[voxel[through]] / 10),
    zmin: 0, zmax: 100, colorscale: "Viridis",
    colorbar: { thickness: 0.7 * rem(), outlinewidth: 0, ticksuffix: "%", dtick: 50, len: 0.6 },
    hovertemplate: `${AXES[across]} %{x}, ${AXES[up]} %{y}: %{z:.0f}%<extra></extra>`,
  }], {
    ...frame(grid, axes, (voxel_mm && voxel_mm[up] / voxel_mm[across]) || 1),
    margin: { l: 3.4 * rem(), r: 6 * rem(), t: 1.7 * rem(), b: 2.9 * rem() },
    shapes: [outline("page", 0.3), outline("text", 0.13)],
    annotations: [
      label(sideways[0], 0, 0.5, { xanchor: "right", xshift: -1.7 * rem(), textangle: -90 }),
      label(sideways[1], 1, 0.5, { xanchor: "left", textangle: 90 }),
      label(upwards[0], 0.5, 0, { yanchor: "top", yshift: -1.3 * rem() }),
      label(upwards[1], 0.5, 1, { yanchor: "bottom" }),
    ],
  });
  if (fresh) byId("map").on("plotly_click", ({ points: [point] }) => {
    moveTo([point.x, point.y]);
    byId("map").focus({ preventScroll: true });
  });
}

export function drawCoverage(preview, header) {
  const name = header.k_space ? "k-space" : "Voxels";
  const counts = preview?.coverage.flat(2) ?? [];
  fill(byId("coverage-name"), name);
  fill(byId("coverage-note"), preview ? `${counts.filter(Boolean).length} of ${counts.length} sampled` : "");
  if (!preview) return blank("coverage", "");
  const axes = axesOf(preview.grid);
  const z = plane(preview.coverage, header.grid, axes, (column) => column.reduce((sum, count) => sum + count));
  const gap = z.length > 32 ? 0 : 1;
  draw("coverage", [{
    type: "heatmap", z, zmin: 0, zmax: Math.max(...z.flat(), 1), xgap: gap, ygap: gap, showscale: false,
    colorscale: [[0, colour("rule")], [1e-6, "#2f5f86"], [1, colour("line")]],
    hovertemplate: "%{x}, %{y}: %{z} acquired<extra></extra>",
  }], frame(header.grid, axes));
}

/** A spectrum is drawn only under the name of the voxel that it came from. */
export function drawVoxel(preview, answer, note) {
  const voxel = preview && voxelOf(preview);
  const place = voxel?.map((at, axis) => preview.grid[axis] > 1 && `${AXES[axis]} ${at}`).filter(Boolean).join(", ");
  fill(byId("voxel-name"), `Voxel ${place ?? ""}`);
  fill(byId("voxel-note"), preview?.condition ? `condition ${preview.condition}` : "");
  if (!preview || `${answer?.voxel}` !== `${voxel}`) return blank("voxel", preview ? (note ?? "") : "");
  const { ppm, spectrum } = answer;
  const [low, high] = extent(spectrum);
  const [x0, x1] = preview.bands[bandOf(preview)].ppm;
  draw("voxel", [line(ppm, spectrum, "line", 0.1)], {
    x: ppmAxis(ppm),
    y: { range: [low - 0.04 * (high - low), high + 0.04 * (high - low)], tickformat: high >= 1000 ? "~s" : ".3~g" },
    left: 3.6,
    shapes: [{ type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below", fillcolor: `${colour("line")}18`, line: { width: 0 } }],
  });
}
