//! Decides where segments end. Times are seconds of the output.

use super::{
    Manifest, Package,
    representation::{AUDIO_OVERHANG, Representation},
};
use crate::packets::Kind;

/// Each chunk is one segment, except that a segment ends at the next keyframe once it has lasted
/// this long.
const LONG_SEGMENT: f64 = 15.0;
/// A chunk is not split where less than this is left of it.
const SHORTEST_REST: f64 = 2.0;

pub(super) struct VideoCuts {
    chunk_starts: Vec<f64>,
    end: f64,
    /// Whether all renditions have the same keyframes. Only our own encoder aligns those inside a
    /// chunk: the others find the scene cuts of each rendition by itself.
    shares_keyframes: bool,
}

impl VideoCuts {
    pub(super) fn of(package: &Package<'_>) -> Self {
        let clock = package.clock;
        let seconds = |&time: &i64| clock.time_base().seconds(clock.output_time(time));
        let codecs = package.inputs.iter().map(|input| &input.track.codec);
        let videos: Vec<_> = codecs.filter(|codec| codec.kind == Kind::Video).collect();
        Self {
            chunk_starts: package.starts.iter().map(seconds).collect(),
            end: seconds(&package.end),
            shares_keyframes: videos.len() == 1 || videos.iter().all(|codec| codec.name == "hevc"),
        }
    }

    pub(super) fn chunk_starts(&self) -> &[f64] {
        &self.chunk_starts
    }

    /// Whether the segment that began at `from` ends at the keyframe at `time`.
    pub(super) fn is_cut(&self, from: f64, time: f64) -> bool {
        let Err(next) = (self.chunk_starts).binary_search_by(|start| start.total_cmp(&time)) else {
            return true;
        };
        let chunk_end = self.chunk_starts.get(next).unwrap_or(&self.end);
        self.shares_keyframes && time - from >= LONG_SEGMENT && chunk_end - time >= SHORTEST_REST
    }
}

/// Audio is cut at its first packet in each segment of the video.
pub(super) struct AudioCuts {
    /// The times from which on packets go into the next segment.
    boundaries: Vec<f64>,
    end: f64,
    longest: f64,
}

impl AudioCuts {
    pub(super) fn beside(video: &Representation, manifest: Manifest) -> Self {
        let boundaries = match (&video.starts()[..], manifest) {
            // In Firefox, hls.js can take the end of the header's append for that of the first
            // segment, which it then never counts as buffered. If that is also the last one, it
            // does not end the stream. So there are two.
            ([start], Manifest::Hls) => vec![start.midpoint(video.end())],
            (starts, _) => starts.iter().skip(1).copied().collect(),
        };
        Self {
            boundaries,
            end: video.end(),
            longest: video.longest().max(1.0),
        }
    }

    /// Whether the segment that began at `from` ends before the packet at `time`.
    pub(super) fn is_cut(&self, from: f64, time: f64) -> bool {
        let segment = |time: f64| self.boundaries.partition_point(|&start| start <= time);
        // Audio outlasts the video only in a job that an older release began.
        let outlasts = time >= self.end + AUDIO_OVERHANG;
        segment(time) > segment(from) || outlasts && time - from >= self.longest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_chunk_is_split_only_at_shared_keyframes_and_leaves_no_sliver() {
        let mut cuts = VideoCuts {
            chunk_starts: vec![0.0, 20.0],
            end: 40.0,
            shares_keyframes: true,
        };
        let at = |cuts: &VideoCuts| {
            [
                (0.0, 14.0),
                (0.0, 16.0),
                (0.0, 19.9),
                (0.0, 20.0),
                (20.0, 39.9),
            ]
            .map(|(from, time)| cuts.is_cut(from, time))
        };
        assert_eq!(at(&cuts), [false, true, false, true, false]);
        cuts.shares_keyframes = false;
        assert_eq!(at(&cuts), [false, false, false, true, false]);
    }
}
