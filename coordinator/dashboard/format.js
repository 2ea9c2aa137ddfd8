// Numbers and jobs in words.

/** The usual names of codecs, by FFmpeg's. */
const CODECS = {
  hevc: "HEVC", h264: "H.264", av1: "AV1", vp8: "VP8", vp9: "VP9", mpeg2video: "MPEG-2", mpeg4: "MPEG-4", prores: "ProRes",
  aac: "AAC", ac3: "AC-3", eac3: "E-AC-3", dts: "DTS", truehd: "TrueHD", flac: "FLAC", mp2: "MP2", mp3: "MP3", opus: "Opus", vorbis: "Vorbis",
  subrip: "SRT", ass: "ASS", webvtt: "WebVTT", mov_text: "MP4 text", hdmv_pgs_subtitle: "PGS", dvd_subtitle: "VobSub", dvb_subtitle: "DVB",
};

function scaled(value, units) {
  const power = Math.min(units.length - 1, Math.max(0, Math.floor(Math.log10(Math.max(value, 1)) / 3)));
  return `${Number((value / 1000 ** power).toPrecision(3))} ${units[power]}`;
}

export const size = (bytes) => scaled(bytes, ["B", "kB", "MB", "GB", "TB"]);
export const rate = (bits) => scaled(bits, ["b/s", "kb/s", "Mb/s", "Gb/s"]);
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const words = (name) => name.replaceAll("_", " ");
export const codecName = (name) => CODECS[name] ?? name;
export const isPackage = (container) => ["hls", "dash"].includes(container);
export const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
export const taskName = (task) => (["probe", "stitch", "fetch", "deliver"].includes(task.kind) ? task.kind : `${task.kind} ${task.position}`);

/** How a finished job's output compares with its source. */
export function saving({ source_bytes, bytes }) {
  const share = Math.abs(bytes - source_bytes) / source_bytes;
  // Rounded down, so that only an empty output would be 100% smaller.
  const percent = `${Math.floor(100 * share).toLocaleString("en")}%`;
  return bytes > source_bytes ? `${size(bytes - source_bytes)} larger (${percent})` : `${size(source_bytes - bytes)} saved (${percent})`;
}

export function span(seconds) {
  if (seconds < 59.95) return `${Number(seconds.toFixed(seconds < 1 ? 2 : 1))} s`;
  const whole = Math.round(seconds);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return hours ? `${hours} h ${minutes} min` : `${minutes} min ${whole % 60} s`;
}

export function ago(time) {
  const seconds = Math.max(0, (Date.now() - Date.parse(time)) / 1000);
  if (seconds < 60) return `${Math.round(seconds)} s ago`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min ago`;
  return seconds < 86400 ? `${Math.floor(seconds / 3600)} h ago` : new Date(time).toLocaleDateString();
}

/** The query of a URL and its user's part may hold secrets, and are left out. */
function fileName(url) {
  if (url.startsWith("s3://")) return url.split("/").pop();
  const last = url.split(/[?#]/)[0].split("/").slice(3).pop() ?? "";
  try {
    return decodeURIComponent(last);
  } catch {
    return last;
  }
}

export function title(job) {
  return job.name || fileName(job.source) || `Job ${job.id.slice(-8)}`;
}

export function recipe(job) {
  const goal = job.bitrate ? `${job.bitrate}b/s` : job.target_quality ? `XPSNR ${job.target_quality}` : `CRF ${job.crf}`;
  const heights = job.ladder === "auto" ? "auto ladder" : (job.ladder ?? [job.height]).filter(Boolean).map((height) => `${height}p`).join(" ");
  const cap = job.max_bitrate && `at most ${job.max_bitrate}b/s`;
  const codecs = job.codec.split(",").map(codecName).join(" + ");
  return [job.container.toUpperCase(), codecs, heights, job.sdr && "SDR", job.preset, job.tune !== "visual" && job.tune, goal, cap].filter(Boolean).join(" · ");
}
