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
  const player = videojs(video, { children: ["mediaLoader"] });
  player.on("error", () => watch.fail(player.error().message));
  player.src({ src: url, type: "application/dash+xml" });
  return { close: () => player.dispose() };
}

function element(video, url) {
  video.src = url;
  return { close() {} };
}

export const PLAYERS = { "hls.js": hlsJs, "video.js": videoJs, element };
