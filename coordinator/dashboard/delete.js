// Deletes a job, and on request its upload, after asking.

import { call, get } from "./api.js";
import { el } from "./dom.js";
import { size, title } from "./format.js";

/** Resolves to whether the dialog was closed by its Delete button. Enter alone keeps the job. */
function confirmed(job, extra) {
  const loss = job.state === "succeeded" ? `Its output of ${size(job.bytes)} is removed, and its links stop working.` : "Its work so far is lost.";
  const button = (selector, label, attributes) => el(selector, { onclick: () => dialog.close(label), ...attributes }, label);
  const dialog = el("dialog", { id: "delete", "aria-labelledby": "delete-title" }, el("div.stack", {},
    el("h2", { id: "delete-title" }, "Delete ", el("bdi", {}, title(job)), "?"),
    el("p.quiet", {}, loss, " This cannot be undone."),
    extra,
    el("div.last", {}, button("button", "Keep", { autofocus: true }), button("button.danger", "Delete")),
  ));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "Delete");
    };
  });
}

export async function deleteJob(job) {
  // An upload is offered only if no other job has it.
  const isOwn = !job.source.includes("://") && (await get(`jobs?source=${job.source}&limit=2`)).jobs.length === 1;
  const withSource = el("input", { type: "checkbox", checked: isOwn });
  if (!(await confirmed(job, isOwn && el("label.check", {}, withSource, `Also delete the upload (${size(job.source_bytes)})`)))) return;
  const remove = (path) => call("DELETE", path).catch((error) => error.status === 404 || Promise.reject(error));
  await remove(`jobs/${job.id}`);
  if (withSource.checked) await remove(`sources/${job.source}`);
  if (location.hash === `#/jobs/${job.id}`) location.replace("#/");
}
