//! Gives every picture of a source a presentation time of its own.
//!
//! Chunks are ranges of time, so times must be distinct and must rise in display order. Most
//! containers provide that. Raw streams have no times, AVI has only decoding times, and some
//! files have repeated or misplaced ones. For those the display order is found first: from slice
//! headers where that is possible, and else by decoding.

use std::{cell::Cell, fs::File, path::Path};

use super::index::IndexEntry;
use crate::{
    Error, Ratio, Result,
    packets::{Packet, Reader, Track},
    video::Decoder,
};

/// A picture in display order.
#[derive(Clone, Copy, Debug, PartialEq)]
struct DisplayedPicture {
    /// The packet that holds it.
    packet: usize,
    /// The packet after which a decoder outputs this picture. That packet's decoding time is this
    /// picture's presentation time.
    released_by: usize,
}

/// Sets `pts` to the final time of each packet's picture, or to `None` if it shows none.
///
/// `stored` is the packet file. It is read only if the display order must be found by decoding.
pub(crate) fn assign_times(
    entries: &mut [IndexEntry],
    track: &Track,
    frame_duration: i64,
    stored: &Path,
    keep_alive: &dyn Fn(),
) -> Result<()> {
    refuse_clock_reset(entries, track.time_base)?;
    if times_are_usable(entries, track) {
        entries
            .iter_mut()
            .for_each(|entry| entry.pts = entry.pts.filter(|_| !entry.hidden));
        return Ok(());
    }
    let order = if matches!(track.codec.name.as_str(), "h264" | "hevc") {
        order_from_counts(entries, track.codec.reorder_depth as usize)
    } else if track.codec.reorder_depth == 0 && track.codec.name != "mpeg4" {
        Some(
            (0..entries.len())
                .map(|packet| DisplayedPicture {
                    packet,
                    released_by: packet,
                })
                .collect(),
        )
    } else {
        None
    };
    let mut order = match order {
        Some(order) => order,
        None => order_from_decoding(
            track,
            Reader::new(File::open(stored)?).inspect(|_| keep_alive()),
        )?,
    };
    order.retain(|shown| !entries[shown.packet].hidden);
    // Pictures with equal times are moved 1 ms apart, which is the resolution of Matroska.
    let nudge = Ratio::MILLISECOND.rescale(1, track.time_base).max(1);
    retime(entries, &order, frame_duration, nudge);
    Ok(())
}

/// Fails if the source's clock was set back, since sorting by time would then shuffle the pictures.
/// A keyframe is shown after all earlier packets, so one with an earlier time marks such a reset.
fn refuse_clock_reset(entries: &[IndexEntry], time_base: Ratio) -> Result<()> {
    let mut latest = i64::MIN;
    for entry in entries.iter().filter(|entry| !entry.hidden) {
        let Some(time) = entry.pts else { continue };
        if entry.key && time < latest {
            let [from, to] = [latest, time].map(|time| time_base.seconds(time));
            return Err(Error::Unsupported(format!(
                "the source's clock jumps back from {from:.3} s to {to:.3} s, as where recordings are joined end to end"
            )));
        }
        latest = latest.max(time);
    }
    Ok(())
}

fn times_are_usable(entries: &[IndexEntry], track: &Track) -> bool {
    let shown = entries.iter().filter(|entry| !entry.hidden);
    let Some(mut times) = shown.map(|entry| entry.pts).collect::<Option<Vec<_>>>() else {
        return false;
    };
    // A muxer that ignores reordering gives the packets ascending times in decoding order.
    let may_be_misplaced = matches!(track.codec.name.as_str(), "h264" | "hevc" | "mpeg4");
    if may_be_misplaced && track.codec.reorder_depth > 0 && times.is_sorted() {
        return false;
    }
    times.sort_unstable();
    times.is_sorted_by(|earlier, later| earlier < later)
}

/// The display order by picture order count (POC). `None` if a count is missing or repeated.
fn order_from_counts(entries: &[IndexEntry], delay: usize) -> Option<Vec<DisplayedPicture>> {
    // The POC may restart at a keyframe, so pictures are sorted by keyframe first.
    let mut keyframes = 0_u32;
    let mut keys = Vec::with_capacity(entries.len());
    for (packet, entry) in entries.iter().enumerate() {
        keyframes += u32::from(entry.key);
        keys.push(((keyframes, entry.order_count?), packet));
    }
    keys.sort_unstable();
    let is_settled = keys.is_sorted_by(|earlier, later| earlier.0 < later.0);
    let shown = |(rank, (_, packet))| DisplayedPicture {
        packet,
        released_by: rank + delay,
    };
    is_settled.then(|| keys.into_iter().enumerate().map(shown).collect())
}

/// Finds the display order by decoding, with each packet's number in place of its time.
fn order_from_decoding(
    track: &Track,
    packets: impl Iterator<Item = Result<Packet>>,
) -> Result<Vec<DisplayedPicture>> {
    let latest = Cell::new(0);
    let numbered = packets.enumerate().map(|(number, packet)| {
        latest.set(number);
        Ok(Packet {
            pts: Some(number as i64),
            dts: None,
            ..packet?
        })
    });
    let mut decoder = Decoder::new(track, numbered)?;
    let mut order = Vec::new();
    while let Some(frame) = decoder.next_frame()? {
        let packet = usize::try_from(frame.time)
            .ok()
            .filter(|&packet| packet <= latest.get());
        order.extend(packet.map(|packet| DisplayedPicture {
            packet,
            released_by: latest.get(),
        }));
    }
    Ok(order)
}

/// Gives the pictures rising times, as close to the container's as can be.
fn retime(entries: &mut [IndexEntry], order: &[DisplayedPicture], frame_duration: i64, nudge: i64) {
    // If every picture has a time, the set of times is right, though they may be on the wrong
    // packets.
    let mut container_times: Option<Vec<_>> = order
        .iter()
        .map(|shown| entries[shown.packet].pts)
        .collect();
    container_times
        .iter_mut()
        .for_each(|times| times.sort_unstable());

    let mut times = Vec::with_capacity(order.len());
    let mut previous: Option<(i64, i64)> = None;
    for (rank, shown) in order.iter().enumerate() {
        let entry = entries[shown.packet];
        let time = match (&container_times, previous) {
            (Some(container_times), None) => container_times[rank],
            (Some(container_times), Some((last, _))) if container_times[rank] > last => {
                container_times[rank]
            }
            (Some(_), Some((last, _))) => last.saturating_add(nudge),
            (None, _) => [
                entry.pts,
                entries.get(shown.released_by).and_then(|by| by.dts),
            ]
            .into_iter()
            .flatten()
            .find(|&time| previous.is_none_or(|(last, _)| time > last))
            .unwrap_or(previous.map_or(0, |(last, duration)| last.saturating_add(duration))),
        };
        let duration = if entry.duration > 0 {
            entry.duration.into()
        } else {
            frame_duration
        };
        previous = Some((time, duration));
        times.push(time);
    }
    entries.iter_mut().for_each(|entry| entry.pts = None);
    for (shown, time) in order.iter().zip(times) {
        entries[shown.packet].pts = Some(time);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The times of packets with the given (pts, dts), shown in `order` one packet late.
    fn retimed(timestamps: &[(Option<i64>, Option<i64>)], order: &[usize]) -> Vec<Option<i64>> {
        let entry = |&(pts, dts)| IndexEntry {
            pts,
            dts,
            ..IndexEntry::default()
        };
        let mut entries: Vec<_> = timestamps.iter().map(entry).collect();
        let shown = |(rank, &packet)| DisplayedPicture {
            packet,
            released_by: rank + 1,
        };
        let order: Vec<_> = order.iter().enumerate().map(shown).collect();
        retime(&mut entries, &order, 10, 1);
        entries.iter().map(|entry| entry.pts).collect()
    }

    #[test]
    fn untimed_pictures_are_spaced_evenly_in_display_order() {
        let times = retimed(&[(None, None); 4], &[0, 3, 1]);
        assert_eq!(times, [Some(0), Some(20), None, Some(10)]);
    }

    #[test]
    fn decoding_times_keep_their_gaps() {
        let timestamps = [0, 10, 20, 70].map(|dts| (None, Some(dts)));
        assert_eq!(
            retimed(&timestamps, &[0, 2, 1, 3]),
            [10, 70, 20, 80].map(Some)
        );
    }

    #[test]
    fn misplaced_times_are_moved_and_repeated_ones_parted() {
        let timestamps = [0, 40, 40, 90].map(|pts| (Some(pts), None));
        assert_eq!(
            retimed(&timestamps, &[0, 2, 3, 1]),
            [0, 90, 40, 41].map(Some)
        );
    }
}
