// The form that starts a job for each of some files, and for a URL.

import { call, upload } from "./api.js";
import { card, el } from "./dom.js";
import { count, isPackage, size } from "./format.js";
import { announceChange } from "./jobs.js";

/** For each way of rate control: its label, its first value, and what a value means. */
const GOALS = {
  crf: ["CRF", "28", "CRF is constant quality, from 0 to 51. Lower looks better and is larger: 18 is hard to tell from the source, 24 is good, 31 is soft in motion. Adding 6 about halves the size."],
  bitrate: ["Bit rate", "2M", "The average of the video, with its unit, as in 800k or 2M. It takes two passes."],
  target_quality: ["XPSNR", "38", "Measured quality in decibels. Higher looks better and is larger: 34 is acceptable, 38 is good, 42 is hard to tell from the source."],
};
const BOTH = "hevc,h264";
const CODECS = {
  hevc: ["HEVC", "HEVC is small, but some browsers cannot play it."],
  h264: ["H.264", "H.264 is larger, and plays everywhere."],
  av1: ["AV1", "AV1 is small, but many Apple devices and older televisions cannot play it."],
  [BOTH]: ["HEVC + H.264", "Players take HEVC if they can, and otherwise H.264."],
};
const HEIGHTS = [2160, 1440, 1080, 720, 480, 360].map((height) => [height, `${height}p`]);
/** What Apple's HLS authoring specification recommends. Players start and seek sooner than with the API's defaults. */
const STREAMING = { chunk_seconds: 6, keyframe_seconds: 2 };

function choice(label, name, options, chosen) {
  const each = options.map(([value, text]) => el("option", { value, selected: value === chosen }, text ?? value));
  return el("label", {}, label, el("select", { name }, each));
}

const labels = (table) => Object.entries(table).map(([value, [label]]) => [value, label]);
const option = (label, name) => el("label.check", {}, el("input", { type: "checkbox", name }), label);

/** The job's fields. What is no number is passed on as it is, for the server to complain of. */
function settings({ container, codec, preset, tune, height, goal, amount, audio, sdr, thumbnails }) {
  const text = amount.value.trim();
  const number = goal.value === "bitrate" || !text || !Number.isFinite(Number(text)) ? text : Number(text);
  const scale = height.value === "auto" ? { ladder: "auto" } : height.value ? { height: Number(height.value) } : {};
  return {
    container: container.value,
    codec: codec.value,
    preset: preset.value,
    tune: tune.value,
    [goal.value]: number,
    audio: audio.value,
    sdr: sdr.checked,
    thumbnails: thumbnails.checked,
    ...scale,
    ...(isPackage(container.value) && STREAMING),
  };
}

function dropZone(picker, chosen) {
  const over = (isOver) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", isOver);
  };
  const ondrop = (event) => {
    over(false)(event);
    picker.files = event.dataTransfer.files;
    picker.dispatchEvent(new Event("change", { bubbles: true }));
  };
  const zone = el("label.drop", { ondragover: over(true), ondragleave: over(false), ondrop }, picker, chosen, el("small", {}, "or choose one"));
  return zone;
}

export function submitForm() {
  const picker = el("input.unseen", { type: "file", name: "file", multiple: true });
  const url = el("input", { type: "url", name: "url", placeholder: "https://… or s3://…", oninput: () => describe() });
  const [chosen, status] = [el("strong", { dir: "auto" }), el("p", { role: "status", hidden: true })];
  const [goalHint, codecHint] = [el("small", { id: "goal-hint" }), el("small")];
  const bar = el("progress", { max: 1, hidden: true, "aria-label": "Upload" });
  // A file is not uploaded again because its settings were refused.
  const uploaded = new WeakMap();
  // The codec follows the format until one is chosen.
  let chosenCodec = null;

  const say = (text, kind) => Object.assign(status, { textContent: text, className: kind, hidden: false });
  const describe = () => {
    const { container, codec, goal } = form.elements;
    const files = [...picker.files];
    const what = files.length === 1 ? files[0].name : count(files.length, "file");
    chosen.textContent = files.length ? `${what} (${size(files.reduce((sum, file) => sum + file.size, 0))})` : "Drop a video here";
    picker.required = !url.value;
    goalHint.textContent = GOALS[goal.value][2];
    const segments = isPackage(container.value) && `Segments last about ${STREAMING.chunk_seconds} s, with a keyframe every ${STREAMING.keyframe_seconds} s.`;
    codecHint.textContent = [CODECS[codec.value][1], segments].filter(Boolean).join(" ");
  };
  const onchange = ({ target }) => {
    const { container, codec, height, amount } = form.elements;
    const isFile = !isPackage(container.value);
    if (target === codec) chosenCodec = codec.value;
    codec.value = chosenCodec ?? BOTH;
    // Only a package holds several renditions.
    for (const [select, several, one] of [[codec, BOTH, "hevc"], [height, "auto", ""]]) {
      select.querySelector(`[value="${several}"]`).disabled = isFile;
      if (isFile && select.value === several) select.value = one;
    }
    if (target.name === "goal") amount.value = GOALS[target.value][1];
    describe();
  };
  const onsubmit = async (event) => {
    event.preventDefault();
    if (!bar.hidden) return;
    const [files, address, fields] = [[...picker.files], url.value, settings(form.elements)];
    bar.hidden = false;
    try {
      for (const file of files) {
        say(`Uploading ${file.name}`, "quiet");
        if (!uploaded.has(file)) uploaded.set(file, await upload(file, (share) => (bar.value = share)));
        const source = uploaded.get(file);
        source.job ??= await call("POST", "jobs", { source: source.id, ...fields });
        announceChange();
      }
      if (address) await call("POST", "jobs", { source: address, ...fields }).then(announceChange);
      say(`Started ${count(files.length + (address ? 1 : 0), "job")}.`, "quiet");
      picker.value = url.value = "";
      describe();
    } catch (error) {
      say(error.message, "notice bad");
    }
    bar.hidden = true;
  };

  const form = el("form.submit", { onsubmit, onchange },
    el("div.sources", {}, dropZone(picker, chosen), el("label", {}, "Or a URL for the server to fetch", url)),
    el("div.fields", {},
      choice("Format", "container", [["mp4", "MP4"], ["mkv", "Matroska"], ["hls", "HLS"], ["dash", "DASH"]]),
      choice("Codec", "codec", labels(CODECS)),
      choice("Size", "height", [["", "As it is"], ...HEIGHTS, ["auto", "Ladder"]]),
      choice("Sound", "audio", [["copy", "As it is"], ["aac", "AAC"], ["opus", "Opus"], ["none", "None"]]),
      codecHint,
      choice("Preset", "preset", [["fastest"], ["fast"], ["medium"], ["slow"], ["slower"]], "medium"),
      choice("Tune", "tune", [["visual", "For the eye"], ["grain", "Keep film grain"], ["psnr", "For PSNR"]]),
      choice("Aim at", "goal", labels(GOALS)),
      el("label", {}, "Value", el("input", { name: "amount", value: GOALS.crf[1], required: true, size: 5, "aria-describedby": goalHint.id })),
      goalHint,
      el("div.last", {}, option("Convert HDR to SDR", "sdr"), option("Poster and thumbnails", "thumbnails"), el("button.primary", {}, "Start")),
    ),
  );
  onchange({ target: picker });
  return card("New job", {}, form, bar, status);
}
