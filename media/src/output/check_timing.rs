//! Checks what a player relies on besides the pictures: that the samples of an output's video tile
//! its length, and that its declared frame rate and level hold.

use super::{level::Stream, sample_table::SampleTable};
use crate::{
    Ratio,
    container::Clock,
    packets::{TableEntry, Track},
    video::frame_rate,
};

/// How far the end that a container states may be off, in seconds. Matroska counts milliseconds.
const END_TOLERANCE: f64 = 0.002;

/// A range of an output's video, whose pictures have been found at their planned times.
pub struct VideoRange<'a> {
    /// The track, as it was read from the output.
    pub track: &'a Track,
    /// The range's packets in decoding order, as they were read.
    pub packets: &'a [TableEntry],
    /// The boxes, unless the output is Matroska.
    pub samples: Option<&'a SampleTable>,
    /// The length that the demuxer gives the whole output, in seconds.
    pub file_seconds: f64,
    /// The mapping of times.
    pub clock: Clock,
    /// The source times of the range's pictures, ascending.
    pub times: &'a [i64],
    /// The source time at which the last of them ends.
    pub end_time: i64,
    /// How many pictures of the output come before the range.
    pub first_picture: u64,
    /// Whether the output ends with the range.
    pub is_last: bool,
    /// The frame rate that the container and the manifests were given.
    pub frame_rate: Ratio,
    /// The frame rate in the stream's own headers, if they have one.
    pub stream_frame_rate: Option<Ratio>,
}

impl VideoRange<'_> {
    /// Says what is wrong, if anything is.
    pub fn check(&self) -> Result<(), String> {
        let packets = self.with_planned_durations()?;
        if let Some(samples) = self.samples {
            self.check_tiling(samples, &packets)?;
        }
        self.check_end()?;
        self.check_frame_rate()?;
        let stream = Stream {
            codec: &self.track.codec,
            time_base: self.track.time_base,
            frame_rate: self.frame_rate.to_f64(),
            packets: &packets,
        };
        stream.check_level(self.first_picture == 0)
    }

    fn seconds(&self, output_time: i64) -> f64 {
        self.track.time_base.seconds(output_time)
    }

    /// The packets, each lasting until the next picture in display order.
    fn with_planned_durations(&self) -> Result<Vec<TableEntry>, String> {
        let times = self.times.iter().chain([&self.end_time]);
        let times: Vec<_> = times.map(|&time| self.clock.output_time(time)).collect();
        let planned = |packet: &TableEntry| {
            let Ok(place) = times[..self.times.len()].binary_search(&packet.pts) else {
                let at = self.seconds(packet.pts);
                return Err(format!("an unplanned sample is at {at:.3} s"));
            };
            Ok(TableEntry {
                duration: (times[place + 1] - packet.pts).max(1),
                ..*packet
            })
        };
        self.packets.iter().map(planned).collect()
    }

    fn check_tiling(&self, samples: &SampleTable, packets: &[TableEntry]) -> Result<(), String> {
        // Of a package, only the range's own segments were read.
        let is_whole = samples.fragments.is_empty();
        let mut durations = samples.durations(if is_whole { self.first_picture } else { 0 });
        for packet in packets {
            let stated = durations.next().unwrap_or(0);
            if stated != packet.duration {
                let [at, stated, planned] =
                    [packet.pts, stated, packet.duration].map(|ticks| self.seconds(ticks));
                return Err(format!(
                    "the sample at {at:.3} s lasts {stated:.4} s, but its picture {planned:.4} s"
                ));
            }
        }
        // Since durations tile, segments follow each other in decoding time if each starts on time.
        for &(first, time) in &samples.fragments {
            if packets.get(first as usize).map(|packet| packet.pts) != Some(time) {
                let at = self.seconds(time);
                return Err(format!(
                    "the segment that is decoded from {at:.3} s is not shown from then"
                ));
            }
        }
        Ok(())
    }

    fn check_end(&self) -> Result<(), String> {
        let planned = self.seconds(self.clock.output_time(self.end_time));
        let stated = match self.samples {
            Some(samples) => samples.edit_end.map(|end| self.seconds(end)),
            // Matroska states only the end of its longest track.
            None => Some(self.file_seconds.min(planned)),
        };
        match stated.filter(|stated| self.is_last && (stated - planned).abs() > END_TOLERANCE) {
            Some(stated) => Err(format!(
                "its video ends at {stated:.3} s instead of {planned:.3} s"
            )),
            None => Ok(()),
        }
    }

    fn check_frame_rate(&self) -> Result<(), String> {
        let rates = self.stream_frame_rate.into_iter().map(Ratio::to_f64);
        let declared = rates.fold(self.frame_rate.to_f64(), f64::min);
        match frame_rate::first_excess(self.times, self.clock.source_time_base(), declared) {
            Some((time, rate)) => Err(format!(
                "it declares {declared:.3} pictures a second, but has {rate:.3} at {:.3} s",
                self.seconds(self.clock.output_time(time))
            )),
            None => Ok(()),
        }
    }
}
