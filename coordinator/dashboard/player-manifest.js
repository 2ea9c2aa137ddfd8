// Reads the manifest of one of our own packages, HLS or DASH, into lists of tracks.
//
// A video or audio track has a `codec`, its MIME `type`, a `bandwidth`, and `load()`, which gives
// the address of its `init` segment and its `segments`, each with `url`, `start` and `end`.

const VIDEO_CODEC = /^(hvc1|avc1|av01)/;

/** Fetches a file of the package. */
export async function download(url, signal) {
  const response = await fetch(url, { signal }).catch(() => Promise.reject(new Error("The server cannot be reached.")));
  if (!response.ok) throw new Error(`The server answered ${response.status} for ${new URL(url).pathname.split("/").pop()}.`);
  return response;
}

const text = async (url) => (await download(url)).text();
const bytes = async (url) => new Uint8Array(await (await download(url)).arrayBuffer());

function track(kind, codec, fields) {
  const type = `${kind}/mp4; codecs="${codec}"`;
  return { codec, type, isPlayable: Boolean(window.MediaSource?.isTypeSupported(type)), bandwidth: 0, ...fields };
}

/** The whole of a subtitle track is in one WebVTT file, named as the track is, in both kinds of package. */
const subtitle = (id, base, fields) => ({ url: new URL(`${id}.vtt`, base).href, ...fields });

/** The attributes of each tag of that name, with the line after it as `next`. */
function tags(playlist, name) {
  const lines = playlist.split("\n");
  return lines.flatMap((line, at) => {
    if (!line.startsWith(`#${name}:`)) return [];
    const value = line.slice(name.length + 2);
    const pairs = [...value.matchAll(/([A-Z0-9-]+)=(?:"([^"]*)"|([^,]*))/g)].map(([, key, quoted, plain]) => [key, quoted ?? plain]);
    return { ...Object.fromEntries(pairs), value, next: lines[at + 1] };
  });
}

async function mediaPlaylist(url) {
  const playlist = await text(url);
  let end = 0;
  const segments = tags(playlist, "EXTINF").map(({ value, next }) => ({ url: new URL(next, url), start: end, end: (end += parseFloat(value)) }));
  return { init: new URL(tags(playlist, "EXT-X-MAP")[0].URI, url), segments };
}

/** Where the contents of the first MP4 box of that type begin, or -1. */
function findBox(data, type) {
  const at = data.findIndex((_, at) => [...type].every((letter, offset) => data[at + offset] === letter.charCodeAt(0)));
  return at < 0 ? at : at + type.length;
}

/** Older packages may have audio that starts late, which only its first segment tells. */
async function audioPlaylist(url) {
  const { init, segments } = await mediaPlaylist(url);
  const [header, first] = await Promise.all([bytes(init), bytes(segments[0].url)]);
  const [mdhd, tfdt] = [findBox(header, "mdhd"), findBox(first, "tfdt")];
  const timescale = new DataView(header.buffer).getUint32(mdhd + (header[mdhd] ? 20 : 12));
  const times = new DataView(first.buffer, tfdt + 4);
  const delay = Number(first[tfdt] ? times.getBigUint64(0) : times.getUint32(0)) / timescale;
  return { init, segments: segments.map(({ url, start, end }) => ({ url, start: start + delay, end: end + delay })) };
}

/** Older packages have one group for all audio codecs, so that only a track's header tells its own. */
async function audioCodec(url, codecs) {
  if (codecs.length === 1) return codecs[0];
  const header = await bytes((await mediaPlaylist(url)).init);
  return codecs.find((codec) => findBox(header, codec.slice(0, 4)) >= 0) ?? codecs[0];
}

/** A track is listed again for each group that it goes with. */
const once = (list, key) => list.filter((item, at) => list.findIndex((other) => other[key] === item[key]) === at);

async function readHls(master, base) {
  const variants = tags(master, "EXT-X-STREAM-INF");
  const media = (type) => once(tags(master, "EXT-X-MEDIA").filter((tag) => tag.TYPE === type), "URI");
  const described = (tag) => ({ label: tag.NAME, language: tag.LANGUAGE, isDefault: tag.DEFAULT === "YES" });
  const videos = once(variants, "next").map((variant) =>
    track("video", variant.CODECS.split(",").find((codec) => VIDEO_CODEC.test(codec)), {
      height: Number(variant.RESOLUTION.split("x")[1]),
      bandwidth: Number(variant.BANDWIDTH),
      isHdr: ["PQ", "HLG"].includes(variant["VIDEO-RANGE"]),
      load: () => mediaPlaylist(new URL(variant.next, base)),
    }),
  );
  const audios = media("AUDIO").map(async (tag) => {
    const url = new URL(tag.URI, base);
    const codecs = variants.find((variant) => variant.AUDIO === tag["GROUP-ID"]).CODECS.split(",");
    const codec = await audioCodec(url, codecs.filter((codec) => !VIDEO_CODEC.test(codec) && codec !== "wvtt"));
    return track("audio", codec, { ...described(tag), channels: parseInt(tag.CHANNELS), load: () => audioPlaylist(url) });
  });
  const subtitles = media("SUBTITLES").map((tag) => subtitle(tag.URI.replace(/\.m3u8$/, ""), base, described(tag)));
  return { videos, audios: await Promise.all(audios), subtitles };
}

function timeline(template, base) {
  const number = (element, name) => Number(element.getAttribute(name));
  const seconds = (ticks) => ticks / number(template, "timescale");
  const segments = [];
  let ticks = 0;
  for (const run of template.querySelectorAll("S")) {
    if (run.hasAttribute("t")) ticks = number(run, "t");
    for (let left = number(run, "r"); left >= 0; left--) {
      const name = template.getAttribute("media").replace("$Number$", number(template, "startNumber") + segments.length);
      segments.push({ url: new URL(name, base), start: seconds(ticks), end: seconds((ticks += number(run, "d"))) });
    }
  }
  return { init: new URL(template.getAttribute("initialization"), base), segments };
}

function readDash(xml, base) {
  const manifest = new DOMParser().parseFromString(xml, "application/xml");
  const each = (kind, make) =>
    [...manifest.querySelectorAll(`AdaptationSet[contentType=${kind}] > Representation`)].map((own) => {
      const set = own.parentElement;
      const attribute = (name) => own.getAttribute(name) ?? set.getAttribute(name);
      const value = (selector) => Number((own.querySelector(selector) ?? set.querySelector(selector))?.getAttribute("value"));
      return make(attribute, value, {
        label: set.querySelector("Label")?.textContent ?? attribute("id"),
        language: attribute("lang"),
        isDefault: kind !== "video" && Boolean(set.querySelector("Role[value=main]")),
        bandwidth: Number(attribute("bandwidth")),
        load: async () => timeline(own.querySelector("SegmentTemplate"), base),
      });
    });
  // The transfer characteristics of H.273.
  const [PQ, HLG] = [16, 18];
  return {
    videos: each("video", (attribute, value, fields) =>
      track("video", attribute("codecs"), { ...fields, height: Number(attribute("height")), isHdr: [PQ, HLG].includes(value("[schemeIdUri$=TransferCharacteristics]")) }),
    ),
    audios: each("audio", (attribute, value, fields) => track("audio", attribute("codecs"), { ...fields, channels: value("AudioChannelConfiguration") })),
    subtitles: each("text", (attribute, _, fields) => subtitle(attribute("id"), base, fields)),
  };
}

/** Gives `videos`, `audios` and `subtitles`. */
export async function readManifest(url) {
  const manifest = await text(url);
  return manifest.startsWith("#EXTM3U") ? readHls(manifest, url) : readDash(manifest, url);
}

/** The track to start with: the first that this browser can play, and that best suits its screen. */
export function preferred(tracks) {
  const wishes = [
    (track) => track.isPlayable,
    (track) => track.isDefault,
    (track) => !track.isHdr || matchMedia("(dynamic-range: high)").matches,
    (track) => track.height <= screen.height * devicePixelRatio,
  ];
  const [best] = wishes.reduce((left, wish) => (left.some(wish) ? left.filter(wish) : left), tracks);
  return best?.isPlayable ? best : undefined;
}
