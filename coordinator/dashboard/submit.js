// The form that uploads files and starts a job for each.

import { call, upload } from "./api.js";
import { card, el } from "./dom.js";
import { count, size } from "./format.js";
import { announceChange } from "./jobs.js";

const GOALS = { crf: ["CRF", "28"], bitrate: ["Bit rate", "2M"], target_quality: ["XPSNR", "38"] };
const HEIGHTS = [2160, 1440, 1080, 720, 480, 360].map((height) => [height, `${height}p`]);

function choice(label, name, options, chosen) {
  const each = options.map(([value, text]) => el("option", { value, selected: value === chosen }, text ?? value));
  return el("label", {}, label, el("select", { name }, each));
}

/** The job's fields. What is no number is passed on as it is, for the server to complain of. */
function settings({ container, preset, height, goal, amount }) {
  const text = amount.value.trim();
  const number = goal.value === "bitrate" || Number.isNaN(Number(text)) ? text : Number(text);
  const scale = height.value === "auto" ? { ladder: "auto" } : height.value ? { height: Number(height.value) } : {};
  return { container: container.value, preset: preset.value, [goal.value]: number, ...scale };
}

export function submitForm() {
  const picker = el("input.unseen", { type: "file", name: "file", multiple: true, required: true });
  const [chosen, status] = [el("strong", { dir: "auto" }), el("p", { role: "status", hidden: true })];
  const bar = el("progress", { max: 1, hidden: true, "aria-label": "Upload" });
  const start = el("button.primary", {}, "Start");
  // A file is not uploaded again because its settings were refused.
  const uploaded = new WeakMap();

  const describe = () => {
    const files = [...picker.files];
    const what = files.length === 1 ? files[0].name : count(files.length, "file");
    chosen.textContent = files.length ? `${what} (${size(files.reduce((sum, file) => sum + file.size, 0))})` : "Drop a video here";
  };
  const say = (text, kind) => Object.assign(status, { textContent: text, className: kind, hidden: false });
  const over = (isOver) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", isOver);
  };
  const ondrop = (event) => {
    over(false)(event);
    picker.files = event.dataTransfer.files;
    describe();
  };
  const zone = el("label.drop", { ondragover: over(true), ondragleave: over(false), ondrop }, picker, chosen, el("small", {}, "or choose one"));

  const onchange = ({ target }) => {
    const { container, height, amount } = form.elements;
    const isPackage = ["hls", "dash"].includes(container.value);
    height.querySelector("[value=auto]").disabled = !isPackage;
    if (!isPackage && height.value === "auto") height.value = "";
    if (target.name === "goal") amount.value = GOALS[target.value][1];
    describe();
  };
  const onsubmit = async (event) => {
    event.preventDefault();
    if (!bar.hidden) return;
    const [files, fields] = [[...picker.files], settings(form.elements)];
    bar.hidden = false;
    try {
      for (const file of files) {
        say(`Uploading ${file.name}`, "quiet");
        if (!uploaded.has(file)) uploaded.set(file, await upload(file, (share) => (bar.value = share)));
        const source = uploaded.get(file);
        source.job ??= await call("POST", "jobs", { source: source.id, ...fields });
        announceChange();
      }
      say(`Started ${count(files.length, "job")}.`, "quiet");
      picker.value = "";
      describe();
    } catch (error) {
      say(error.message, "notice bad");
    }
    bar.hidden = true;
  };

  const form = el("form.submit", { onsubmit, onchange }, zone, el("div.fields", {},
    choice("Format", "container", [["mp4", "MP4"], ["mkv", "Matroska"], ["hls", "HLS"], ["dash", "DASH"]]),
    choice("Size", "height", [["", "As it is"], ...HEIGHTS, ["auto", "Ladder"]]),
    choice("Preset", "preset", [["fastest"], ["fast"], ["medium"], ["slow"]], "medium"),
    choice("Aim at", "goal", Object.entries(GOALS).map(([field, [label]]) => [field, label])),
    el("label", {}, "Value", el("input", { name: "amount", value: GOALS.crf[1], required: true, size: 5 })),
    start,
  ));
  onchange({ target: picker });
  return card("New job", {}, form, bar, status);
}
