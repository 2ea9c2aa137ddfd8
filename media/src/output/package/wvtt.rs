//! WebVTT as a fragmented MP4 (ISO/IEC 14496-30), which libavformat cannot write.
//!
//! A DASH manifest could refer to the plain WebVTT file, but FFmpeg then refuses the whole
//! manifest.

use super::webvtt::Cue;
use crate::syntax::elements::boxed;

const TIMESCALE: u32 = 1000;
const TRACK: u32 = 1;
const IDENTITY: [u32; 9] = [0x1_0000, 0, 0, 0, 0x1_0000, 0, 0, 0, 0x4000_0000];

/// Big-endian bytes of 32-bit words. In a full box, the first word is the version and flags.
fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn plain(kind: &[u8; 4], content: &[u32]) -> Vec<u8> {
    boxed(kind, &[&words(content)])
}

pub(super) fn header() -> Vec<u8> {
    const ENABLED_IN_MOVIE: u32 = 3;
    const UNDETERMINED_LANGUAGE: u32 = 0x55c4 << 16;
    const SELF_CONTAINED: u32 = 1;
    let entry = boxed(b"wvtt", &[&words(&[0, 1]), &boxed(b"vttC", &[b"WEBVTT"])]);
    let [times, chunks, offsets] = [b"stts", b"stsc", b"stco"].map(|kind| plain(kind, &[0; 2]));
    let description = boxed(b"stsd", &[&words(&[0, 1]), &entry]);
    let table = boxed(
        b"stbl",
        &[
            &description,
            &times,
            &chunks,
            &plain(b"stsz", &[0; 3]),
            &offsets,
        ],
    );
    let place = boxed(
        b"dref",
        &[&words(&[0, 1]), &plain(b"url ", &[SELF_CONTAINED])],
    );
    let information = boxed(
        b"minf",
        &[&plain(b"nmhd", &[0]), &boxed(b"dinf", &[&place]), &table],
    );
    let handler = boxed(b"hdlr", &[&[0; 8], b"text", &[0; 13]]);
    let timing = plain(b"mdhd", &[0, 0, 0, TIMESCALE, 0, UNDETERMINED_LANGUAGE]);
    let about = plain(
        b"tkhd",
        &[
            &[ENABLED_IN_MOVIE, 0, 0, TRACK],
            &[0; 6][..],
            &IDENTITY,
            &[0; 2],
        ]
        .concat(),
    );
    let track = boxed(
        b"trak",
        &[&about, &boxed(b"mdia", &[&timing, &handler, &information])],
    );
    let (rate, volume) = (0x1_0000, 0x100 << 16);
    let movie = [
        &[0, 0, 0, TIMESCALE, 0, rate, volume, 0, 0],
        &IDENTITY[..],
        &[0; 6],
        &[TRACK + 1],
    ];
    let fragments = boxed(b"mvex", &[&plain(b"trex", &[0, TRACK, 1, 0, 0, 0])]);
    let brands = boxed(b"ftyp", &[b"cmfc", &[0; 4], b"cmfc", b"iso6"]);
    [
        brands,
        boxed(
            b"moov",
            &[&plain(b"mvhd", &movie.concat()), &track, &fragments],
        ),
    ]
    .concat()
}

/// One segment with all cues up to `end`. A new sample starts whenever a cue starts or ends, and
/// holds every cue that is then on screen.
pub(super) fn segment(cues: &[Cue], end: i64) -> Vec<u8> {
    const BASE_IS_MOOF: u32 = 0x2_0000;
    const OFFSET_DURATIONS_AND_SIZES: u32 = 0x301;
    let changes = cues
        .iter()
        .flat_map(|cue| [cue.start, cue.end])
        .filter(|&time| time < end);
    let mut times: Vec<i64> = changes.chain([0, end]).collect();
    times.sort_unstable();
    times.dedup();
    let (mut entries, mut data) = (Vec::new(), Vec::new());
    let (mut coming, mut shown) = (cues.iter().peekable(), Vec::new());
    for &[from, until] in times.array_windows() {
        shown.extend(std::iter::from_fn(|| {
            coming.next_if(|cue| cue.start <= from)
        }));
        shown.retain(|cue| cue.end > from);
        let each = shown
            .iter()
            .flat_map(|cue| boxed(b"vttc", &[&boxed(b"payl", &[cue.text.as_bytes()])]));
        let sample = if shown.is_empty() {
            boxed(b"vtte", &[])
        } else {
            each.collect()
        };
        entries.extend([(until - from) as u32, sample.len() as u32]);
        data.extend(sample);
    }
    let fragment = |offset: u32| {
        let run = plain(
            b"trun",
            &[
                &[OFFSET_DURATIONS_AND_SIZES, entries.len() as u32 / 2, offset],
                &entries[..],
            ]
            .concat(),
        );
        let track = boxed(
            b"traf",
            &[
                &plain(b"tfhd", &[BASE_IS_MOOF, TRACK]),
                &plain(b"tfdt", &[0, 0]),
                &run,
            ],
        );
        boxed(b"moof", &[&plain(b"mfhd", &[0, 1]), &track])
    };
    [
        fragment(fragment(0).len() as u32 + 8),
        boxed(b"mdat", &[&data]),
    ]
    .concat()
}
