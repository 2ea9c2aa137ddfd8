//! Writes a track of subtitles as WebVTT: whole, or in the segments of HLS.

use super::representation::Segment;
use crate::{Ratio, Result, container::Clock, output::stream::MuxInput, subtitle};

/// How long a cue without a duration is shown, in milliseconds.
const DEFAULT_DURATION: i64 = 3000;
/// RFC 8216, 3.5: the times of the cues are those of the other tracks.
const SEGMENT_HEADER: &str = "WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:0,LOCAL:00:00:00.000\n";

/// Times are milliseconds of the output.
pub(super) struct Cue {
    pub start: i64,
    pub end: i64,
    pub text: String,
}

/// The track's cues, in order of their start times.
pub(super) fn cues(input: MuxInput<'_>, clock: Clock) -> Result<Vec<Cue>> {
    let shifted = |time| clock.shift(time, input.track.time_base, Ratio::MILLISECOND);
    let mut cues = Vec::new();
    for packet in input.packets {
        let packet = packet?;
        let time = packet.pts.unwrap_or(0);
        let end = match packet.duration {
            0 => shifted(time).saturating_add(DEFAULT_DURATION),
            duration => shifted(time.saturating_add(duration)),
        };
        let start = shifted(time).max(0);
        let text = subtitle::valid_webvtt(&String::from_utf8_lossy(&packet.data));
        if end > start && !text.is_empty() {
            cues.push(Cue { start, end, text });
        }
    }
    cues.sort_by_key(|cue| cue.start);
    Ok(cues)
}

pub(super) fn file(cues: &[Cue]) -> String {
    text("WEBVTT\n", cues)
}

/// The text of each segment, whose times are ticks of `time_base`. A cue is in every segment
/// during which it is shown, each time with its whole span.
pub(super) fn segments(cues: &[Cue], segments: &[Segment], time_base: Ratio) -> Vec<String> {
    let milliseconds = |time| time_base.rescale(time, Ratio::MILLISECOND);
    let (mut coming, mut shown) = (cues.iter().peekable(), Vec::new());
    let each = segments.iter().map(|segment| {
        let end = milliseconds(segment.start + segment.duration);
        shown.extend(std::iter::from_fn(|| coming.next_if(|cue| cue.start < end)));
        let text = text(SEGMENT_HEADER, shown.iter().copied());
        shown.retain(|cue| cue.end > end);
        text
    });
    each.collect()
}

fn text<'a>(header: &str, cues: impl IntoIterator<Item = &'a Cue>) -> String {
    let mut text = header.to_owned();
    for cue in cues {
        let (start, end) = (timestamp(cue.start), timestamp(cue.end));
        text += &format!("\n{start} --> {end}\n{}\n", cue.text);
    }
    // Some parsers wait for the empty line that ends the header or the last cue.
    text + "\n"
}

fn timestamp(milliseconds: i64) -> String {
    let seconds = milliseconds / 1000;
    format!(
        "{:02}:{:02}:{:02}.{:03}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60,
        milliseconds % 1000
    )
}
