// Numbers and jobs in words.

function scaled(value, units) {
  const power = Math.min(units.length - 1, Math.max(0, Math.floor(Math.log10(Math.max(value, 1)) / 3)));
  return `${Number((value / 1000 ** power).toPrecision(3))} ${units[power]}`;
}

export const size = (bytes) => scaled(bytes, ["B", "kB", "MB", "GB", "TB"]);
export const rate = (bits) => scaled(bits, ["b/s", "kb/s", "Mb/s", "Gb/s"]);
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const words = (name) => name.replaceAll("_", " ");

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

/** The query of a URL may hold a secret, and is left out. */
export function title(job) {
  const last = job.source.includes("://") && job.source.split(/[?#]/)[0].split("/").pop();
  return job.name || last || `Job ${job.id.slice(-8)}`;
}

export function recipe(job) {
  const goal = job.bitrate ? `${job.bitrate}b/s` : job.target_quality ? `XPSNR ${job.target_quality}` : `CRF ${job.crf}`;
  const heights = job.ladder === "auto" ? "auto ladder" : (job.ladder ?? [job.height]).filter(Boolean).map((height) => `${height}p`).join(" ");
  const cap = job.max_bitrate && `at most ${job.max_bitrate}b/s`;
  return [job.container.toUpperCase(), heights, job.preset, goal, cap].filter(Boolean).join(" · ");
}
