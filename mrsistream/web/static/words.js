// Everything in words and figures: the state, the numbers beside it, and the rejections.

import { byId, DASH, duration, element, figure, fill, sizeOf, titleOf } from "./common.js";

const WORDS = { good: "Good", watch: "Watch", stop: "Stop" };
const MOST_RUNS = 4;

/** [state, word, reason] of a scan of /api/live. */
export function stateOf(scan, overview) {
  if (!scan) return ["waiting", "Waiting for a scan", "The server is ready. A scan appears here as soon as it starts."];
  const status = scan.transient?.status;
  if (scan.stage === "stored") return outcomeOf(scan, overview);
  if (scan.stage === "stalled") {
    const before = status && status.state !== "good" ? `Before that: ${status.reason}` : "Check the scanner and the sender";
    return ["stalled", "Stalled", `No data for ${duration(scan.silent_s)}. ${before}`];
  }
  if (scan.analysis_failed) return ["watch", "Not judged", "The live analysis failed. The transients are still being stored."];
  if (status) return [status.state, WORDS[status.state], status.reason];
  const { held } = scan.opened;
  return ["waiting", "Starting", held ? `Resumed with ${held} transients: waiting for more` : "Waiting for the first transient"];
}

function outcomeOf(scan, overview) {
  const word = scan.earlier ? "Earlier scan" : "Finished";
  const quality = overview?.measures?.quality;
  if (!scan.stored.complete) return ["watch", "Incomplete", "The sender fell silent. What had arrived is stored."];
  if (scan.analysis_failed) return ["watch", word, "The analysis failed. The transients are stored."];
  if (!scan.accepted) return ["watch", word, "No transient was accepted"];
  if (scan.opened.grid) return gridOutcomeOf(scan, word);
  if (quality?.verdict === "rejected") return ["watch", word, `Poor spectrum: ${quality.reasons.join("; ")}`];
  const { probability, artefact, unfamiliar } = overview?.score ?? {};
  if (probability < 0.5 && !unfamiliar) return ["watch", word, `Low quality score${artefact ? `: probably ${artefact}` : ""}`];
  const judged = !overview ? "Stored" : quality?.verdict === "acceptable" ? "Acceptable spectrum" : "Quality not judged";
  return ["finished", word, `${judged}: ${scan.accepted} of ${scan.transients} accepted`];
}

function gridOutcomeOf({ transients, accepted, opened, transient }, word) {
  const expected = Math.max(transients, opened.expected_transients ?? 0);
  if (accepted < expected) return ["watch", word, `Only ${accepted} of ${expected} transients can be used: the map may be wrong`];
  if (transient && transient.status.state !== "good") return ["watch", word, transient.status.reason];
  return ["finished", word, `Stored: ${accepted} transients. Quality is not judged.`];
}

export function showState([state, word, reason]) {
  document.body.dataset.state = state;
  document.title = `${word} \u00b7 mrsistream`;
  fill(byId("state"), word);
  fill(byId("reason"), reason);
  byId("reason").classList.toggle("long", reason.length > 68);
  for (const symbol of document.querySelectorAll("#banner g")) symbol.classList.toggle("shown", symbol.dataset.for === state);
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
  const warnings = [...(overview?.measures?.quality?.reasons ?? []), ...(overview?.warnings ?? []), ...(fit?.warnings ?? []), ...(fit?.assumptions ?? [])];
  byId("notes").hidden = !warnings.length;
  fill(byId("notes").querySelector("ul"), ...warnings.map((warning) => element("li", {}, warning)));
}

function figuresOf(scan, overview) {
  const tile = (name, value, unit = "") =>
    element("div", {}, element("dt", {}, name), element("dd", {}, `${value}`, element("small", {}, unit)));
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
  if (overview?.score) {
    const { probability, artefact, unfamiliar } = overview.score;
    const score = tile("Quality score", figure(probability, 2), unfamiliar ? "unfamiliar" : (artefact ?? ""));
    tiles.push(Object.assign(score, { className: unfamiliar ? "unsure" : probability < 0.5 ? "poor" : "" }));
  }
  if (overview?.target_snr) {
    const left = scan.transient?.status?.state === "stop" ? null : overview.time_left_s;
    const plannedS = expected && scan.opened.tr_ms ? ((expected - scan.transients) * scan.opened.tr_ms) / 1000 : Infinity;
    const [name, words, note] =
      peak?.snr >= overview.target_snr ? ["Target SNR", "Reached"]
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
