// The list of jobs, and the parts of a job that its own page shows too.

import { call, get } from "./api.js";
import { deleteJob } from "./delete.js";
import { card, el, syncList, table, update } from "./dom.js";
import { ago, count, recipe, saving, size, span, title } from "./format.js";

const PAGE = 20;
/** How long typing must pause before a search is sent. */
const TYPING_MS = 200;
const FILTERS = { All: "", Unfinished: "queued,running", Succeeded: "succeeded", "Failed or cancelled": "failed,cancelled" };

export const announceChange = () => dispatchEvent(new Event("reelmill-change"));
export const badge = (state) => el(`span.badge.${state}`, {}, state);

async function download(job) {
  const { url } = await call("POST", `jobs/${job.id}/link`);
  el("a", { href: `.${url}`, download: true }).click();
}

/** The buttons that fit a job's state. A refusal is shown beside them. */
export function actions(job) {
  const complaint = el("span.bad", { role: "alert" });
  const button = (label, act) => {
    const onclick = () => act().then(announceChange, (error) => (complaint.textContent = error.message));
    return el("button", { onclick, "data-key": label, "aria-label": `${label} ${title(job)}` }, label);
  };
  const remove = button("Delete", () => deleteJob(job));
  if (job.state === "succeeded") return [complaint, button("Download", () => download(job)), remove];
  const [label, action] = job.finished_at ? ["Retry", "retry"] : ["Cancel", "cancel"];
  return [complaint, button(label, () => call("POST", `jobs/${job.id}/${action}`)), remove];
}

/** An element with a `show(job)`: a bar while the job is unfinished, and then how it ended. */
export function progress() {
  const [bar, text] = [el("progress", { max: 1, "aria-label": "Progress" }), el("small")];
  const show = (job) => {
    bar.hidden = Boolean(job.finished_at);
    bar.value = job.progress;
    const warnings = job.warnings.length > 0 && count(job.warnings.length, "warning");
    const taken = span((Date.parse(job.finished_at) - Date.parse(job.started_at ?? job.created_at)) / 1000);
    const parts = {
      queued: ["waiting for a worker"],
      running: [`${Math.floor(job.progress * 100)}%`, job.phase, job.seconds_left != null && `${span(job.seconds_left)} left`],
      succeeded: [`${count(job.frames ?? 0, "frame")} in ${taken}`, warnings],
      failed: [job.error?.message],
      cancelled: [`stopped at ${Math.floor(job.progress * 100)}%`],
    };
    text.textContent = parts[job.state].filter(Boolean).join(" · ");
  };
  return Object.assign(el("div.progress", {}, bar, text), { show });
}

function sizes(job) {
  if (!job.source_bytes) return null;
  return job.bytes == null ? size(job.source_bytes) : [`${size(job.source_bytes)} → ${size(job.bytes)}`, el("small", {}, saving(job))];
}

function row(first) {
  const link = el("a", { href: `#/jobs/${first.id}`, dir: "auto" }, title(first));
  const [state, bar, bytes, age, buttons] = [el("td"), progress(), el("td.sizes.short"), el("td.quiet.short"), el("td.actions")];
  const show = (job) => {
    update(state, job.state, () => badge(job.state));
    update(buttons, job.state, () => actions(job));
    update(bytes, [job.source_bytes, job.bytes], () => sizes(job));
    bar.show(job);
    age.textContent = ago(job.created_at);
  };
  const cells = [el("td.name", {}, link, el("small", {}, recipe(first))), state, el("td.wide", {}, bar), bytes, age, buttons];
  return Object.assign(el("tr", {}, cells), { show });
}

export function jobList() {
  const [body, empty] = [el("tbody"), el("p.empty", { hidden: true })];
  // The cursors of the pages before this one.
  let [cursors, next, typing] = [[], null, null];
  const turnTo = (changed) => () => {
    cursors = changed();
    announceChange();
  };
  const options = Object.entries(FILTERS).map(([label, value]) => el("option", { value }, label));
  const filter = el("select", { "aria-label": "Show", onchange: turnTo(() => []) }, options);
  const oninput = () => {
    cursors = [];
    clearTimeout(typing);
    typing = setTimeout(announceChange, TYPING_MS);
  };
  const search = el("input", { type: "search", name: "search", maxlength: 500, placeholder: "Search", title: "By name, URL or id", "aria-label": "Search", oninput });
  const newer = el("button", { hidden: true, onclick: turnTo(() => cursors.slice(0, -1)) }, "Newer");
  const older = el("button", { hidden: true, onclick: turnTo(() => [...cursors, next]) }, "Older");
  const list = table(["Source", "State", "Progress", "Size", "Created", el("span.unseen", {}, "Actions")], body);
  const query = () => {
    const fields = { limit: PAGE, state: filter.value, search: search.value.trim(), cursor: cursors.at(-1) };
    return new URLSearchParams(Object.entries(fields).filter(([, value]) => value)).toString();
  };
  const refresh = async () => {
    const asked = query();
    const page = await get(`jobs?${asked}`);
    // The answer to an earlier search may come last.
    if (asked !== query()) return;
    // The last jobs of an older page have been deleted.
    if (page.jobs.length === 0 && cursors.pop()) return refresh();
    empty.textContent = search.value.trim() ? "No job matches." : "No jobs here yet.";
    syncList(body, page.jobs, row);
    next = page.next_cursor;
    [list.hidden, empty.hidden] = [page.jobs.length === 0, page.jobs.length > 0];
    [newer.hidden, older.hidden] = [cursors.length === 0, !next];
  };
  return { element: card("Jobs", { id: "jobs" }, el("div.corner", {}, search, filter), list, empty, el("div.pager", {}, newer, older)), refresh };
}
