// What a viewer does. Python calls these functions, and each gives the findings so far.

import { PLAYERS } from "./players.js";
import { Watch } from "./watch.js";

let video, watch, player;

/** Loads a video, and leaves it paused at its start. */
export async function open(name, url, rate = 1) {
  player?.close();
  video?.removeAttribute("src");
  video?.load();
  video = Object.assign(document.createElement("video"), { preload: "auto", defaultPlaybackRate: rate, playbackRate: rate });
  document.body.replaceChildren(video);
  watch = new Watch(video);
  player = await PLAYERS[name](video, url, watch);
  await watch.until(() => video.readyState >= video.HAVE_METADATA);
  return watch.findings();
}

/** Plays up to a time and pauses, or plays to the end. */
export async function play(time = Infinity) {
  // A refusal shows as an error of the element, or as no progress.
  video.play().catch(() => {});
  await watch.until(() => video.ended || video.currentTime >= time);
  video.pause();
  return watch.findings();
}

export async function seek(time) {
  watch.seek(time);
  await watch.until(() => !video.seeking);
  return watch.findings();
}

// The rest needs hls.js.

/** Makes a switch, and gives the name of the first file that is then buffered of the new track. */
async function switchTo(property, type, id) {
  const { hls, Hls } = player;
  let file;
  hls.on(Hls.Events.FRAG_BUFFERED, (_, { frag }) => frag.type === type && frag.level === id && (file ??= frag.relurl));
  watch.isLinear = false;
  hls[property] = id;
  await watch.until(() => file);
  return file;
}

/** Switches to the rendition of that height, in the codec that is playing. */
export function chooseHeight(height) {
  const { levels, loadLevel } = player.hls;
  return switchTo("currentLevel", "main", levels.findIndex((level) => level.height === height && level.codecSet === levels[loadLevel].codecSet));
}

export function chooseAudio(language) {
  return switchTo("audioTrack", "audio", player.hls.audioTracks.findIndex((track) => track.lang === language));
}

/** Turns on the subtitles of that language, and gives the text that is then shown. */
export async function chooseSubtitles(language) {
  const { hls } = player;
  hls.subtitleTrack = hls.subtitleTracks.findIndex((track) => track.lang === language);
  const shown = () => [...video.textTracks].filter((track) => track.mode === "showing").flatMap((track) => [...track.activeCues]);
  await watch.until(() => shown().length > 0);
  return shown().map((cue) => ({ text: cue.getCueAsHTML().textContent, start: cue.startTime, end: cue.endTime }));
}
