// The tracks of a job's source.

import { card, el, labelledTable } from "./dom.js";
import { codecName, count, rate } from "./format.js";

const KINDS = { video: "Video", audio: "Audio", subtitle: "Subtitles" };
const CHANNELS = { 1: "mono", 2: "stereo" };
const LANGUAGES = new Intl.DisplayNames("en", { type: "language" });

/** A file's tag need not be a language code at all. */
function language(tag) {
  try {
    return LANGUAGES.of(tag);
  } catch {
    return tag;
  }
}

function details(track) {
  return [
    track.width && `${track.width}×${track.height}`,
    track.frame_rate && `${Number(track.frame_rate.toFixed(3))} fps`,
    track.pixel_format,
    track.hdr && `HDR (${track.hdr.toUpperCase()})`,
    track.channels && (CHANNELS[track.channels] ?? count(track.channels, "channel")),
    track.sample_rate && `${track.sample_rate / 1000} kHz`,
    track.bitrate && rate(track.bitrate),
    track.default && "default",
    track.forced && "forced",
  ].filter(Boolean).join(" · ");
}

export function sourceTracks(tracks) {
  const cells = (track) => [
    [KINDS[track.kind] ?? track.kind, track.title && el("small", {}, el("bdi", {}, track.title))],
    track.stream,
    track.codec ? codecName(track.codec) : "unknown",
    track.language ? language(track.language) : "–",
    details(track) || "–",
  ];
  return card("Source", { id: "source" }, el("div.scroll", {}, labelledTable(["Track", "Stream", "Codec", "Language", "Details"], tracks.map(cells))));
}
