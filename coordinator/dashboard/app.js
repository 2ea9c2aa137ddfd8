// Shows the page that the address names, and keeps it up to date.

import { el, setChildren } from "./dom.js";
import { jobPage } from "./job.js";
import { jobList } from "./jobs.js";
import { submitForm } from "./submit.js";
import { workerList } from "./workers.js";

const PAUSE_MS = 1000;
const main = document.querySelector("main");
const trouble = document.querySelector("#trouble");
let page, timer;

function home() {
  const [jobs, workers] = [jobList(), workerList()];
  document.title = "Reelmill";
  return {
    elements: [el("h1.unseen", {}, "Reelmill"), submitForm(), jobs.element, workers.element],
    refresh: () => Promise.all([jobs.refresh(), workers.refresh()]),
  };
}

async function refresh() {
  const current = page;
  const error = document.hidden ? null : await current.refresh().then(() => null, (error) => error);
  if (current !== page) return;
  trouble.hidden = !error;
  if (error && trouble.textContent !== error.message) trouble.textContent = error.message;
  clearTimeout(timer);
  timer = setTimeout(refresh, PAUSE_MS);
}

function route() {
  const id = location.hash.match(/^#\/jobs\/([\w-]+)$/)?.[1];
  const isFirst = !page;
  page = id ? jobPage(id) : home();
  setChildren(main, page.elements);
  scrollTo(0, 0);
  if (!isFirst) main.focus({ preventScroll: true });
  refresh();
}

addEventListener("hashchange", route);
// Sent by whatever has just changed a job.
addEventListener("reelmill-change", refresh);
route();
