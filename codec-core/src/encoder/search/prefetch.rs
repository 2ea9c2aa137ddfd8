//! Prefetches the samples of the next CTU into the cache while this one is decided.
//!
//! The rows of a block lie a page or more apart, which the hardware prefetcher does not follow.
//! Without this, most CTUs of a large picture would take as long to load as to decide.

use super::state::Search;
use crate::{
    Sample,
    motion::Mv,
    picture::{Frame, Rect},
    syntax::CTB,
};

const CACHE_LINE: usize = 64;
/// How far beyond a block its references are read: the filter's taps, and a few steps of search.
const REACH: usize = 6;

impl<S: Sample> Search<'_, S> {
    pub(super) fn prefetch(&self, (x, y): (usize, usize)) {
        let (x, y, inputs) = (x * CTB, y * CTB, self.inputs);
        if x >= self.frame.size().w {
            return;
        }
        let own = Rect::new(x, y, CTB, CTB);
        self.prefetch_area(inputs.source, own, Mv::ZERO);
        self.prefetch_area(self.frame, own, Mv::ZERO);
        // What lies further left has been read for the CTU before.
        let around = Rect::new(x + REACH, y.saturating_sub(REACH), CTB, CTB + 2 * REACH);
        for (frames, pocs) in inputs.references.lists.iter().zip(&inputs.slice.lists) {
            if let Some((frame, poc)) = frames.first().zip(pocs.first()) {
                let mv = inputs.analysis.vector(x, y, inputs.slice.poc.0 - poc.0);
                self.prefetch_area(frame, around, mv);
            }
        }
    }

    /// Fetches the cache lines that start within a luma area and its chroma, moved by `mv`.
    fn prefetch_area(&self, frame: &Frame<S>, area: Rect, mv: Mv) {
        let moved = |at: usize, part: i16| at.saturating_add_signed(isize::from(part) >> 2);
        let area = Rect::new(moved(area.x, mv.x), moved(area.y, mv.y), area.w, area.h);
        let line = CACHE_LINE / size_of::<S>();
        for (index, plane) in frame.planes.iter().enumerate() {
            let (Rect { x, y, w, h }, size) = (area.of_plane(index), plane.size());
            if y < size.h {
                for x in (x.next_multiple_of(line)..size.w.min(x + w)).step_by(line) {
                    self.dsp.prefetch(plane.view(x, y), h.min(size.h - y));
                }
            }
        }
    }
}
