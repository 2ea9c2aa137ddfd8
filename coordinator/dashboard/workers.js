// The list of workers, and what each is running.

import { get } from "./api.js";
import { card, el, labelledTable, update } from "./dom.js";
import { ago, count, taskName, title } from "./format.js";

const HEADINGS = ["Name", "Running", "SIMD", "Threads", "Busy slots", "Speed", "Last contact"];

function running(worker, task) {
  const key = `${worker.id} ${task.job}`;
  const done = task.frames > 0 && ` · ${Math.min(100, Math.floor((100 * task.frames_done) / task.frames))}%`;
  return el("div", {}, el("a", { href: `#/jobs/${task.job}`, dir: "auto", "data-key": key }, title({ ...task, id: task.job })), " ", el("small.short", {}, taskName(task), done));
}

function cells(worker) {
  const speed = worker.fps == null ? "–" : `${worker.fps.toFixed(worker.fps < 100 ? 1 : 0)} fps`;
  const tasks = worker.tasks.length ? worker.tasks.map((task) => running(worker, task)) : el("span.quiet", {}, "idle");
  return [worker.name, tasks, worker.cpu.toUpperCase(), worker.threads, `${worker.running} of ${worker.slots}`, speed, ago(worker.last_seen_at)];
}

export function workerList() {
  const [list, total] = [el("div.scroll"), el("span.corner.quiet")];
  const none = () => el("p.empty", {}, "No worker is connected, so jobs wait. Start one with ", el("code", {}, "reelmill worker"), ".");
  const refresh = async () => {
    const { workers } = await get("workers");
    total.textContent = count(workers.length, "worker");
    const state = workers.map((worker) => [worker, ago(worker.last_seen_at)]);
    update(list, state, () => (workers.length ? labelledTable(HEADINGS, workers.map(cells)) : none()));
  };
  return { element: card("Workers", { id: "workers" }, total, list), refresh };
}
