// A job's attempts along time, in a lane for each slot of each worker, and the ones that took longest.

import { card, el, facts, setChildren, svg, table, update } from "./dom.js";
import { count, span, taskName, words } from "./format.js";

const PARTS = ["transfer", "decode", "encode"];
const LEGEND = { wait: "waiting", transfer: "transfer", decode: "decoding", encode: "encoding", other: "other work", running: "running", lost: "failed or wasted" };
const SLOWEST = 5;
const MAX_ZOOM = 256;

const keyOf = (task) => `${task.kind}-${task.position}-${task.attempt}`;
const length = (task) => task.finished - task.started;

/** Each attempt goes in the first of its worker's lanes that is free by then. */
function lanesOf(attempts) {
  const workers = new Map();
  for (const task of attempts) {
    if (!workers.has(task.worker)) workers.set(task.worker, []);
    const lanes = workers.get(task.worker);
    const free = lanes.find((lane) => lane.at(-1).finished <= task.started);
    if (free) free.push(task);
    else lanes.push([task]);
  }
  return [...workers].sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true })).flatMap(([, lanes]) => lanes);
}

/** Round times from 0 to `end`, about `wanted` of them. */
export function ticks(end, wanted) {
  const steps = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600];
  const step = steps.find((step) => end / step <= wanted) ?? 86400 * Math.ceil(end / wanted / 86400);
  return Array.from({ length: Math.ceil(end / step) }, (_, place) => place * step);
}

export const tickLabel = (seconds) => span(seconds).replace(/ 0 (s|min)$/, "");

/** Paints a bar with the shares of its kinds of work. */
function paint(task) {
  if (task.outcome !== "done") return `var(--${task.outcome === "running" ? "running" : "lost"})`;
  let reached = 0;
  const stops = PARTS.map((part) => `var(--${part}) 0 ${(reached += (100 * (task.timing?.[part] ?? 0)) / Math.max(length(task), 0.001))}%`);
  return `linear-gradient(90deg, ${stops.join(", ")}, var(--other) 0)`;
}

/** How many tasks were in the queue, over time. */
function queueRow({ attempts, waiting, seconds }) {
  const changes = attempts.flatMap((task) => [[task.queued, 1], [task.started, -1]]);
  // Those that still wait came with the latest batch.
  changes.push([attempts.reduce((latest, task) => (task.attempt === 1 ? Math.max(latest, task.queued) : latest), 0), waiting]);
  let [depth, most] = [0, 1];
  const steps = changes.sort((a, b) => a[0] - b[0]).map(([time, change]) => {
    most = Math.max(most, (depth += change));
    return `H${time}V${-depth}`;
  });
  const area = svg("svg", { viewBox: `0 ${-most} ${seconds} ${most}`, preserveAspectRatio: "none" }, svg("path", { d: `M0 0${steps.join("")}H${seconds}V0` }));
  return el("div.lane.queue", {}, el("span", {}, `queue, up to ${most}`), el("div", {}, area));
}

function details(task) {
  const seconds = (part) => (task.timing?.[part] > 0 ? span(task.timing[part]) : null);
  return [
    facts([
      ["Task", taskName(task)],
      ["Worker", task.worker],
      ["Attempt", `${task.attempt}, ${words(task.outcome)}`],
      ["Waited", span(Math.max(0, task.started - task.queued))],
      ["Took", span(length(task))],
      ...PARTS.map((part) => [LEGEND[part][0].toUpperCase() + LEGEND[part].slice(1), seconds(part)]),
      ["Frames", task.frames > 0 && `${task.frames}${task.outcome === "done" ? `, ${(task.frames / length(task)).toFixed(1)} fps` : ""}`],
    ]),
    task.error && el("p.notice.bad", {}, `${task.error.message} [${task.error.code}]`),
  ];
}

export function waterfall() {
  let [timeline, lanes, selected, zoom] = [null, [], null, 1];
  const [chart, slowest, summary] = [el("div.lanes"), el("div"), el("p.quiet")];
  const panel = el("div.details", { "aria-live": "polite" });

  const select = (key, reveal) => {
    selected = key;
    const task = timeline.attempts.find((task) => keyOf(task) === key);
    chart.querySelector(".selected")?.classList.remove("selected");
    const bar = task && chart.querySelector(`[data-task="${CSS.escape(key)}"]`);
    bar?.classList.add("selected");
    if (reveal) bar?.scrollIntoView({ block: "nearest", inline: "nearest" });
    update(panel, task ?? null, () => (task ? details(task) : el("p.quiet", {}, "Choose a bar, or use the arrow keys, to see where its time went.")));
  };

  const onkeydown = (event) => {
    const move = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] }[event.key];
    if (!move || lanes.length === 0) return;
    event.preventDefault();
    const row = lanes.findIndex((lane) => lane.some((task) => keyOf(task) === selected));
    if (row < 0) return select(keyOf(lanes[0][0]), true);
    const place = lanes[row].findIndex((task) => keyOf(task) === selected);
    const from = lanes[row][place];
    const other = lanes[row + move[0]] ?? [from];
    select(keyOf((move[0] ? other.find((task) => task.finished > from.started) ?? other.at(-1) : lanes[row][place + move[1]]) ?? from), true);
  };
  const onclick = ({ target }) => target.dataset.task && select(target.dataset.task);
  const frame = el("div.waterfall", { tabindex: 0, role: "group", "aria-label": "Tasks by worker. The arrow keys choose one.", onkeydown, onclick }, chart);

  const draw = () => {
    const share = (seconds) => `${(100 * seconds) / Math.max(timeline.seconds, 0.001)}%`;
    const bars = (task, place, lane) => {
      // Only the wait in which this lane stood idle. The rest shows in the queue's row.
      const idle = Math.max(task.queued, lane[place - 1]?.finished ?? 0);
      const style = { left: share(task.started), width: share(length(task)), background: paint(task) };
      return [
        task.started - idle > timeline.seconds / 1000 / zoom && el("b", { style: { left: share(idle), width: share(task.started - idle) } }),
        el(task.attempt > 1 ? "i.again" : "i", { style, "data-task": keyOf(task), title: `${taskName(task)}: ${span(length(task))}` }),
      ];
    };
    const marks = ticks(timeline.seconds, (frame.clientWidth / 130) * zoom).filter((time) => time < timeline.seconds * (1 - 0.1 / zoom));
    chart.style.width = `${100 * zoom}%`;
    chart.classList.toggle("dense", lanes.some((lane) => lane.length > (frame.clientWidth * zoom) / 6));
    setChildren(chart,
      el("div.lane.axis", {}, el("span"), el("div", {}, marks.map((time) => el("small", { style: { left: share(time) } }, tickLabel(time))))),
      queueRow(timeline),
      lanes.map((lane) => el("div.lane", {}, el("span", { title: lane[0].worker }, lane[0].worker), el("div", {}, lane.map(bars)))),
    );
    select(selected);
  };
  const zoomBy = (factor, label, sign) => {
    const onclick = () => {
      const before = zoom;
      zoom = Math.min(MAX_ZOOM, Math.max(1, zoom * factor));
      const middle = frame.scrollLeft + frame.clientWidth / 2;
      if (timeline) draw();
      frame.scrollLeft = (middle * zoom) / before - frame.clientWidth / 2;
    };
    return el("button", { onclick, "aria-label": label }, sign);
  };

  const longRow = (task) => el("tr", {},
    el("td.name", {}, el("button.link", { "data-key": keyOf(task), onclick: () => select(keyOf(task), true) }, taskName(task))),
    el("td", { "data-label": "Worker" }, task.worker),
    el("td", { "data-label": "Attempt" }, `${task.attempt}, ${words(task.outcome)}`),
    el("td", { "data-label": "Waited" }, span(Math.max(0, task.started - task.queued))),
    el("td", { "data-label": "Took" }, span(length(task))),
  );
  const show = (latest) => {
    [timeline, lanes] = [latest, lanesOf(latest.attempts)];
    draw();
    const { attempts, waiting, seconds } = timeline;
    const wasted = attempts.filter((task) => !["done", "running"].includes(task.outcome)).length;
    const workers = new Set(attempts.map((task) => task.worker)).size;
    summary.textContent = `${count(attempts.length, "attempt")} by ${count(workers, "worker")} in ${span(seconds)}`
      + (wasted ? `, ${wasted} of them in vain` : "") + (waiting ? `; ${count(waiting, "task")} waiting` : "");
    const longest = [...attempts].sort((a, b) => length(b) - length(a)).slice(0, SLOWEST);
    update(slowest, longest, () => longest.length > 0 && table(["Slowest", "Worker", "Attempt", "Waited", "Took"], el("tbody", {}, longest.map(longRow))));
  };

  const legend = el("ul.legend", {}, Object.entries(LEGEND).map(([kind, text]) => el("li", {}, el("i", { style: { background: `var(--${kind})` } }), text)), el("li", {}, el("i.again"), "a later attempt"));
  const zooms = el("div.corner", {}, zoomBy(1 / 4, "Zoom out", "−"), zoomBy(4, "Zoom in", "+"));
  return { element: card("Tasks", { id: "tasks" }, zooms, summary, frame, legend, panel, slowest), show };
}
