// The table of stored scans.

import { byId, capital, DASH, element, faultsOf, figure, fill, get, sizeOf, titleOf, WORDS } from "./common.js";

const AT_ONCE = 20;
let skip = 0;

/** `choose` gets a stored scan in the shape of a live one. */
export async function listEarlier(choose) {
  const { total, scans } = await get(`api/scans?skip=${skip}`, 30);
  byId("no-scans").hidden = total > 0;
  const table = byId("earlier").querySelector("table");
  table.hidden = !total;
  fill(table.tBodies[0], ...scans.map((scan) => row(scan, choose)));
  for (const [id, to] of [["newer", skip - AT_ONCE], ["older", skip + AT_ONCE]]) {
    byId(id).hidden = to < 0 || to >= total;
    byId(id).onclick = () => {
      skip = to;
      listEarlier(choose);
    };
  }
}

function stateCell({ assessment, transients, grid }) {
  const [fault] = faultsOf(assessment);
  const unknown = `${transients === null ? "The analysis failed" : "From an earlier version"}${grid ? "" : ": open it to assess it"}`;
  const unchecked = assessment?.unchecked.length ? `Not checked: ${assessment.unchecked.join(", ")}` : "";
  const cause = !assessment ? unknown : fault ? capital(fault.message) : unchecked;
  const cell = element("td", { title: fault?.advice ?? "" }, element("b", {}, WORDS[assessment?.state] ?? "Not assessed"), " ", element("small", {}, cause));
  cell.dataset.state = assessment?.state ?? "waiting";
  return cell;
}

function row(scan, choose) {
  const cell = (...content) => element("td", {}, ...content);
  if (scan.error) return element("tr", {}, cell(scan.scan), element("td", { colSpan: 7 }, `Cannot be read: ${scan.error}`));
  const download = (file, text) => element("a", { href: `scans/${encodeURIComponent(scan.scan)}/${file}`, download: "" }, text);
  const started = scan.started ?? scan.scan;
  const onclick = () => choose({
    scan: scan.scan, stage: "stored", revision: -1, earlier: started, opened: scan, stored: scan,
    transients: scan.transients ?? 0, accepted: scan.accepted ?? 0, assessment: scan.assessment,
  });
  return element("tr", {},
    cell(started),
    cell(element("a", { href: "#", onclick }, titleOf(scan)), scan.grid ? ` ${sizeOf(scan.grid)}` : "", scan.complete ? "" : " (incomplete)"),
    stateCell(scan),
    cell(scan.transients === null ? DASH : `${scan.accepted} of ${scan.transients}`),
    cell(scan.peak?.name ?? DASH),
    cell(figure(scan.peak?.snr)),
    cell(scan.peak?.linewidth_hz ? `${figure(scan.peak.linewidth_hz, 1)} Hz` : DASH),
    cell(scan.grid ? "" : download("report.html", "Report"), scan.accepted ? download(scan.grid ? "image.nii.gz" : "average.nii.gz", "NIfTI-MRS") : ""));
}
