//! Holds a picture by repeating it, wherever a package would otherwise have none for long.
//!
//! A segment can start only at a picture, and a player stalls where one track has no samples. So
//! a package repeats the picture through a long still, before video that starts after its audio,
//! and after video that ends before it.
//!
//! Repeats lie on a fixed grid, and follow from the times of the two pictures around them. The
//! probe puts them into the index, and each chunk finds the same ones from the pictures that it
//! decodes.

use std::{iter::StepBy, ops::Range};

use serde::{Deserialize, Serialize};

use crate::{Ratio, Warning};

/// The time from one repeat to the next. Each costs as much to encode as any static picture.
const STEP_SECONDS: f64 = 0.5;
/// A picture is repeated if it lasts more steps than this. Video of one picture a second is not.
const MAX_STEPS: f64 = 2.1;
/// Video may start this many seconds after its audio, and end this many before it. The priming and
/// padding of ordinary audio take less. hls.js takes 0.1 s for a hole, and the priming of audio
/// that is encoded adds to the start.
const START_SLACK: f64 = 0.05;
const END_SLACK: f64 = 0.05;
/// Matroska rounds times to this many seconds.
const ROUNDING: f64 = 0.001;
/// Holding the first or the last picture for this many seconds is worth a warning.
const NOTICEABLE: f64 = 0.5;

/// When a package repeats a picture. Times are ticks of the video's time base.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holds {
    /// The start of the output, and of the grid.
    origin: i64,
    step: i64,
    /// The time of the source's first picture, if that is shown from `origin` on.
    late_start: Option<i64>,
}

impl Holds {
    /// The holds that make video which covers `video` last from `origin` to `audio_end`. Moves the
    /// end of `video` there. The audio's first `priming` seconds may be no sound, and need no picture.
    pub(super) fn new(
        time_base: Ratio,
        video: &mut Range<i64>,
        origin: i64,
        audio_end: Option<i64>,
        priming: f64,
        warnings: &mut Vec<Warning>,
    ) -> Self {
        let seconds = |from: i64, to: i64| time_base.seconds(to.saturating_sub(from));
        let audio_end = audio_end.unwrap_or(video.end);
        let (late, early) = (seconds(origin, video.start), seconds(video.end, audio_end));
        if early > END_SLACK {
            video.end = audio_end;
        }
        let ends = [
            (late, "starts", "after", "first"),
            (early, "ends", "before", "last"),
        ];
        for (length, verb, side, picture) in ends.into_iter().filter(|end| end.0 >= NOTICEABLE) {
            let message = format!(
                "the video {verb} {length:.3} s {side} the sound, and its {picture} picture is shown for that time"
            );
            warnings.push(Warning::new("video_extended", message));
        }
        Self {
            origin,
            step: ((STEP_SECONDS / time_base.seconds(1)).round() as i64).max(1),
            late_start: (late > START_SLACK.max(priming + ROUNDING)).then_some(video.start),
        }
    }

    /// How far a repeat stays from the source's own pictures.
    fn margin(self) -> i64 {
        (self.step + 1) / 2
    }

    /// When the source's first picture is shown ahead of its own time.
    pub fn before_first(self) -> StepBy<Range<i64>> {
        let end = self.late_start.map_or(self.origin, |first| {
            first.saturating_sub(self.margin()).max(self.origin) + 1
        });
        (self.origin..end).step_by(self.step as usize)
    }

    /// When the picture that lasts from `time` until `next` is shown again.
    pub fn between(self, time: i64, next: i64) -> StepBy<Range<i64>> {
        let earliest = time.saturating_add(self.margin());
        let to_grid = self.origin.saturating_sub(earliest).rem_euclid(self.step);
        let first = earliest.saturating_add(to_grid);
        let is_long = next.saturating_sub(time) as f64 > MAX_STEPS * self.step as f64;
        let end = match is_long {
            true => next - self.margin() + 1,
            false => first,
        };
        (first..end).step_by(self.step as usize)
    }

    /// The source's ascending `times` with those of all repeats, for video that ends at `end`.
    pub(super) fn with_repeats(self, times: &[i64], end: i64) -> Vec<i64> {
        let mut all = Vec::from_iter(self.before_first());
        for (&time, &next) in times.iter().zip(times.iter().skip(1).chain([&end])) {
            all.push(time);
            all.extend(self.between(time, next));
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The times, the end and the number of warnings, for pictures whose last lasts 40 ms.
    fn held(times: &[i64], audio: Range<i64>) -> (Vec<i64>, i64, usize) {
        let (mut video, mut warnings) = (times[0]..times[times.len() - 1] + 40, Vec::new());
        let (unit, end) = (Ratio::MILLISECOND, Some(audio.end));
        let holds = Holds::new(unit, &mut video, audio.start, end, 0.0, &mut warnings);
        let times = holds.with_repeats(times, video.end);
        (times, video.end, warnings.len())
    }

    #[test]
    fn ordinary_video_gains_no_picture() {
        assert_eq!(held(&[0, 40], -23..101), (vec![0, 40], 80, 0));
        assert_eq!(held(&[0, 40], 0..300), (vec![0, 40], 300, 0));
        let slow = [0, 1001, 2002];
        assert_eq!(held(&slow, 0..10), (slow.to_vec(), 2042, 0));
    }

    #[test]
    fn video_that_is_late_by_the_delay_of_two_b_pictures_starts_with_its_audio() {
        assert_eq!(held(&[83, 125], 0..165), (vec![0, 83, 125], 165, 0));
    }

    #[test]
    fn long_priming_of_a_low_sample_rate_gains_no_picture() {
        let holds = |priming| {
            Holds::new(
                Ratio::MILLISECOND,
                &mut (128..328),
                0,
                None,
                priming,
                &mut Vec::new(),
            )
        };
        assert_eq!(holds(0.128).with_repeats(&[128], 328), [128]);
        assert_eq!(holds(0.021).with_repeats(&[128], 328), [0, 128]);
    }

    #[test]
    fn repeats_fill_a_still_and_both_ends_and_keep_clear_of_other_pictures() {
        let wanted = vec![-1000, -500, 10, 400, 1000, 1500, 2100, 2500, 3000];
        assert_eq!(held(&[10, 400, 2100], -1000..3400), (wanted, 3400, 2));
        assert_eq!(held(&[150], 0..190), (vec![0, 150], 190, 0));
    }
}
