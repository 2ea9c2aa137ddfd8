//! Writes a track of subtitles as one WebVTT file.

use crate::{Ratio, Result, container::Clock, output::stream::MuxInput};

/// How long a cue without a duration is shown, in milliseconds.
const DEFAULT_DURATION: i64 = 3000;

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
            timestamp(cue.start),
            timestamp(cue.end),
            cue.text
        )
    });
    ["WEBVTT\n".to_owned()].into_iter().chain(each).collect()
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
