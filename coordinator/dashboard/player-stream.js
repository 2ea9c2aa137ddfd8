// Feeds a video element with a package's segments, through Media Source Extensions.
//
// Each track's buffer holds one run of segments around the playhead. A seek out of it starts a new run.

import { download } from "./player-manifest.js";

/** How much is kept on each side of the playhead. Browsers hold about 150 MB of video in all. */
const [REACH_SECONDS, REACH_BYTES] = [30, 40e6];
/** By how many seconds a manifest's times may differ from those in the segments. */
const SLACK = 0.2;

const reach = (track) => Math.min(REACH_SECONDS, (8 * REACH_BYTES) / track.bandwidth);
const ranges = (list) => Array.from(list, (_, at) => ({ start: list.start(at), end: list.end(at) }));

/** Waits for one of the events, and gives its name. */
function nextEvent(target, names, signal) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const done = new AbortController();
    const listen = (on, name, settle) => on.addEventListener(name, () => (done.abort(), settle()), { signal: done.signal });
    for (const name of names) listen(target, name, () => resolve(name));
    listen(signal, "abort", () => reject(signal.reason));
  });
}

/** One track and its buffer. */
class Feed {
  constructor(source, track, signal) {
    Object.assign(this, { signal, segments: track.segments, buffer: source.addSourceBuffer(track.type), next: 0 });
    this.reach = reach(track);
  }

  indexAt(time) {
    return Math.max(0, this.segments.findLastIndex((segment) => segment.start + SLACK <= time));
  }

  holds(time) {
    return ranges(this.buffer.buffered).some(({ start, end }) => start <= time && time < end);
  }

  /** The next segment, if it is time to fetch it. Before playback starts, one is enough. */
  wanted(time, isEager) {
    const [segment, current] = [this.segments[this.next], this.indexAt(time + 2 * SLACK)];
    return this.next <= current || (isEager && (this.next === current + 1 || segment?.start < time + this.reach)) ? segment : undefined;
  }

  async change(act) {
    this.signal.throwIfAborted();
    act(this.buffer);
    if ((await nextEvent(this.buffer, ["updateend", "error"], this.signal)) === "error") throw new Error("This browser cannot read a segment.");
  }

  append(data) {
    return this.change((buffer) => buffer.appendBuffer(data));
  }

  async restartAt(time) {
    await this.change((buffer) => buffer.remove(0, Infinity));
    this.next = this.indexAt(time);
  }

  /** Removal goes on to the next keyframe, so it has to stop short of a segment's first. */
  async dropBehind(time) {
    const end = this.segments[this.indexAt(time - this.reach)].start - SLACK;
    if (ranges(this.buffer.buffered)[0]?.start < end) await this.change((buffer) => buffer.remove(0, end));
  }
}

/** Browsers wait for ever at any gap but a short one at the start. Older packages have one where the picture stands still. */
function skipGap(video) {
  const [now, buffered] = [video.currentTime, ranges(video.buffered)];
  const after = buffered.find(({ end }) => end > now + 2 * SLACK);
  if (video.readyState < video.HAVE_FUTURE_DATA && after?.start > Math.max(now, 2 * SLACK)) video.currentTime = after.start + 0.001;
}

/** Gives the element a new source, and keeps its time, its speed and whether it plays. */
async function attach(video, signal) {
  const [source, time, isPlaying] = [new MediaSource(), video.currentTime, !video.paused];
  const url = URL.createObjectURL(source);
  video.defaultPlaybackRate = video.playbackRate;
  video.src = url;
  video.currentTime = time;
  // Another source or a pause may interrupt this, which is no fault.
  if (isPlaying) video.play().catch(() => {});
  await nextEvent(source, ["sourceopen"], signal).finally(() => URL.revokeObjectURL(url));
  return source;
}

const fetchBytes = async (url, signal) => (await download(url, signal)).arrayBuffer();

/** Plays these tracks for as long as `isRight()`. */
async function feedWhile(isRight, video, tracks, duration, signal) {
  const headers = await Promise.all(tracks.map((track) => fetchBytes(track.init, signal)));
  signal.throwIfAborted();
  const source = await attach(video, signal);
  source.duration = duration;
  const feeds = tracks.map((track) => new Feed(source, track, signal));
  await Promise.all(feeds.map((feed, at) => feed.append(headers[at])));

  // Aborted by a seek out of the buffers, and at first, when they are empty.
  let run = new AbortController();
  run.abort();
  const onSeek = () => feeds.every((feed) => feed.holds(video.currentTime)) || run.abort();
  video.addEventListener("seeking", onSeek);
  try {
    while (isRight()) {
      const now = video.currentTime;
      if (run.signal.aborted) {
        run = new AbortController();
        await Promise.all(feeds.map((feed) => feed.restartAt(now)));
        continue;
      }
      const due = feeds.map((feed) => [feed, feed.wanted(now, !video.paused || now > 0)]).filter(([, segment]) => segment);
      if (due.length > 0) {
        const [[feed, segment]] = due.sort(([, a], [, b]) => a.start - b.start);
        const data = await fetchBytes(segment.url, AbortSignal.any([signal, run.signal])).catch((error) => run.signal.aborted || Promise.reject(error));
        if (run.signal.aborted) continue;
        await feed.dropBehind(video.currentTime);
        await feed.append(data);
        feed.next++;
        continue;
      }
      if (source.readyState === "open" && feeds.every((feed) => feed.next === feed.segments.length)) source.endOfStream();
      skipGap(video);
      await nextEvent(video, ["play", "seeking", "timeupdate", "waiting"], signal);
    }
  } finally {
    video.removeEventListener("seeking", onSeek);
  }
}

/** Plays a video track and any audio track from the element's time on, until the signal aborts or playback fails. */
export async function stream(video, chosen, signal) {
  try {
    const tracks = await Promise.all(chosen.map(async (track) => ({ ...track, ...(await track.load()) })));
    const duration = Math.max(...tracks.map(({ segments }) => segments.at(-1).end));
    // Browsers play only where all tracks have data, and those of older packages may differ in
    // length. So a track is left out before its start, and after an end that is far from the last.
    const covers = ({ segments }) => {
      const [now, start, end] = [video.currentTime, segments[0].start, segments.at(-1).end];
      return (start < 2 * SLACK || now >= start) && (end > duration - reach(tracks[0]) / 2 || now < end - 2 * SLACK);
    };
    const present = () => (tracks.some(covers) ? tracks.filter(covers) : tracks);
    for (;;) {
      const playing = present();
      const isRight = () => present().length === playing.length && present()[0] === playing[0];
      await feedWhile(isRight, video, playing, duration, signal);
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
