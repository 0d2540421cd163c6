// Asks the server, and keeps the page in step. Every answer is whole, so a reload misses nothing.
// Each loop waits for its own answer only: the state never waits for the spectrum.

import { byId, duration, element, fill, get, titleOf } from "./common.js";
import { listEarlier } from "./earlier.js";
import { drawCoverage, drawMap, drawVoxel, voxelOf, whenChosen } from "./grid.js";
import { drawGrowth, drawHeatMap, drawRatios, drawTraces } from "./plots.js";
import { drawSeries, drawSpectrum } from "./spectrum.js";
import { isAveraged, showRejected, showScan, showState, stateOf } from "./words.js";

const POLL_MS = 200;
const PATIENCE_S = 3;
const MOST_LIVE_TRANSIENTS = 512; // one answer's worth; a longer scan has the overview's thinned traces

let live = { scans: [], problems: [], fit: false };
let heardAt = performance.now();
let chosen = null; // by a click; otherwise the page follows what is running
let view = {}; // the scan on show, and what has been fetched of it
let listed = null; // which stored scan was the newest when the table was fetched
let alignment = "after";

function scanToShow() {
  if (chosen) return live.scans.find((scan) => scan.scan === chosen.scan) ?? chosen;
  const at = (stage) => live.scans.filter((scan) => scan.stage === stage);
  return at("running")[0] ?? at("stalled").at(-1) ?? at("stored")[0];
}

function choose(scan) {
  chosen = scan;
  show();
}

function show() {
  if (chosen && !chosen.earlier && !live.scans.some((scan) => scan.scan === chosen.scan)) chosen = null;
  const scan = scanToShow();
  const changed = scan?.scan !== view.scan?.scan || byId("fit").hidden === live.fit;
  byId("fit").hidden = !live.fit;
  if (changed) view = { note: `Waiting for the ${scan?.opened.grid ? "map" : "spectrum"}`, fitNote: "Waiting for the fit" };
  view.scan = scan;
  showState(stateOf(scan, view.overview));
  showScan(scan, view.overview, view.fit);
  const tabs = live.scans.filter((other) => other !== scan && other.stage !== "stored").map(tab);
  if (chosen?.earlier) tabs.push(element("button", { onclick: () => choose(null) }, "Back to live"));
  fill(byId("other-scans"), ...tabs);
  byId("problem").hidden = !live.problems.length;
  fill(byId("problem"), live.problems.length ? `Server: ${live.problems.at(-1)}` : "");
  if (changed) drawAll();
}

function tab(scan) {
  const { state, word } = stateOf(scan);
  const button = element("button", { value: scan.scan, onclick: () => choose(scan) }, `${word}: ${titleOf(scan.opened)}`);
  button.dataset.state = state;
  return button;
}

function drawOverview() {
  const { scan, overview, note } = view;
  if (!scan) return;
  if (scan.opened.grid) {
    drawMap(overview, scan.opened, note);
    drawCoverage(overview, scan.opened);
    return drawVoxel(overview, view.voxel, view.voxelNote);
  }
  for (const button of byId("alignment").children) button.setAttribute("aria-pressed", alignment === button.value);
  drawSeries(overview);
  drawSpectrum(overview, view.spectrum, isAveraged(scan, overview), note);
  drawHeatMap(overview, alignment, note);
  drawGrowth(overview, scan.opened.expected_transients ?? 0);
}

function drawTransients() {
  const { scan, overview } = view;
  if (!scan) return;
  const source = (hasLiveTraces(scan) && view.verdicts) || overview || view.verdicts;
  if (!scan.opened.grid) drawTraces(source?.traces, scan.opened.expected_transients ?? 0);
  showRejected(source?.rejected ?? [], scan.transients - scan.accepted);
}

function drawFit() {
  if (view.scan && live.fit && !view.scan.opened.grid) drawRatios(view.fit, view.scan.opened.expected_transients ?? 0, view.fitNote);
}

function drawAll() {
  drawFit();
  drawOverview();
  drawTransients();
}

const hasLiveTraces = (scan) => !scan.earlier && !scan.opened.grid && scan.transients <= MOST_LIVE_TRANSIENTS;

async function followState() {
  let fresh;
  try {
    fresh = await get("api/live", PATIENCE_S);
  } catch (error) {
    const silence = `No answer from the server for ${duration((performance.now() - heardAt) / 1000)}. This page is not live. Trying again.`;
    showState({ state: "disconnected", word: "Disconnected", reason: error.status === 401 ? error.message : silence });
    view.overviewKey = view.fitKey = view.verdictsKey = listed = null; // a restarted server counts its revisions anew
    return;
  }
  // A scan that starts takes the screen back from an earlier one.
  const isNew = (scan) => !live.scans.some((known) => known.scan === scan.scan);
  if (scanToShow()?.stage === "stored" && fresh.scans.some(isNew)) chosen = null;
  [live, heardAt] = [fresh, performance.now()];
  show();
}

/** Whether the scan has moved on since `key` was last asked about. */
function isStale(current, key) {
  const stale = current.scan?.transients > 0 && current[key] !== current.scan.revision;
  if (stale) current[key] = current.scan.revision;
  return stale;
}

async function followTransients() {
  const current = view;
  if (!current.scan || !hasLiveTraces(current.scan) || !isStale(current, "verdictsKey")) return;
  try {
    const { transients } = await get(`api/live/${encodeURIComponent(current.scan.scan)}`, PATIENCE_S);
    const columns = Object.keys(transients[0] ?? {}).map((name) => [name, transients.map((each) => each[name])]);
    current.verdicts = { traces: Object.fromEntries(columns), rejected: transients.filter((each) => !each.accepted) };
  } catch {
    current.verdictsKey = null;
    return;
  }
  drawTransients();
}

async function followOverview() {
  const current = view;
  if (!isStale(current, "overviewKey")) return;
  try {
    current.overview = await get(`page/${current.scan.opened.grid ? "map" : "overview"}/${encodeURIComponent(current.scan.scan)}`, 300);
  } catch (error) {
    if (!error.status || error.status === 503) {
      current.overviewKey = null;
      return;
    }
    [current.overview, current.note] = [null, error.message]; // an old spectrum would pass for the present one
  }
  showScan(view.scan, view.overview, view.fit);
  drawOverview();
  if (view.scan && !hasLiveTraces(view.scan)) drawTransients();
}

async function followVoxel() {
  const current = view;
  const { scan, overview } = current;
  if (!scan?.opened.grid || !overview) return;
  const voxel = voxelOf(overview).join("/");
  if (current.asked?.overview === overview && current.asked.voxel === voxel) return;
  current.asked = { overview, voxel };
  try {
    [current.voxel, current.voxelNote] = [await get(`page/voxel/${encodeURIComponent(scan.scan)}/${voxel}`, 300), ""];
  } catch (error) {
    if (!error.status || error.status === 503) {
      current.asked = null;
      return;
    }
    [current.voxel, current.voxelNote] = [null, error.message];
  }
  if (current === view) drawVoxel(view.overview, view.voxel, view.voxelNote);
}

async function followFit() {
  const current = view;
  if (!live.fit || current.scan?.opened.grid || !isStale(current, "fitKey")) return;
  try {
    current.fit = await get(`api/fit/${encodeURIComponent(current.scan.scan)}`, 300);
  } catch (error) {
    if (!error.status || error.status === 503) {
      current.fitKey = null;
      return;
    }
    [current.fit, current.fitNote] = [null, `No fit: ${error.message}`];
  }
  drawFit();
}

async function followStore() {
  const newest = live.scans.filter((scan) => scan.stored).map((scan) => `${scan.scan} ${scan.revision}`).join();
  if (newest === listed) return;
  listed = newest;
  await listEarlier(choose).catch(() => (listed = null));
}

async function repeat(step) {
  for (;;) {
    await step().catch(reportError);
    await new Promise((wake) => setTimeout(wake, POLL_MS));
  }
}

byId("views").onclick = ({ target }) => {
  view.spectrum = target.value ?? view.spectrum;
  drawOverview();
};
byId("alignment").onclick = ({ target }) => {
  alignment = target.value ?? alignment;
  drawOverview();
};
get("page/ready", 60).catch(() => {}); // only a head start
whenChosen(drawOverview);
const resizing = new ResizeObserver(drawAll);
for (const resized of [byId("map"), byId("spectrum")]) resizing.observe(resized);
[followState, followTransients, followOverview, followVoxel, followFit, followStore].forEach(repeat);
