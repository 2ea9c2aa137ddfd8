//! The chunk planner: pure functions from a packet index to "these runs, from time a up to b".

use std::ops::Range;

use protocol::task::{Chunk, PacketIndex, ProbeResult};

/// A cut moves by up to one part in this many of a chunk's length to fall on a source keyframe,
/// where no picture has to be decoded only to be thrown away.
const KEYFRAME_REACH: i128 = 4;

/// A scene gets chunks of its own if it lasts this long. A shorter one would be a segment of few
/// pictures and a very high rate.
const MIN_SCENE_SECONDS: f64 = 1.0;

/// A chunk, and which of the index's pictures are expected in it.
#[derive(Debug, PartialEq)]
pub struct Planned {
    pub chunk: Chunk,
    pub pictures: Range<usize>,
}

/// A place where decoding can start.
#[derive(Clone, Copy)]
struct Keyframe {
    time: i64,
    offset: u64,
}

/// Splits the video into chunks of about `chunk_seconds`. Every time falls in exactly one.
/// Where it is known at which times `scenes` start, in rising order, chunks start there too.
pub fn plan(probe: &ProbeResult, chunk_seconds: f64, scenes: &[i64]) -> Vec<Planned> {
    let index = &probe.index;
    let times = &index.times;
    let ticks = |seconds: f64| (seconds / probe.video.seconds(1)).round() as i64;
    let (length, shortest) = (
        ticks(chunk_seconds),
        ticks(MIN_SCENE_SECONDS.min(chunk_seconds)).max(1),
    );
    let keyframes = keyframes(index);
    let horizons = horizons(index);
    // One picture is the least that proves anything about a seam.
    let overlap = index.overlap.max(1);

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
        let (until, end_time) =
            scene.map_or((times.len(), probe.video.end_time), |cut| (cut, times[cut]));
        let cut = next_cut(&times[first..until], end_time, length.max(1), &keyframes);
        let cut = cut.map(|cut| first + cut).or(scene);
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
                    .get(horizons.partition_point(|&time| time <= last))
            })
            .map_or(probe.packets.size, |run| run.offset);
        chunks.push(Planned {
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

/// The same pictures with more packets around them, for a chunk whose seam did not hold.
/// `None` if it has all packets already.
///
/// The number of keyframes before the chunk's start doubles each time, so the whole of a repair
/// costs a small multiple of the decoding that turns out to be needed. The end is simply opened,
/// since a worker stops reading when it has its pictures.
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

/// Which of `times` starts the next chunk, if what is left is more than one chunk.
fn next_cut(times: &[i64], end_time: i64, length: i64, keyframes: &[Keyframe]) -> Option<usize> {
    let (start, length) = (i128::from(*times.first()?), i128::from(length));
    // Sharing out what is left evenly avoids a last chunk of a few pictures.
    let left = i128::from(end_time) - start;
    let count = (left + length / 2) / length;
    if count < 2 {
        return None;
    }
    let ideal = start + left / count;
    let reach = length / KEYFRAME_REACH;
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

/// For each run, the earliest time in it or in any later run: all pictures before that time are
/// in earlier runs.
fn horizons(index: &PacketIndex) -> Vec<i64> {
    let mut horizons: Vec<i64> = index.runs.iter().map(|run| run.earliest).collect();
    for i in (1..horizons.len()).rev() {
        horizons[i - 1] = horizons[i - 1].min(horizons[i]);
    }
    horizons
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
    fn gap_in_time_makes_no_empty_chunk() {
        let probe = source([0, 1, 500, 501, 2000].map(|time| (time, time == 0)));
        assert_eq!(sizes(&probe, 1.0), [2, 2, 1]);
    }

    #[test]
    fn extreme_times_do_not_overflow() {
        let probe = source([(i64::MIN, true), (0, true), (i64::MAX - 1, true)]);
        assert_eq!(sizes(&probe, 1.0), [1, 1, 1]);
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
            // Open GOPs: each group's last picture is coded first, and it may be the keyframe.
            let order = (0..frames).step_by(reorder).flat_map(|first| {
                let last = (first + reorder as i64 - 1).min(frames - 1);
                [(last, first % gop == 0)]
                    .into_iter()
                    .chain((first..last).map(|time| (time, false)))
            });
            let probe = source(order);
            for seconds in [0.1, 0.5, 1.0, 3.3, 100.0] {
                let mut next = 0;
                for Planned { chunk, pictures } in plan(&probe, seconds, &[]) {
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
