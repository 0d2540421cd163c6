// Everything in words and figures: the state, the numbers beside it, and the rejections.

import { byId, capital, DASH, duration, element, faultsOf, figure, fill, sizeOf, titleOf, WORDS } from "./common.js";

const MOST_RUNS = 4;
const MOST_FAULTS = 4; // that are spelt out above the plots; the notes have the rest

const sentence = ({ message, advice }) => [capital(message), advice].filter(Boolean).join(message.endsWith(".") ? " " : "; ");

/** An earlier scan is drawn as `process` works it out now, and so gets that assessment. */
const assessmentOf = (scan, overview) => (scan?.earlier && overview?.assessment) || scan?.assessment;

/** What the banner says of a scan of /api/live. The server alone judges: this only words it. */
export function stateOf(scan, overview) {
  if (!scan) return { state: "waiting", word: "Waiting for a scan", reason: "The server is ready. A scan appears here as soon as it starts." };
  const assessment = assessmentOf(scan, overview);
  const faults = faultsOf(assessment);
  if (scan.stage === "stalled") {
    return { state: "stalled", word: "Stalled", reason: `No data for ${duration(scan.silent_s)}.`, advice: "Check the scanner and the sender.", others: faults };
  }
  const stage = scan.earlier ? "Earlier scan" : !scan.stored ? "" : scan.stored.complete ? "Finished" : "Incomplete";
  if (!assessment) {
    if (stage) return { state: "waiting", word: "Not assessed", stage, reason: "No assessment is stored with this scan." };
    const { held } = scan.opened;
    return { state: "waiting", word: "Starting", reason: held ? `Resumed with ${held} transients: waiting for more` : "Waiting for the first transient" };
  }
  const { state, unchecked } = assessment;
  const [first, ...others] = faults;
  if (first) return { state, word: WORDS[state], stage, reason: capital(first.message), advice: first.advice, others };
  const reason = scan.opened.grid ? "The data are readable" : stage ? "No fault is seen" : scan.transient.status.reason;
  return { state, word: WORDS[state], stage, reason, advice: unchecked.length ? `Not checked: ${unchecked.join(", ")}.` : "" };
}

export function showState({ state, word, reason, stage = "", advice = "", others = [] }) {
  document.body.dataset.state = state;
  document.title = `${word} \u00b7 mrsistream`;
  for (const [id, text] of Object.entries({ state: word, stage, reason, advice: capital(advice) })) fill(byId(id), text);
  byId("banner").classList.toggle("long", reason.length > 68 || advice.length > 85);
  for (const symbol of document.querySelectorAll("#banner g")) symbol.classList.toggle("shown", symbol.dataset.for === state);
  const items = others.slice(0, MOST_FAULTS - 1).map((fault) => {
    const item = element("li", {}, element("b", {}, WORDS[fault.state]), sentence(fault));
    item.dataset.state = fault.state;
    return item;
  });
  if (others.length > items.length) items.push(element("li", {}, `And ${others.length - items.length} more, in the notes below`));
  byId("faults").hidden = !items.length;
  fill(byId("faults"), ...items);
}

/** Whether the scan came as one FID for each condition, and no more will come. */
export function isAveraged(scan, overview) {
  if (!scan || scan.opened.grid || !(scan.stored || scan.transients >= (scan.opened.expected_transients ?? Infinity))) return false;
  return scan.transients === 1 || (overview?.measures.transients === scan.transients && overview.averaged);
}

export function showScan(scan, overview, fit) {
  document.body.classList.toggle("empty", !scan);
  const header = scan?.opened ?? {};
  document.body.classList.toggle("grid", Boolean(header.grid));
  const details = [
    scan?.earlier,
    header.f0_mhz ? `${header.nucleus} at ${figure(header.f0_mhz, 1)} MHz` : header.nucleus,
    header.te_ms && `TE ${+header.te_ms.toFixed(1)} ms`,
    header.tr_ms && `TR ${figure(header.tr_ms)} ms`,
    overview?.scheme !== "repeats" && overview?.scheme,
  ];
  fill(byId("scan-title"), scan ? titleOf(header) : "");
  fill(byId("scan-details"), details.filter(Boolean).join(" \u00b7 "));
  fill(byId("figures"), ...(scan ? figuresOf(scan, overview) : []));
  document.body.classList.toggle("averaged", isAveraged(scan, overview));
  fill(byId("measures"), ...(overview?.tiles ?? []).map(([name, value, note]) => tile(name, value ?? DASH, note)));
  const notes = scan ? notesOf(scan, overview, fit) : [];
  byId("notes").hidden = !notes.length;
  fill(byId("notes").querySelector("summary"), `Notes on this scan (${notes.length})`);
  fill(byId("notes").querySelector("ul"), ...notes.map((note) => element("li", {}, note)));
}

function notesOf(scan, overview, fit) {
  const assessment = assessmentOf(scan, overview);
  const remarks = (overview?.assessment ?? assessment)?.findings.filter(({ state }) => state === "good") ?? [];
  const unchecked = assessment?.state !== "good" && assessment?.unchecked.join(", ");
  return [...new Set([
    ...[...faultsOf(assessment).slice(MOST_FAULTS - (scan.stage === "stalled")), ...remarks].map(sentence),
    unchecked && `Not checked: ${unchecked}.`,
    // Only a finished scan's assessment has weighed these.
    ...((scan.stored && overview?.single_checks) || []),
    ...((scan.opened.grid && overview?.warnings) || []),
    ...[...(fit?.warnings ?? []), ...(fit?.assumptions ?? [])].map((text) => `The fit: ${text}`),
  ])].filter(Boolean);
}

const tile = (name, value, unit = "") =>
  element("div", {}, element("dt", {}, name), element("dd", {}, `${value}`, element("small", {}, unit)));

function figuresOf(scan, overview) {
  const peak = overview?.measures?.peak;
  const expected = scan.opened.expected_transients;
  const count = tile("Transients", scan.transients, expected ? `of ${expected}` : "");
  if (scan.opened.grid) {
    const leftS = scan.stage === "running" && ((expected - scan.transients) * scan.opened.tr_ms) / 1000;
    return [count, tile("Grid", sizeOf(scan.opened.grid)), ...(leftS > 0 ? [tile("Left, at this TR", duration(leftS))] : [])];
  }
  const tiles = [
    count,
    tile(`${peak?.name ?? ""} SNR`, figure(peak?.snr)),
    tile("Linewidth", figure(peak?.linewidth_hz, 1), "Hz"),
  ];
  if (overview?.target_snr) {
    const left = overview.time_left_s;
    const plannedS = expected && scan.opened.tr_ms ? ((expected - scan.transients) * scan.opened.tr_ms) / 1000 : Infinity;
    const [name, words, note] =
      assessmentOf(scan, overview)?.state === "stop" ? [scan.stored ? "Target SNR" : "Time to SNR", DASH] // the SNR may be a fault's
      : peak?.snr >= overview.target_snr ? ["Target SNR", "Reached"]
      : scan.stage === "stored" ? ["Target SNR", peak?.snr ? "Missed" : DASH]
      : ["Time to SNR", left === null ? DASH : duration(left), left > plannedS ? "over plan" : ""];
    tiles.push(tile(`${name} ${overview.target_snr}`, words, note));
  }
  return tiles;
}

/** By reason, the newest first, with the latest runs of neighbours. */
export function showRejected(rejected, total) {
  const byReason = new Map();
  for (const { index, reason } of [...rejected].reverse()) {
    const runs = byReason.get(reason) ?? [];
    if (runs[0]?.first === index + 1) runs[0].first = index;
    else runs.unshift({ first: index, last: index });
    byReason.set(reason, runs);
  }
  const items = [...byReason].map(([reason, runs]) => {
    const latest = runs.slice(-MOST_RUNS).map(({ first, last }) => (first === last ? first : first + DASH + last));
    const more = runs.length > MOST_RUNS ? "\u2026 " : "";
    return element("li", {}, element("b", {}, `\u00d7 ${more}${latest.join(", ")}`), reason);
  });
  fill(byId("rejected-count"), total ? `${total} rejected` : "None rejected");
  fill(byId("rejected"), ...items);
}
