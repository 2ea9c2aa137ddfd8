//! Works out the times and the picture format of the video, once its packets are stored.

use std::{fs::File, path::Path};

use super::{
    holds::Holds,
    index::{IndexEntry, Run},
    timeline,
};
use crate::{
    Error, Ratio, Result, Warning,
    container::Clock,
    packets::{self, Reader, Track},
    source::input::{DEFAULT_FRAME_RATE, Source},
    video::{Decoder, Frame, PictureFormat, Rotation, frame_rate},
};

/// The least number of reference pictures that is assumed, since most decoders do not report
/// theirs.
const MIN_REFERENCES: u32 = 4;

/// The most, in seconds, that a picture is delayed to give it a timestamp of its own. It is too
/// little to show as bad lip sync.
const MAX_DELAY: f64 = 0.02;

/// The seconds by which a track's stated end must differ from that of its last packet to be
/// believed. Less is rounding, or a muxer that counts the reordering delay.
const MIN_STILL: f64 = 0.5;

/// The stored video, in which every picture has a time of its own.
pub(super) struct StoredVideo {
    pub(super) entries: Vec<IndexEntry>,
    pub(super) format: PictureFormat,
    /// The time of the first picture that can be decoded.
    pub(super) first_time: i64,
    /// The times of all pictures, ascending.
    pub(super) times: Vec<i64>,
    /// See [`Split::overlap`](super::Split::overlap).
    pub(super) overlap: u32,
    /// See [`Split::lead`](super::Split::lead).
    pub(super) lead: u32,
    /// A picture's nominal duration, in ticks.
    frame_duration: i64,
    /// Those of `times` that belong to the second field of a picture.
    second_fields: Vec<i64>,
}

impl StoredVideo {
    /// Assigns a time to each packet in the file `stored`, and decodes the first picture to choose
    /// the output's format.
    pub(super) fn analyse(
        source: &Source,
        mut entries: Vec<IndexEntry>,
        stored: &Path,
        rotation: Rotation,
        keep_alive: &dyn Fn(),
        warnings: &mut Vec<Warning>,
    ) -> Result<Self> {
        let track = &source.video;
        let stated_rate = source.frame_rate.unwrap_or(DEFAULT_FRAME_RATE);
        let frame_duration = stated_rate.inverse().rescale(1, track.time_base).max(1);
        store_times(&mut entries, track, frame_duration, stored, keep_alive)?;

        let mut decoder = Decoder::new(track, Reader::new(File::open(stored)?))?;
        let first = decoder.first_frame()?;
        let (mut format, losses) = source.picture_format(&first, rotation)?;
        warnings.extend(losses);
        warnings.extend(hide_before(first.time, &mut entries, stored)?);
        let times = sorted_times(&entries);

        if source.frame_rate.is_none() {
            format.frame_rate = measured_rate(&times, track.time_base).unwrap_or(stated_rate);
        }
        if entries.first().is_some_and(|entry| entry.field)
            && is_rate_of_fields(frame_duration, &times, decoder.next_frame()?)
        {
            format.frame_rate.den = format.frame_rate.den.saturating_mul(2);
        }

        let references = if entries.iter().all(|entry| entry.key) {
            1
        } else {
            MIN_REFERENCES.max(decoder.references() as u32)
        };
        Ok(Self {
            overlap: track.codec.reorder_depth + references,
            lead: (format.deinterlace && first.is_interlaced()).into(),
            second_fields: second_fields(&entries, track),
            entries,
            format,
            first_time: first.time,
            times,
            frame_duration,
        })
    }

    /// Makes sure that no two pictures share a timestamp in the output, whose `clock` may be coarser
    /// than the source's. A picture that would is delayed to the next free tick, in the file `stored`
    /// too. Fails if the pictures are so dense that the delays add up.
    pub(super) fn separate_times(
        &mut self,
        clock: Clock,
        stored: &Path,
    ) -> Result<Option<Warning>> {
        let collides = |[a, b]: &&[i64; 2]| clock.output_time(*a) == clock.output_time(*b);
        let count = self.times.array_windows().filter(collides).count();
        if count == 0 {
            return Ok(None);
        }
        let (unit, file) = (
            clock.time_base(),
            File::options().read(true).write(true).open(stored)?,
        );
        let mut shown: Vec<_> = self
            .entries
            .iter_mut()
            .filter_map(|entry| Some((entry.pts?, entry)))
            .collect();
        shown.sort_by_key(|(time, _)| *time);
        let (mut next_free, mut longest_delay) = (i64::MIN, 0.0_f64);
        for (time, entry) in shown {
            let wanted = clock.output_time(time);
            if wanted < next_free {
                longest_delay = longest_delay.max(unit.seconds(next_free - wanted));
                if longest_delay > MAX_DELAY {
                    return Err(Error::Unsupported(format!(
                        "the source has more than {} pictures a second near {:.3} s, which the container cannot count",
                        unit.den,
                        unit.seconds(wanted)
                    )));
                }
                entry.pts = Some(clock.source_time(next_free));
                packets::set_pts(&file, entry.offset, entry.pts)?;
            }
            next_free = wanted.max(next_free).saturating_add(1);
        }
        self.times = sorted_times(&self.entries);
        let message = format!(
            "{count} pictures would get the time of the one before, as the container counts in 1/{} s, so pictures are delayed by up to {:.3} ms",
            unit.den,
            longest_delay * 1e3
        );
        Ok(Some(Warning::new("times_merged", message)))
    }

    /// When the last picture stops being shown. `stated` is what the container's index says.
    pub(super) fn end_time(&self, stated: Option<i64>, time_base: Ratio) -> i64 {
        let last = self.entries.iter().max_by_key(|entry| entry.pts);
        let duration = match self.times[..] {
            // Some containers give a field the duration of a whole picture.
            [.., first, second] if self.second_fields.last() == Some(&second) => {
                Some(second - first)
            }
            _ => (last.map(|entry| i64::from(entry.duration))).filter(|&duration| duration > 0),
        };
        let start = *self.times.last().unwrap_or(&self.first_time);
        let end = start.saturating_add(duration.unwrap_or(self.frame_duration));
        // Where pictures are reordered, a packet's duration is a guess or that of another picture,
        // so a still at the very end shows only in the track's length.
        let is_far = |stated: i64| time_base.seconds(stated.saturating_sub(end)).abs() > MIN_STILL;
        (stated.filter(|&stated| stated > start && is_far(stated))).unwrap_or(end)
    }

    /// Adds the times at which pictures are repeated, for video that ends at `end`.
    pub(super) fn add_repeats(&mut self, holds: Holds, end: i64, runs: &mut [Run]) {
        // A chunk that starts at a repeat needs the pictures before the held one too, but the
        // planner counts those back from the chunk's start.
        for run in runs.iter_mut().skip(1).filter(|_| self.lead > 0) {
            run.keyframe.take_if(|&mut time| {
                let next = self
                    .times
                    .get(self.times.partition_point(|&other| other <= time));
                holds.between(time, *next.unwrap_or(&end)).next().is_some()
            });
        }
        self.times = holds.with_repeats(&self.times, end);
    }

    /// Makes the format's frame rate that of the fastest stretch.
    pub(super) fn raise_frame_rate(&mut self, time_base: Ratio) {
        let mut frames = self.times.clone();
        frames.retain(|time| self.second_fields.binary_search(time).is_err());
        let rate = &mut self.format.frame_rate;
        *rate = frame_rate::of_fastest_stretch(&frames, time_base, *rate);
    }
}

/// The ascending times of the packets that complete a pair of fields. In H.265 each field is a
/// picture of its own.
fn second_fields(entries: &[IndexEntry], track: &Track) -> Vec<i64> {
    let (mut times, mut first_field) = (Vec::new(), None::<i32>);
    for entry in entries.iter().filter(|_| track.codec.name != "hevc") {
        let count = entry.order_count.filter(|_| entry.field);
        // The order counts of a pair of fields differ by at most 1, and those of frames by more.
        match first_field.take().zip(count) {
            Some((first, second)) if first.abs_diff(second) <= 1 => times.extend(entry.pts),
            _ => first_field = count,
        }
    }
    times.sort_unstable();
    times
}

fn sorted_times(entries: &[IndexEntry]) -> Vec<i64> {
    let mut times: Vec<_> = entries.iter().filter_map(|entry| entry.pts).collect();
    times.sort_unstable();
    times
}

/// Assigns the final time of every picture, and rewrites the stored packets whose time has changed.
fn store_times(
    entries: &mut [IndexEntry],
    track: &Track,
    frame_duration: i64,
    stored: &Path,
    keep_alive: &dyn Fn(),
) -> Result<()> {
    let before: Vec<_> = entries.iter().map(|entry| entry.pts).collect();
    timeline::assign_times(entries, track, frame_duration, stored, keep_alive)?;
    let file = File::options().read(true).write(true).open(stored)?;
    let mut changed = entries
        .iter()
        .zip(before)
        .filter(|(entry, before)| entry.pts != *before);
    changed.try_for_each(|(entry, _)| packets::set_pts(&file, entry.offset, entry.pts))
}

/// Removes the time from packets that would be shown before the first decodable picture. They refer
/// to pictures from before the recording began.
fn hide_before(first: i64, entries: &mut [IndexEntry], stored: &Path) -> Result<Option<Warning>> {
    let file = File::options().read(true).write(true).open(stored)?;
    let mut count = 0;
    for entry in entries {
        if entry.pts.take_if(|time| *time < first).is_some() {
            packets::set_pts(&file, entry.offset, None)?;
            count += 1;
        }
    }
    let message = format!("the first {count} pictures cannot be decoded, and are left out");
    Ok((count > 0).then(|| Warning::new("pictures_missing", message)))
}

/// Whether the container has a packet for each field and states the field rate as its frame rate.
/// If so, the `second` decoded picture has the third of the packets' `times`.
fn is_rate_of_fields(frame_duration: i64, times: &[i64], second: Option<Frame>) -> bool {
    let &[start, other_field, next, ..] = times else {
        return false;
    };
    second.is_some_and(|second| second.time == next)
        && frame_duration < other_field.midpoint(next).saturating_sub(start)
}

/// The mean rate of ascending times, to the nearest whole picture a second.
fn measured_rate(times: &[i64], time_base: Ratio) -> Option<Ratio> {
    let [first, .., last] = times else {
        return None;
    };
    let rate = (times.len() - 1) as f64 / time_base.seconds(last.saturating_sub(*first));
    Some(Ratio::new(rate.round().clamp(1.0, 1000.0) as i32, 1))
}
