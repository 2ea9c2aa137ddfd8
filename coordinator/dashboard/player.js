// Plays a finished job on its page, or says why this browser cannot.

import { call } from "./api.js";
import { card, el, setChildren } from "./dom.js";
import { codecName } from "./format.js";
import { preferred, readManifest } from "./player-manifest.js";
import { stream } from "./player-stream.js";

/** How long the player's link lasts beyond the video's own length, for a page that is left open. */
const LINK_SECONDS = 6 * 3600;
/** For each codec that a browser may lack, a codec string that all of its decoders accept. */
const CODECS = { hevc: "hvc1.1.6.L30.90", h264: "avc1.64000A", av1: "av01.0.00M.08", aac: "mp4a.40.2", ac3: "ac-3", eac3: "ec-3", dts: "dtsc", truehd: "mlpa" };
const CHANNELS = { 1: "mono", 2: "stereo", 6: "5.1", 8: "7.1" };

const codecOf = (track) => Object.keys(CODECS).find((name) => CODECS[name].startsWith(track.codec.slice(0, 4))) ?? track.codec;
const lacks = (codecs) => el("strong", {}, `This browser cannot play ${[...new Set(codecs)].map(codecName).join(" or ")}. `);
const again = (setting, value) => [`Transcode it again with the ${setting} `, el("code", {}, value)];
const noPicture = (codecs, remedy) => [lacks(codecs), codecs.includes("h264") ? "Try another browser." : [again("codec", remedy), ", which plays everywhere."]];
const noSound = (codecs) => [lacks(codecs), "There is no sound here. ", again("audio", "aac"), "."];

function menu(name, options, chosen, onchange) {
  const select = el("select", { name: name.toLowerCase(), onchange }, options);
  select.selectedIndex = chosen;
  return { select, element: el("label", { hidden: options.length < 2 }, name, select) };
}

function trackMenu(name, tracks, describe, onchange) {
  const option = (track) => el("option", { disabled: !track.isPlayable }, describe(track).filter(Boolean).join(" · "), !track.isPlayable && " (not in this browser)");
  const { select, element } = menu(name, tracks.map(option), tracks.indexOf(preferred(tracks)), onchange);
  return { element, chosen: () => tracks[select.selectedIndex] };
}

function subtitleMenu(video, subtitles) {
  const elements = subtitles.map(({ url, label, language }) => el("track", { kind: "subtitles", src: url, label, srclang: language }));
  const show = () => elements.forEach(({ track }, at) => (track.mode = at + 1 === select.selectedIndex ? "showing" : "disabled"));
  const options = ["Off", ...subtitles.map(({ label }) => label)].map((label) => el("option", {}, label));
  const { select, element } = menu("Subtitles", options, 1 + subtitles.findIndex(({ isDefault }) => isDefault), show);
  setChildren(video, elements);
  show();
  // The browser's own controls have such a menu too.
  video.textTracks.onchange = () => (select.selectedIndex = 1 + elements.findIndex(({ track }) => track.mode === "showing"));
  return element;
}

async function playPackage(url, { video, menus, refuse, warn, fail, signal }) {
  const { videos, audios, subtitles } = await readManifest(url);
  if (!window.MediaSource) return refuse("This browser lacks Media Source Extensions, which this page needs to play a package.");
  if (!preferred(videos)) return refuse(noPicture(videos.map(codecOf), "hevc,h264"));
  if (audios.length > 0 && !preferred(audios)) warn(noSound(audios.map(codecOf)));
  let playing;
  const start = () => {
    playing?.abort();
    playing = new AbortController();
    stream(video, [rendition.chosen(), audio.chosen()].filter(Boolean), AbortSignal.any([signal, playing.signal])).catch(fail);
  };
  const rendition = trackMenu("Rendition", videos, (track) => [`${track.height}p`, codecName(codecOf(track)), track.isHdr && "HDR"], start);
  const audio = trackMenu("Audio", audios, (track) => [track.label, codecName(codecOf(track)), CHANNELS[track.channels]], start);
  setChildren(menus, rendition.element, audio.element, subtitleMenu(video, subtitles));
  start();
}

function playFile(url, job, { video, refuse, warn }) {
  const has = (codec) => !CODECS[codec] || video.canPlayType(`video/mp4; codecs="${CODECS[codec]}"`);
  if (!has(job.codec)) return refuse(noPicture([job.codec], "h264"));
  if (job.container === "mkv" && !video.canPlayType("video/x-matroska")) return refuse(lacks(["Matroska"]), again("container", "mp4"), ".");
  const copied = job.audio === "copy" ? job.source_tracks.filter(({ kind }) => kind === "audio").map(({ codec }) => codec) : [];
  // MP4 holds neither of these, so they became AAC.
  const isHeard = (codec) => has(codec) || (job.container === "mp4" && ["dts", "truehd"].includes(codec));
  if (copied.length > 0 && !copied.some(isHeard)) warn(noSound(copied));
  // A browser that has the codec, but not at this size or depth, plays the sound alone.
  video.onloadedmetadata = () => video.videoWidth || refuse(noPicture([job.codec], "h264"));
  video.src = url;
}

export function player(job, report) {
  const body = el("div.stack");
  let stop;
  const open = () => {
    const time = body.querySelector("video")?.currentTime ?? 0;
    const { signal } = (stop = new AbortController());
    const [video, menus] = [el("video", { controls: true, playsinline: true, preload: "metadata", "aria-label": "The output" }), el("div.menus")];
    const end = (notice) => {
      if (signal.aborted) return;
      stop.abort();
      video.pause();
      video.hidden = true;
      setChildren(body, video, notice);
    };
    const view = {
      video,
      menus,
      signal,
      warn: (...words) => body.append(el("p.notice.warn", { role: "status" }, words)),
      refuse: (...words) => end(el("p.notice.warn", { role: "status" }, words)),
      fail: ({ message }) => end(el("p.notice.bad", { role: "alert" }, el("strong", {}, "Playback failed. "), message, " ", el("button.link", { onclick: open }, "Try again"))),
    };
    video.currentTime = time;
    video.onerror = () => view.fail(video.error);
    addEventListener("hashchange", () => end(null), { signal });
    setChildren(body, video, menus);
    const address = (path) => new URL(`.${path}`, location.href).href;
    call("POST", `jobs/${job.id}/link`, { expires_seconds: LINK_SECONDS + Math.ceil(report.duration_seconds) })
      .then((link) => {
        if (link.poster_url) video.poster = address(link.poster_url);
        return link.play_url ? playPackage(address(link.play_url), view) : playFile(address(link.url), job, view);
      })
      .catch(view.fail);
  };
  open();
  return card("Player", { id: "player" }, body);
}
