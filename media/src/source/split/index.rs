//! The index of the stored video, from which the coordinator plans chunks.

/// A keyframe opens a new run only after this many packets, which keeps the index of an
/// all-intra source small.
const MIN_RUN: usize = 4;
/// A run ends after this many packets, so that a chunk fetches little past its end.
const MAX_RUN: usize = 32;

/// What is kept in memory about each video packet.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct IndexEntry {
    /// Where its record starts in the packet file.
    pub(crate) offset: u64,
    pub(crate) pts: Option<i64>,
    pub(crate) dts: Option<i64>,
    pub(crate) duration: u32,
    /// The picture order count, for H.264 and H.265.
    pub(crate) order_count: Option<i32>,
    pub(crate) key: bool,
    pub(crate) hidden: bool,
    pub(crate) field: bool,
}

/// Consecutive packets of the stored video.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// Where its first record starts.
    pub offset: u64,
    /// The time of its first packet, if that is a keyframe.
    pub keyframe: Option<i64>,
    /// The earliest time of any of its packets.
    pub earliest: i64,
}

/// Groups the packets into runs. `first_time` is the time of the first picture.
pub(super) fn runs(entries: &[IndexEntry], first_time: i64) -> Vec<Run> {
    let mut runs = vec![Run {
        offset: 0,
        keyframe: Some(first_time),
        earliest: first_time,
    }];
    let mut length = 0;
    for entry in entries {
        length += 1;
        // A packet without a time may be the second half of the previous picture, so it never opens
        // a run.
        let Some(time) = entry.pts else { continue };
        if length > if entry.key { MIN_RUN } else { MAX_RUN } && time != first_time {
            let keyframe = entry.key.then_some(time);
            runs.push(Run {
                offset: entry.offset,
                keyframe,
                earliest: time,
            });
            length = 1;
        } else if let Some(run) = runs.last_mut() {
            run.earliest = run.earliest.min(time);
        }
    }
    runs
}
