// A job's own page.

import { blob, get } from "./api.js";
import { curves } from "./curves.js";
import { card, el, facts, labelledTable, setChildren, update } from "./dom.js";
import { codecName, count, moment, rate, recipe, saving, size, span, title } from "./format.js";
import { actions, badge, progress } from "./jobs.js";
import { linkCard } from "./link.js";
import { player } from "./player.js";
import { sourceTracks } from "./tracks.js";
import { waterfall } from "./waterfall.js";

/** A timeline is fetched again after a pause of this much for each of its attempts. */
const MS_PER_ATTEMPT = 2;

function notices(job, report) {
  const notice = (kind) => ({ code, message }) => el(`p.notice.${kind}`, {}, message, " ", el("code", {}, code));
  const all = report?.renditions.length > 1 ? ` of all ${report.renditions.length} renditions` : "";
  return [
    job.error && notice("bad")(job.error),
    report?.verified && el("p.notice.good", {}, el("strong", {}, "Verified. "), `The ${count(report.frames, "picture")}${all} decode to what the encoder meant, each at its time.`),
    job.warnings.map(notice("warn")),
  ];
}

function summary(job, report) {
  const [video] = report?.renditions ?? [];
  return facts([
    ["Video", report ? `${report.width}×${report.height}, ${span(report.duration_seconds)}` : job.frames != null && count(job.frames, "frame")],
    ["Source", job.source_bytes && size(job.source_bytes)],
    ["Output", report && size(report.bytes)],
    ["Space", report && saving(report)],
    ["Bit rate", video && rate(video.bitrate)],
    ["Luma PSNR", video && `${video.psnr.toFixed(1)} dB`],
    ["Chunks", report?.chunks.length.toLocaleString("en")],
    ["Created", moment(job.created_at)],
  ]);
}

function renditions(report) {
  const cells = (one) => [`${one.width}×${one.height}`, codecName(one.codec), size(one.bytes), rate(one.bitrate), `${one.psnr.toFixed(1)} dB`];
  return card("Renditions", { id: "renditions" }, labelledTable(["Rendition", "Codec", "Size", "Bit rate", "Luma PSNR"], report.renditions.map(cells)));
}

function poster(id) {
  const image = el("img.poster", { alt: "The poster", hidden: true });
  const show = (jpeg) => Object.assign(image, { src: URL.createObjectURL(jpeg), hidden: false });
  // The page is whole without it.
  blob(`jobs/${id}/output/poster.jpg`).then(show, () => {});
  return image;
}

function stills(id, times) {
  const sides = ["source", "output"].map((side) => ({ side, image: el("img") }));
  const show = (number) => {
    buttons.forEach((button, place) => button.setAttribute("aria-pressed", place === number));
    for (const { side, image } of sides) {
      image.alt = `The ${side} at ${span(times[number])}`;
      blob(`jobs/${id}/stills/${number}/${side}`).then((jpeg) => {
        if (buttons[number].getAttribute("aria-pressed") !== "true") return;
        URL.revokeObjectURL(image.src);
        image.src = URL.createObjectURL(jpeg);
      }, () => image.removeAttribute("src"));
    }
  };
  const buttons = times.map((time, number) => el("button", { onclick: () => show(number) }, span(time)));
  show(Math.floor(times.length / 2));
  const figures = sides.map(({ side, image }) => el("figure.still", {}, image, el("figcaption", {}, side)));
  return card("Stills", { id: "stills" }, el("div.corner", {}, buttons), el("div.pair", {}, figures));
}

export function jobPage(id) {
  const [head, buttons, about, results, ids] = [el("div.name"), el("div.actions"), el("div"), el("div.stack"), el("p.ids")];
  const [cover, link, source] = [el("div"), el("div.stack"), el("div.stack")];
  const [bar, tasks] = [progress(), waterfall()];
  let [shown, due, report] = [null, 0, null];

  const refresh = async () => {
    const job = await get(`jobs/${id}`);
    if (job.state === "succeeded") report ??= await get(`jobs/${id}/report`);
    document.title = `${title(job)} · Reelmill`;
    update(head, job.state, () => [el("h1", {}, el("span", { dir: "auto" }, title(job)), badge(job.state)), el("p.quiet", {}, recipe(job))]);
    update(buttons, job.state, () => actions(job));
    update(about, [job.state, job.frames, job.source_bytes, job.warnings], () => [summary(job, report), notices(job, report)]);
    update(cover, job.state, () => report && job.thumbnails && poster(id));
    update(source, job.source_tracks, () => job.source_tracks.length > 0 && sourceTracks(job.source_tracks));
    update(link, job.state, () => report && [player(job, report), linkCard(id)]);
    update(ids, id, () => ["Job ", el("code", {}, id), job.trace_id && [" · Trace ", el("code", {}, job.trace_id)]]);
    bar.show(job);
    bar.hidden = Boolean(job.finished_at);

    const state = `${job.state} ${job.finished_at}`;
    if (state === shown && (job.finished_at || Date.now() < due)) return;
    const timeline = await get(`jobs/${id}/timeline`);
    [shown, due] = [state, Date.now() + MS_PER_ATTEMPT * timeline.attempts.length];
    tasks.show(timeline);
    setChildren(results, report && [
      timeline.curve.length > 0 && curves(timeline.curve),
      timeline.stills.length > 0 && stills(id, timeline.stills),
      report.renditions.length > 1 && renditions(report),
    ]);
  };
  return { elements: [el("section.card", { id: "job" }, el("div.heading", {}, cover, head, buttons), bar, about), link, tasks.element, results, source, ids], refresh };
}
