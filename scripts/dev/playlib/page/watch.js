// Records what happens to a video element, whichever player feeds it.
//
// A stall is the media's fault if the player had to jump, or if playback never goes on. A wait
// that ends by itself is the machine's, and is only counted.

/** Playback that has not moved for this long never will. */
export const STUCK_SECONDS = 60;
/** Players skip a shorter gap at the start unnoticed, in seconds. */
const START_GAP = 0.1;
/** By how many seconds playback may end before the duration that was declared. */
const END_GAP = 0.5;

let current = null;

// Only here can one see which codecs a player has chosen.
for (const [owner, name] of [[MediaSource, "addSourceBuffer"], [SourceBuffer, "changeType"]]) {
  const original = owner.prototype[name];
  owner.prototype[name] = function (type) {
    current?.codecs.add(type.match(/codecs="?([^"]*)/)?.[1] ?? type);
    return original.call(this, type);
  };
}

const TIME = Object.getOwnPropertyDescriptor(HTMLMediaElement.prototype, "currentTime");
const ranges = (list) => Array.from(list, (_, at) => [list.start(at), list.end(at)]);
const between = (from, to) => `${from.toFixed(3)} to ${to.toFixed(3)} s`;

export class Watch {
  codecs = new Set();
  errors = [];
  stalls = [];
  waits = 0;
  declared = 0;
  /** Whether the player has given up. */
  isDead = false;
  /** After a seek or a switch, parts are missing that were never asked for. */
  isLinear = true;

  constructor(video) {
    current = this;
    this.video = video;
    video.addEventListener("error", () => this.fail(`media error ${video.error.code}: ${video.error.message}`));
    video.addEventListener("waiting", () => (this.waits += !video.seeking && video.currentTime > 0));
    video.addEventListener("loadedmetadata", () => (this.declared ||= video.duration));
    Object.defineProperty(video, "currentTime", {
      get: TIME.get,
      set: (to) => {
        const from = video.currentTime;
        if (video.readyState && to > Math.max(from + 0.01, START_GAP)) this.stalls.push(`the player jumped from ${between(from, to)}`);
        TIME.set.call(video, to);
      },
    });
  }

  fail(message) {
    this.errors.push(message);
    this.isDead = true;
  }

  /** The viewer's own seek, which is no stall. */
  seek(time) {
    this.isLinear = false;
    TIME.set.call(this.video, time);
  }

  /** Waits for a condition, and tells whether it came before playback failed. */
  async until(condition) {
    let [last, since] = [null, 0];
    while (!this.isDead && !condition()) {
      const buffered = ranges(this.video.buffered).map((range) => between(...range));
      const state = `${this.video.currentTime.toFixed(3)} s, with ${buffered.join(" and ") || "nothing"} buffered`;
      if (state !== last) [last, since] = [state, performance.now()];
      if (performance.now() - since > STUCK_SECONDS * 1000) {
        this.stalls.push(`stuck at ${state}`);
        this.isDead = true;
      }
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
    return !this.isDead;
  }

  findings() {
    const { video } = this;
    const buffered = this.isLinear ? ranges(video.buffered) : [];
    const pictures = video.getVideoPlaybackQuality().totalVideoFrames;
    const errors = [...this.errors];
    if (video.ended && !(pictures && video.videoWidth)) errors.push("no picture was shown");
    if (video.ended && video.currentTime < this.declared - END_GAP) errors.push(`nothing played from ${between(video.currentTime, this.declared)}`);
    return {
      codecs: [...this.codecs],
      height: video.videoHeight,
      pictures,
      seconds: video.currentTime,
      ended: video.ended,
      errors,
      holes: buffered.slice(1).map(([start], at) => between(buffered[at][1], start)),
      stalls: this.stalls,
      waits: this.waits,
    };
  }
}
