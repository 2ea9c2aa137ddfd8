//! The chunk planner. From the packet index it computes, for each chunk, which stored packets to
//! decode and which time range to encode. All functions are pure.

use std::ops::Range;

use protocol::task::{Chunk, PacketIndex, ProbeResult};

/// A cut may move by up to the chunk length divided by this to land on a source keyframe. A chunk
/// that starts on one decodes no frames only to discard them.
const KEYFRAME_SNAP_DIVISOR: i128 = 4;

/// A scene gets chunks of its own only if it lasts this long. A shorter one would make a segment
/// with few frames and a very high bit rate.
const MIN_SCENE_SECONDS: f64 = 1.0;

/// A picture is a still if it lasts over half a chunk, and over this many seconds. A still starts a
/// chunk, so that it is decoded after all earlier pictures: in MP4, one that is decoded before them
/// puts the whole track's decoding ahead of its display by its duration.
const MIN_STILL_SECONDS: f64 = 2.0;

/// A chunk, and the range of the index's `times` that it is expected to hold.
#[derive(Debug, PartialEq)]
pub struct PlannedChunk {
    pub chunk: Chunk,
    pub pictures: Range<usize>,
}

/// A place where decoding can start.
#[derive(Clone, Copy)]
struct Keyframe {
    time: i64,
    offset: u64,
}

/// Splits the video into chunks of about `chunk_seconds`, so that every time falls in exactly one.
/// `scenes` holds the times of any known scene cuts, ascending, and chunks start at those too.
pub fn plan(probe: &ProbeResult, chunk_seconds: f64, scenes: &[i64]) -> Vec<PlannedChunk> {
    let index = &probe.index;
    let times = &index.times;
    let ticks = |seconds: f64| (seconds / probe.video.seconds(1)).round() as i64;
    let (length, shortest) = (
        ticks(chunk_seconds),
        ticks(MIN_SCENE_SECONDS.min(chunk_seconds)).max(1),
    );
    let keyframes = keyframes(index);
    let earliest_from_run = earliest_from_run(index);
    // Checking a seam takes at least one frame.
    let overlap = index.overlap.max(1);

    let stills = stills(probe, ticks(MIN_STILL_SECONDS).max(length / 2));

    let mut chunks = Vec::new();
    let mut first = 0;
    loop {
        let earliest = times
            .get(first)
            .map_or(i64::MAX, |time| time.saturating_add(shortest));
        let scene = scenes[scenes.partition_point(|&time| time < earliest)..]
            .iter()
            .take_while(|time| time.saturating_add(shortest) <= probe.video.end_time)
            .find_map(|time| times.binary_search(time).ok());
        let still = stills.get(stills.partition_point(|&still| still <= first));
        let bound = scene.into_iter().chain(still.copied()).min();
        let (until, end_time) =
            bound.map_or((times.len(), probe.video.end_time), |cut| (cut, times[cut]));
        // A still does not count towards its chunk's length, or it would cost a second keyframe.
        let counted = first + usize::from(stills.binary_search(&first).is_ok());
        let cut = next_cut(&times[counted..until], end_time, length.max(1), &keyframes);
        let cut = cut.map(|cut| counted + cut).or(bound);
        let start = (first > 0).then(|| times[first]);
        let from = start
            .map(|_| times[first.saturating_sub(index.lead as usize)])
            .and_then(|start| {
                keyframes[..keyframes.partition_point(|key| key.time <= start)].last()
            })
            .map_or(0, |key| key.offset);
        let to = cut
            .and_then(|cut| times.get(cut + overlap as usize))
            .and_then(|&last| {
                index
                    .runs
                    .get(earliest_from_run.partition_point(|&time| time <= last))
            })
            .map_or(probe.packets.size, |run| run.offset);
        chunks.push(PlannedChunk {
            chunk: Chunk {
                bytes: from..to,
                start,
                end: cut.map(|cut| times[cut]),
                overlap,
            },
            pictures: first..cut.unwrap_or(times.len()),
        });
        match cut {
            Some(cut) => first = cut,
            None => return chunks,
        }
    }
}

/// The same chunk with a wider range of packets to decode, for one that failed its seam check.
/// `None` if the range already covers all packets.
///
/// Each call doubles the number of keyframes that are decoded before the chunk's start, so all
/// retries together cost a small multiple of the decoding that was really needed. The range is
/// simply extended to the last packet, since a worker stops reading once it has its frames.
pub fn widen(probe: &ProbeResult, chunk: &Chunk) -> Option<Chunk> {
    let keyframes = keyframes(&probe.index);
    let current = keyframes.partition_point(|key| key.offset < chunk.bytes.start);
    let reached = keyframes.partition_point(|key| Some(key.time) <= chunk.start);
    let step = reached.saturating_sub(current).max(1);
    let from = current
        .checked_sub(step)
        .map_or(0, |earlier| keyframes[earlier].offset);
    let bytes = from..probe.packets.size;
    (bytes != chunk.bytes).then(|| Chunk {
        bytes,
        ..chunk.clone()
    })
}

/// The indices in `times` of the pictures that last more than `longest` ticks.
fn stills(probe: &ProbeResult, longest: i64) -> Vec<usize> {
    let times = &probe.index.times;
    let end = |picture: usize| *times.get(picture + 1).unwrap_or(&probe.video.end_time);
    (0..times.len())
        .filter(|&picture| end(picture).saturating_sub(times[picture]) > longest)
        .collect()
}

/// The index in `times` at which the next chunk starts, or `None` if the rest fits in one chunk.
fn next_cut(times: &[i64], end_time: i64, length: i64, keyframes: &[Keyframe]) -> Option<usize> {
    let (start, length) = (i128::from(*times.first()?), i128::from(length));
    // Dividing the rest evenly avoids a last chunk of only a few frames.
    let left = i128::from(end_time) - start;
    let count = (left + length / 2) / length;
    if count < 2 {
        return None;
    }
    let ideal = start + left / count;
    let reach = length / KEYFRAME_SNAP_DIVISOR;
    let near = keyframes.partition_point(|key| i128::from(key.time) < ideal - reach);
    let on_keyframe = keyframes[near..]
        .iter()
        .take_while(|key| i128::from(key.time) <= ideal + reach)
        .filter_map(|key| times.binary_search(&key.time).ok())
        .filter(|&cut| cut > 0)
        .min_by_key(|&cut| (i128::from(times[cut]) - ideal).abs());
    let cut = on_keyframe.unwrap_or_else(|| {
        times
            .partition_point(|&time| i128::from(time) < ideal)
            .max(1)
    });
    (cut < times.len()).then_some(cut)
}

/// The keyframes, ascending in both time and offset. One that steps back in time is left out.
fn keyframes(index: &PacketIndex) -> Vec<Keyframe> {
    let mut keyframes: Vec<Keyframe> = Vec::new();
    for run in &index.runs {
        if let Some(time) = run.keyframe
            && keyframes.last().is_none_or(|last| last.time < time)
        {
            keyframes.push(Keyframe {
                time,
                offset: run.offset,
            });
        }
    }
    keyframes
}

/// For each run, the earliest time in it or in any later run. All frames before that time are in
/// earlier runs.
fn earliest_from_run(index: &PacketIndex) -> Vec<i64> {
    let mut earliest_from_run: Vec<i64> = index.runs.iter().map(|run| run.earliest).collect();
    for i in (1..earliest_from_run.len()).rev() {
        earliest_from_run[i - 1] = earliest_from_run[i - 1].min(earliest_from_run[i]);
    }
    earliest_from_run
}

#[cfg(test)]
pub mod tests {
    use protocol::task::{ObjectRef, Rational, Run, VideoInfo};

    use super::*;

    /// A source at 25 ticks a second whose packets, in decoding order, are one byte and one run each.
    pub fn source(packets: impl IntoIterator<Item = (i64, bool)>) -> ProbeResult {
        let runs: Vec<Run> = (0..)
            .zip(packets)
            .map(|(offset, (time, key))| Run {
                offset,
                keyframe: key.then_some(time),
                earliest: time,
            })
            .collect();
        let mut times: Vec<i64> = runs.iter().map(|run| run.earliest).collect();
        times.sort_unstable();
        ProbeResult {
            video: VideoInfo {
                stream: None,
                time_base: Rational { num: 1, den: 25 },
                width: 64,
                height: 64,
                smaller: Vec::new(),
                codecs: Vec::new(),
                end_time: times.last().map_or(0, |last| last + 1),
                details: serde_json::Value::Null,
            },
            packets: ObjectRef {
                key: "packets".into(),
                size: runs.len() as u64,
                checksum: None,
            },
            index: PacketIndex {
                runs,
                times,
                overlap: 2,
                lead: 0,
            },
            audio: Vec::new(),
            tracks: Vec::new(),
            warnings: Vec::new(),
        }
    }

    pub fn regular(frames: i64, gop: i64) -> ProbeResult {
        source((0..frames).map(|time| (time, time % gop == 0)))
    }

    fn sizes(probe: &ProbeResult, chunk_seconds: f64) -> Vec<usize> {
        plan(probe, chunk_seconds, &[])
            .iter()
            .map(|planned| planned.pictures.len())
            .collect()
    }

    #[test]
    fn source_with_one_keyframe_is_still_split() {
        let chunks = plan(&regular(100, 1000), 1.0, &[]);
        assert_eq!(
            chunks
                .iter()
                .map(|planned| planned.pictures.len())
                .collect::<Vec<_>>(),
            [25; 4]
        );
        assert_eq!(
            chunks[1].chunk,
            Chunk {
                bytes: 0..53,
                start: Some(25),
                end: Some(50),
                overlap: 2
            }
        );
    }

    #[test]
    fn cut_moves_to_a_near_keyframe_but_not_to_a_far_one() {
        assert_eq!(sizes(&regular(50, 30), 1.0), [30, 20]);
        assert_eq!(sizes(&regular(50, 40), 1.0), [25, 25]);
    }

    #[test]
    fn chunk_that_needs_the_picture_before_it_decodes_from_the_keyframe_before_that() {
        let mut probe = regular(50, 5);
        assert_eq!(plan(&probe, 1.0, &[])[1].chunk.bytes.start, 25);
        probe.index.lead = 1;
        assert_eq!(plan(&probe, 1.0, &[])[1].chunk.bytes.start, 20);
    }

    #[test]
    fn chunks_start_at_scenes_that_last_a_second() {
        let chunks = plan(&regular(700, 1000), 10.0, &[10, 100, 110, 160, 690]);
        let starts: Vec<_> = chunks
            .iter()
            .map(|planned| planned.pictures.start)
            .collect();
        assert_eq!(starts, [0, 100, 160, 430]);
    }

    #[test]
    fn no_chunk_is_a_stub() {
        assert_eq!(sizes(&regular(51, 1000), 1.0), [25, 26]);
        assert_eq!(sizes(&regular(30, 1000), 1.0), [30]);
    }

    #[test]
    fn still_starts_a_chunk_and_makes_no_empty_one() {
        let probe = source([0, 1, 500, 501, 2000].map(|time| (time, time == 0)));
        assert_eq!(sizes(&probe, 1.0), [1, 2, 2]);
        let times = (0..30).chain(1000..1500);
        let probe = source(times.map(|time| (time, time == 0)));
        assert_eq!(sizes(&probe, 10.0), [29, 251, 250]);
    }

    #[test]
    fn extreme_times_do_not_overflow() {
        let probe = source([(i64::MIN, true), (0, true), (i64::MAX - 1, true)]);
        assert_eq!(sizes(&probe, 1.0), [1, 2]);
    }

    #[test]
    fn every_picture_is_in_one_chunk_whose_runs_can_decode_it_and_its_overlap() {
        for (frames, gop, reorder) in [
            (1, 1, 1),
            (7, 1, 1),
            (120, 12, 3),
            (240, 48, 4),
            (200, 400, 8),
        ] {
            // Open GOPs: each group's last frame is coded first, and it may be the keyframe.
            let order = (0..frames).step_by(reorder).flat_map(|first| {
                let last = (first + reorder as i64 - 1).min(frames - 1);
                [(last, first % gop == 0)]
                    .into_iter()
                    .chain((first..last).map(|time| (time, false)))
            });
            let probe = source(order);
            for seconds in [0.1, 0.5, 1.0, 3.3, 100.0] {
                let mut next = 0;
                for PlannedChunk { chunk, pictures } in plan(&probe, seconds, &[]) {
                    let end = chunk.end.unwrap_or(frames);
                    assert_eq!(chunk.start.unwrap_or(0), next);
                    assert!(next < end && pictures == (next as usize..end as usize));
                    let runs =
                        &probe.index.runs[chunk.bytes.start as usize..chunk.bytes.end as usize];
                    assert!(
                        chunk.bytes.start == 0 || runs[0].keyframe.is_some_and(|key| key <= next)
                    );
                    for time in next..(end + 2).min(frames) {
                        assert!(
                            runs.iter().any(|run| run.earliest == time),
                            "{time} is not in {chunk:?}"
                        );
                    }
                    next = end;
                }
                assert_eq!(next, frames);
            }
        }
    }

    #[test]
    fn widening_doubles_the_lead_and_ends_at_the_first_packet() {
        let probe = regular(250, 25);
        let chunk = plan(&probe, 1.0, &[]).remove(8).chunk;
        let starts: Vec<u64> = std::iter::successors(Some(chunk), |chunk| widen(&probe, chunk))
            .map(|chunk| chunk.bytes.start)
            .collect();
        assert_eq!(starts, [200, 175, 125, 25, 0]);
    }
}
