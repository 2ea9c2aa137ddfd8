// Bit rate and PSNR along the video.

import { card, el, svg } from "./dom.js";
import { rate, span } from "./format.js";
import { tickLabel, ticks } from "./waterfall.js";

const MAX_STEPS = 300;
/** A picture without error has a PSNR of 100, which would flatten all others. */
const TOP_PSNR = 70;

/** Several points as one. */
function merged(points) {
  const seconds = points.reduce((sum, point) => sum + point.seconds, 0) || 1;
  const mean = (of) => points.reduce((sum, point) => sum + of(point) * point.seconds, 0) / seconds;
  const psnr = -10 * Math.log10(mean((point) => 10 ** (-point.psnr / 10)));
  return { time: points[0].time, seconds, bitrate: mean((point) => point.bitrate), psnr: Math.min(psnr, TOP_PSNR) };
}

function chart(title, points, field, [low, high], show) {
  const end = points.at(-1).time + points.at(-1).seconds;
  const y = (value) => (100 * (high - value)) / (high - low);
  const line = points.map((point, place) => `${place ? "V" : `M${point.time} `}${y(point[field])}H${point.time + point.seconds}`).join("");
  const values = points.map((point) => point[field]);
  const usual = `mean ${show(merged(points)[field])}, from ${show(Math.min(...values))} to ${show(Math.max(...values))}`;
  const readout = el("small", {}, usual);
  const onpointermove = (event) => {
    const box = event.currentTarget.getBoundingClientRect();
    const point = points.findLast((point) => point.time <= (end * (event.clientX - box.left)) / box.width) ?? points[0];
    readout.textContent = `${show(point[field])} at ${span(point.time)}`;
  };
  const plot = svg("svg", { viewBox: `0 0 ${end} 100`, preserveAspectRatio: "none", role: "img", "aria-label": `${title}: ${usual}`, onpointermove, onpointerleave: () => (readout.textContent = usual) },
    svg("path", { class: "grid", d: [0, 50, 100].map((height) => `M0 ${height}H${end}`).join("") }),
    svg("path", { class: "area", d: `${line}V100H${points[0].time}Z` }),
    svg("path", { class: "line", d: line }),
  );
  const scale = el("div.scale", {}, [high, (high + low) / 2, low].map((value) => el("small", {}, show(value))));
  const times = ticks(end, 5).filter((time) => time < 0.9 * end).map((time) => el("small", { style: { left: `${(100 * time) / end}%` } }, tickLabel(time)));
  return el(`figure.chart.${field}`, {}, el("figcaption", {}, el("strong", {}, title), readout), scale, plot, el("div.times", {}, times));
}

/** The least of 1, 2, 3, 4, 6 and 8 times a power of ten that is at least `value`. */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return unit * [1, 2, 3, 4, 6, 8, 10].find((factor) => factor * unit >= value);
}

export function curves(curve) {
  const step = Math.ceil(curve.length / MAX_STEPS);
  const points = Array.from({ length: Math.ceil(curve.length / step) }, (_, place) => merged(curve.slice(place * step, (place + 1) * step)));
  const levels = points.map((point) => point.psnr);
  const decibels = [2 * Math.floor(Math.min(...levels) / 2 - 0.5), 2 * Math.ceil(Math.max(...levels) / 2 + 0.25)];
  return card("Along the video", { id: "curves" }, el("div.pair", {},
    chart("Bit rate", points, "bitrate", [0, roundUp(Math.max(...points.map((point) => point.bitrate)))], rate),
    chart("Luma PSNR", points, "psnr", decibels, (value) => `${Number(value.toFixed(1))} dB`),
  ));
}
