//! Writes a track of subtitles as one WebVTT file.

use crate::{Clock, Feed, Ratio, Result};

/// How long a cue is shown that does not say, in milliseconds.
const USUAL_LENGTH: i64 = 3000;

/// Times are milliseconds of the output.
pub(super) struct Cue {
    pub start: i64,
    pub end: i64,
    pub text: String,
}

/// In the order of their starts.
pub(super) fn cues(feed: Feed<'_>, clock: Clock) -> Result<Vec<Cue>> {
    let shifted = |time| clock.shift(time, feed.track.time_base, Ratio::MILLISECOND);
    let mut cues = Vec::new();
    for packet in feed.packets {
        let packet = packet?;
        let time = packet.pts.unwrap_or(0);
        let end = match packet.duration {
            0 => shifted(time).saturating_add(USUAL_LENGTH),
            duration => shifted(time.saturating_add(duration)),
        };
        // An empty line would end the cue, and an arrow start another.
        let payload = String::from_utf8_lossy(&packet.data).replace("-->", "--&gt;");
        let lines: Vec<_> = payload
            .split(['\r', '\n', '\0'])
            .filter(|line| !line.trim().is_empty())
            .collect();
        let (start, text) = (shifted(time).max(0), lines.join("\n"));
        if end > start && !text.is_empty() {
            cues.push(Cue { start, end, text });
        }
    }
    cues.sort_by_key(|cue| cue.start);
    Ok(cues)
}

pub(super) fn file(cues: &[Cue]) -> String {
    let each = cues.iter().map(|cue| {
        format!(
            "\n{} --> {}\n{}\n",
            stamp(cue.start),
            stamp(cue.end),
            cue.text
        )
    });
    ["WEBVTT\n".to_owned()].into_iter().chain(each).collect()
}

fn stamp(milliseconds: i64) -> String {
    let seconds = milliseconds / 1000;
    format!(
        "{:02}:{:02}:{:02}.{:03}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60,
        milliseconds % 1000
    )
}
