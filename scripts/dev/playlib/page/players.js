// The players. Each starts on a video element, tells the watch of its errors, and can be closed.

import { STUCK_SECONDS } from "./watch.js";

async function hlsJs(video, url, watch) {
  const { Hls } = await import("/players/hls.js");
  const patience = { maxTimeToFirstByteMs: STUCK_SECONDS * 1000, maxLoadTimeMs: STUCK_SECONDS * 1000, timeoutRetry: null, errorRetry: null };
  const hls = new Hls({
    enableWorker: false,
    // By default it nudges playback that has stood still for 2 s, as it may on a busy machine.
    highBufferWatchdogPeriod: STUCK_SECONDS / 2,
    ...Object.fromEntries(["manifest", "playlist", "frag"].map((kind) => [`${kind}LoadPolicy`, { default: patience }])),
  });
  hls.on(Hls.Events.ERROR, (_, { details, fatal, error }) => {
    const message = `${details}: ${error?.message}`;
    if (fatal) watch.fail(message);
    else if (["bufferSeekOverHole", "bufferNudgeOnStall"].includes(details)) watch.stalls.push(message);
    // The watch counts waits itself, and a switch cancels what is being loaded.
    else if (!["bufferStalledError", "aborted"].includes(details)) watch.errors.push(message);
  });
  hls.loadSource(url);
  hls.attachMedia(video);
  return { hls, Hls, close: () => hls.destroy() };
}

async function videoJs(video, url, watch) {
  if (!window.videojs) {
    await new Promise((onload, onerror) => document.head.append(Object.assign(document.createElement("script"), { src: "/players/video.js", onload, onerror })));
  }
  // This version picks a rendition without asking whether the browser has its codec, and names
  // none but H.264 to the browser. So the page picks: the first that the browser can play.
  videojs.Hls.STANDARD_PLAYLIST_SELECTOR = function () {
    const all = this.playlists.master.playlists;
    const chosen = all.find(({ attributes }) => MediaSource.isTypeSupported(`video/mp4; codecs="${attributes.CODECS}"`)) ?? all[0];
    watch.codecs.add(chosen.attributes.CODECS);
    return chosen;
  };
  const player = videojs(video, { children: ["mediaLoader"] });
  player.on("error", () => watch.fail(player.error().message));
  player.src({ src: url, type: "application/dash+xml" });
  return { close: () => player.dispose() };
}

async function dashboard(video, url, watch) {
  const { readManifest, preferred } = await import("/dashboard/player-manifest.js");
  const { stream } = await import("/dashboard/player-stream.js");
  const stop = new AbortController();
  const play = async () => {
    const { videos, audios } = await readManifest(url);
    if (!preferred(videos)) throw new Error("this browser has none of the video codecs");
    await stream(video, [preferred(videos), preferred(audios)].filter(Boolean), stop.signal);
  };
  play().catch((error) => watch.fail(error.message));
  return { close: () => stop.abort() };
}

function element(video, url) {
  video.src = url;
  return { close() {} };
}

export const PLAYERS = { "hls.js": hlsJs, "video.js": videoJs, dashboard, element };
