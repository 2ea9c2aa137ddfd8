//! Lets several threads decide the rows of one picture, each two CTUs behind the row above.
//!
//! Only the decisions are staggered: the stream is one plain slice, without H.265's wavefront
//! tool and its cost in bits. A row estimates its rates from the contexts of the row above after
//! two CTUs, whichever thread decided that, so the bytes do not depend on the threads.
//!
//! Threads share no memory that changes. Each has a frame and maps of its own, and gets the lower
//! edge of the row above through a channel. The picture's *owner*, the thread that runs its job,
//! also gets whole rows, to write them.

use std::{
    collections::VecDeque,
    iter, mem,
    sync::{
        Mutex, MutexGuard, PoisonError,
        mpsc::{self, Receiver, Sender},
    },
};

use super::rows::{Row, RowDecider, RowWriter};
use crate::{
    Sample,
    encoder::search::Search,
    picture::{Frame, Rect, Size},
    syntax::{CTB, contexts::Contexts, unit::CodingUnit},
};

/// A channel closes early only if the thread of that row has panicked, and then the stream is lost.
const ROW_ARRIVES: &str = "a thread finishes the row that it took";

/// A copy of some of a frame's samples.
struct Patch<S> {
    /// For each plane.
    areas: [Rect; 3],
    samples: Vec<S>,
}

impl<S: Sample> Patch<S> {
    fn of(frame: &Frame<S>, areas: [Rect; 3]) -> Self {
        let mut samples = Vec::with_capacity(areas.iter().map(|area| area.size().area()).sum());
        for (plane, area) in frame.planes.iter().zip(areas) {
            for row in plane.view(area.x, area.y).rows(area.size()) {
                samples.extend_from_slice(row);
            }
        }
        Self { areas, samples }
    }

    /// Gives `search` these samples, and the modes and motion of `units`.
    fn copy_into(&self, units: &[CodingUnit], search: &mut Search<'_, S>) {
        let mut rest = &self.samples[..];
        for (plane, area) in search.frame.planes.iter_mut().zip(self.areas) {
            let mut target = plane.view_mut(area.x, area.y);
            for (y, row) in rest.chunks(area.w).take(area.h).enumerate() {
                target.row(y, area.w).copy_from_slice(row);
            }
            rest = &rest[area.size().area()..];
        }
        for unit in units {
            search.motion.record(unit);
            search.modes.record(unit);
        }
    }
}

/// All that the row below needs to know of a CTU.
struct LowerEdge<S> {
    line: Patch<S>,
    units: Vec<CodingUnit>,
    contexts: Contexts,
}

impl<S: Sample> LowerEdge<S> {
    /// The edge of the CTU that was just decided, which must not be in the last row.
    fn of(decider: &RowDecider<'_, S>, (x, y): (usize, usize)) -> Self {
        let search = &decider.search;
        let ctu = Rect::new(x * CTB, y * CTB, CTB, CTB).clipped(search.frame.size());
        let last_line = |plane: usize| {
            let Rect { x, y, w, h } = ctu.of_plane(plane);
            Rect::new(x, y + h - 1, w, 1)
        };
        let touches = |unit: &&CodingUnit| unit.node.y + unit.node.side() == ctu.y + CTB;
        Self {
            line: Patch::of(search.frame, [0, 1, 2].map(last_line)),
            units: search.units.iter().filter(touches).copied().collect(),
            contexts: decider.contexts().clone(),
        }
    }
}

/// A decided row. Its samples come with it, unless the owner decided it and so has them.
type RowResult<S> = (Row, Option<Patch<S>>);

/// A row that waits for a thread.
struct PendingRow<S> {
    y: usize,
    above: Option<Receiver<LowerEdge<S>>>,
    below: Option<Sender<LowerEdge<S>>>,
    owner: Sender<RowResult<S>>,
}

impl<S: Sample> PendingRow<S> {
    fn decide(self, decider: &mut RowDecider<'_, S>, is_owner: bool) {
        let (coded, y) = (decider.search.frame.size(), self.y);
        let columns = coded.in_blocks(CTB).w;
        let mut received = 0;
        for x in 0..columns {
            // A CTU depends on the row above as far as the CTU above and to the right.
            while let Some(above) = self
                .above
                .as_ref()
                .filter(|_| received < columns.min(x + 2))
            {
                let edge = above.recv().expect(ROW_ARRIVES);
                edge.line.copy_into(&edge.units, &mut decider.search);
                if x == 0 {
                    decider.restart(edge.contexts);
                }
                received += 1;
            }
            decider.decide((x, y));
            if let Some(below) = &self.below {
                // A receiver is gone only after a panic, which is reported where it happened.
                let _ = below.send(LowerEdge::of(decider, (x, y)));
            }
        }
        let strip = Rect::new(0, y * CTB, coded.w, CTB).clipped(coded);
        let areas = [0, 1, 2].map(|plane| strip.of_plane(plane));
        let samples = (!is_owner).then(|| Patch::of(decider.search.frame, areas));
        let _ = self.owner.send((decider.take_row(), samples));
    }
}

/// The rows of a picture that no thread has claimed yet.
pub struct Wavefront<S>(Mutex<VecDeque<PendingRow<S>>>);

/// The owner's end of a [`Wavefront`].
pub struct RowResults<S>(Vec<Receiver<RowResult<S>>>);

impl<S: Sample> Wavefront<S> {
    pub fn new(ctus: Size) -> (Self, RowResults<S>) {
        let mut next_above = None;
        let pending = |y| {
            let (below, receiver) = (y + 1 < ctus.h).then(mpsc::channel).unzip();
            let above = mem::replace(&mut next_above, receiver);
            let (owner, result) = mpsc::channel();
            let row = PendingRow {
                y,
                above,
                below,
                owner,
            };
            (row, result)
        };
        let (rows, results) = (0..ctus.h).map(pending).unzip();
        (Self(Mutex::new(rows)), RowResults(results))
    }

    fn rows(&self) -> MutexGuard<'_, VecDeque<PendingRow<S>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn claim(&self) -> Option<PendingRow<S>> {
        self.rows().pop_front()
    }

    pub fn has_unclaimed_rows(&self) -> bool {
        !self.rows().is_empty()
    }

    /// For a thread other than the owner: decides rows until all are claimed.
    pub fn decide_rows(&self, decider: &mut RowDecider<'_, S>) {
        iter::from_fn(|| self.claim()).for_each(|row| row.decide(decider, false));
    }

    /// For the owner: writes every row, and decides further ones whenever the next is not ready.
    pub fn run(
        &self,
        results: RowResults<S>,
        decider: &mut RowDecider<'_, S>,
        writer: &mut RowWriter<S>,
    ) {
        for result in results.0 {
            let (row, samples) = loop {
                if let Ok(ready) = result.try_recv() {
                    break ready;
                }
                match self.claim() {
                    Some(row) => row.decide(decider, true),
                    None => break result.recv().expect(ROW_ARRIVES),
                }
            };
            if let Some(samples) = samples {
                samples.copy_into(&row.units, &mut decider.search);
            }
            writer.push(&mut decider.search, row);
        }
    }
}
