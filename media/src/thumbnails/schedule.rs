//! Which part of a video each tile stands for. It depends on the video's length alone.

use std::ops::Range;

/// The intervals between tiles, in milliseconds, from which the shortest is taken that gives at most
/// [`USUAL_TILES`]: about as many as a seek bar has places to point at.
const INTERVALS: [u64; 3] = [1000, 2000, 5000];
const USUAL_TILES: u64 = 128;
/// A longer video gets a multiple of this interval, and at most [`MAX_TILES`].
const LONG_INTERVAL: u64 = 10_000;
const MAX_TILES: u64 = 1024;

pub(super) struct Schedule {
    /// In milliseconds.
    duration: u64,
    interval: u64,
}

impl Schedule {
    pub(super) fn new(seconds: f64) -> Self {
        let duration = ((seconds * 1e3).round() as u64).max(1);
        let short = (INTERVALS.into_iter()).find(|interval| duration <= interval * USUAL_TILES);
        let long = duration.div_ceil(MAX_TILES).next_multiple_of(LONG_INTERVAL);
        Self {
            duration,
            interval: short.unwrap_or(long),
        }
    }

    /// The number of tiles. A rest of under half an interval goes to the last one.
    pub(super) fn tiles(&self) -> usize {
        (self.duration.saturating_add(self.interval / 2) / self.interval).max(1) as usize
    }

    /// When a tile is shown, in milliseconds.
    pub(super) fn cue(&self, tile: usize) -> Range<u64> {
        let start = tile as u64 * self.interval;
        match tile + 1 == self.tiles() {
            true => start..self.duration,
            false => start..start + self.interval,
        }
    }

    /// The moment that each tile shows, in seconds: the middle of its cue.
    pub(super) fn moments(&self) -> Vec<f64> {
        let middle = |cue: Range<u64>| cue.start.midpoint(cue.end) as f64 / 1e3;
        (0..self.tiles()).map(|at| middle(self.cue(at))).collect()
    }
}
