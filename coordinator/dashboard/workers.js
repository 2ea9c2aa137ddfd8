// The list of workers.

import { get } from "./api.js";
import { card, el, table, update } from "./dom.js";
import { ago, count } from "./format.js";

const HEADINGS = ["Name", "SIMD", "Threads", "Busy slots", "Speed", "Last contact"];

function cells(worker) {
  const speed = worker.fps == null ? "–" : `${worker.fps.toFixed(worker.fps < 100 ? 1 : 0)} fps`;
  return [worker.name, worker.cpu.toUpperCase(), worker.threads, `${worker.running} of ${worker.slots}`, speed, ago(worker.last_seen_at)];
}

export function workerList() {
  const [list, total] = [el("div.scroll"), el("span.corner.quiet")];
  const row = (texts) => el("tr", {}, texts.map((text, at) => el(at ? "td" : "td.name", { "data-label": at ? HEADINGS[at] : null }, text)));
  const none = () => el("p.empty", {}, "No worker is connected, so jobs wait. Start one with ", el("code", {}, "reelmill worker"), ".");
  const refresh = async () => {
    const rows = (await get("workers")).workers.map(cells);
    total.textContent = count(rows.length, "worker");
    update(list, rows, () => (rows.length ? table(HEADINGS, el("tbody", {}, rows.map(row))) : none()));
  };
  return { element: card("Workers", { id: "workers" }, total, list), refresh };
}
