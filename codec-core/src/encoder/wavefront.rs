//! Lets several threads decide the rows of one picture, each two CTUs behind the row above.
//!
//! Only the decisions are staggered: the stream is one plain slice, without H.265's wavefront
//! tool and its cost in bits. A row estimates its rates from the contexts of the row above after
//! two CTUs, whichever thread decided that, so the bytes do not depend on the threads.
//!
//! Threads share no memory that changes. Each has a frame and maps of its own, and gets the lower
//! edge of the row above through a channel. The picture's owner also gets whole rows, to write them.

use std::{
    collections::VecDeque,
    iter, mem,
    sync::{
        Mutex, MutexGuard, PoisonError,
        mpsc::{self, Receiver, Sender},
    },
};

use super::{
    rows::{Row, RowDecider, RowWriter},
    search::Search,
};
use crate::{
    Sample,
    picture::{Frame, Rect, Size},
    syntax::{CTB, contexts::Contexts, unit::CodingUnit},
};

/// If not, it has panicked, and the stream is lost.
const DELIVERED: &str = "a thread finishes the row that it took";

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
    fn enter(&self, units: &[CodingUnit], search: &mut Search<'_, S>) {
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
    /// Of the CTU that was just decided, which is not in the last row.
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

/// A row, with its samples unless the owner decided it and so has them.
type Outcome<S> = (Row, Option<Patch<S>>);

/// A row that waits for a thread.
struct Assignment<S> {
    y: usize,
    above: Option<Receiver<LowerEdge<S>>>,
    below: Option<Sender<LowerEdge<S>>>,
    owner: Sender<Outcome<S>>,
}

impl<S: Sample> Assignment<S> {
    fn decide(self, decider: &mut RowDecider<'_, S>, is_owner: bool) {
        let (coded, y) = (decider.search.frame.size(), self.y);
        let columns = coded.in_blocks(CTB).w;
        let mut entered = 0;
        for x in 0..columns {
            // A CTU looks as far as the one above and to the right.
            while let Some(above) = self.above.as_ref().filter(|_| entered < columns.min(x + 2)) {
                let edge = above.recv().expect(DELIVERED);
                edge.line.enter(&edge.units, &mut decider.search);
                if x == 0 {
                    decider.restart(edge.contexts);
                }
                entered += 1;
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

/// The rows of a picture that no thread has taken yet.
pub struct Wavefront<S>(Mutex<VecDeque<Assignment<S>>>);

/// The owner's end of a [`Wavefront`].
pub struct Outcomes<S>(Vec<Receiver<Outcome<S>>>);

impl<S: Sample> Wavefront<S> {
    pub fn new(ctus: Size) -> (Self, Outcomes<S>) {
        let mut next_above = None;
        let assign = |y| {
            let (below, receiver) = (y + 1 < ctus.h).then(mpsc::channel).unzip();
            let above = mem::replace(&mut next_above, receiver);
            let (owner, outcome) = mpsc::channel();
            let assignment = Assignment {
                y,
                above,
                below,
                owner,
            };
            (assignment, outcome)
        };
        let (assignments, outcomes) = (0..ctus.h).map(assign).unzip();
        (Self(Mutex::new(assignments)), Outcomes(outcomes))
    }

    fn rows(&self) -> MutexGuard<'_, VecDeque<Assignment<S>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self) -> Option<Assignment<S>> {
        self.rows().pop_front()
    }

    pub fn has_rows(&self) -> bool {
        !self.rows().is_empty()
    }

    /// Decides rows for the owner until all are taken.
    pub fn help(&self, decider: &mut RowDecider<'_, S>) {
        iter::from_fn(|| self.take()).for_each(|row| row.decide(decider, false));
    }

    /// Writes every row, and decides further ones whenever the next is not ready.
    pub fn run(
        &self,
        outcomes: Outcomes<S>,
        decider: &mut RowDecider<'_, S>,
        writer: &mut RowWriter<S>,
    ) {
        for outcome in outcomes.0 {
            let (row, samples) = loop {
                if let Ok(ready) = outcome.try_recv() {
                    break ready;
                }
                match self.take() {
                    Some(row) => row.decide(decider, true),
                    None => break outcome.recv().expect(DELIVERED),
                }
            };
            if let Some(samples) = samples {
                samples.enter(&row.units, &mut decider.search);
            }
            writer.push(&mut decider.search, row);
        }
    }
}
