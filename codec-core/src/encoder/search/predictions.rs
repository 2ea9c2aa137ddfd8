//! Remembers, within a CTU, what each motion predicts and how well.
//!
//! Units of all sizes keep asking about the same few motions. Scores are kept for each 8x8 cell, so
//! that any block's score is a sum, and the samples of the latest motions are kept as well.

use super::Task;
use crate::{
    Sample,
    motion::Motion,
    picture::{Rect, Square, View, ViewMut},
    syntax::{CELL, CTB},
};

/// How many motions keep their samples.
const KEPT: usize = 16;

/// The three planes of one CTU, addressed by positions in the picture.
#[repr(align(64))]
pub struct CtuSamples<S> {
    /// Luma, and below it Cb and Cr side by side.
    samples: [S; CTB * CTB * 3 / 2],
}

impl<S: Sample> Default for CtuSamples<S> {
    fn default() -> Self {
        Self {
            samples: [S::default(); CTB * CTB * 3 / 2],
        }
    }
}

impl<S: Sample> CtuSamples<S> {
    #[inline(always)]
    fn offset(plane: usize, x: usize, y: usize) -> usize {
        match plane {
            0 => y % CTB * CTB + x % CTB,
            _ => (CTB + y % (CTB / 2)) * CTB + (plane - 1) * (CTB / 2) + x % (CTB / 2),
        }
    }

    #[inline(always)]
    pub fn view(&self, plane: usize, x: usize, y: usize) -> View<'_, S> {
        View::new(&self.samples[Self::offset(plane, x, y)..], CTB)
    }

    #[inline(always)]
    pub fn view_mut(&mut self, plane: usize, x: usize, y: usize) -> ViewMut<'_, S> {
        ViewMut::new(&mut self.samples[Self::offset(plane, x, y)..], CTB)
    }
}

/// A set of the cells of a CTU: bit `y * 8 + x`.
#[derive(Clone, Copy, Default)]
struct Cells(u64);

impl Cells {
    #[inline(always)]
    fn first(area: Rect) -> usize {
        area.y % CTB / CELL * 8 + area.x % CTB / CELL
    }

    #[inline(always)]
    fn of(area: Rect) -> Self {
        let column = 0x0101_0101_0101_0101_u64 >> (64 - area.h);
        Self((column * ((1 << (area.w / CELL)) - 1)) << Self::first(area))
    }

    /// Adds `other`, and returns whether any of it was new.
    #[inline(always)]
    fn extend(&mut self, other: Self) -> bool {
        let missing = other.0 & !self.0;
        self.0 |= other.0;
        missing != 0
    }
}

#[derive(Clone, Copy, Default)]
struct Known {
    motion: Motion,
    luma: Cells,
    chroma: Cells,
}

pub struct Predictions<'a, S> {
    task: Task<'a, S>,
    /// A hash table by [`Motion::digest`], where a collision replaces the older motion.
    scored_motions: Box<[Motion; 256]>,
    scored_cells: Box<[Cells; 256]>,
    scores: Vec<[u32; 64]>,
    /// The least score of each cell under any motion.
    least: [u32; 64],
    known: [Known; KEPT],
    samples: Vec<CtuSamples<S>>,
    /// The place in `known` that is replaced next.
    oldest: usize,
    /// For predictions that are scored but not kept.
    passing: Box<CtuSamples<S>>,
}

impl<'a, S: Sample> Predictions<'a, S> {
    pub fn new(task: Task<'a, S>) -> Self {
        Self {
            task,
            scored_motions: Box::new([Motion::NONE; 256]),
            scored_cells: Box::new([Cells::default(); 256]),
            scores: vec![[0; 64]; 256],
            least: [u32::MAX; 64],
            known: [Known::default(); KEPT],
            samples: (0..KEPT).map(|_| CtuSamples::default()).collect(),
            oldest: 0,
            passing: Box::default(),
        }
    }

    /// Starts on another CTU.
    pub fn forget(&mut self) {
        self.scored_cells.fill(Cells::default());
        self.least = [u32::MAX; 64];
        (self.known, self.oldest) = ([Known::default(); KEPT], 0);
    }

    /// The luma SATD of a motion that may well be chosen.
    #[inline]
    pub fn satd(&mut self, motion: Motion, area: Rect) -> u32 {
        self.score(motion, area, true)
    }

    /// The luma SATD of a motion that a search is only passing through.
    #[inline]
    pub fn passing_satd(&mut self, motion: Motion, area: Rect) -> u32 {
        self.score(motion, area, false)
    }

    fn score(&mut self, motion: Motion, area: Rect, keep: bool) -> u32 {
        let (entry, first) = (usize::from(motion.digest()), Cells::first(area));
        if self.scored_motions[entry] != motion {
            (self.scored_motions[entry], self.scored_cells[entry]) = (motion, Cells::default());
        }
        if self.scored_cells[entry].extend(Cells::of(area)) {
            let (
                Task {
                    stream,
                    source,
                    references,
                    ..
                },
                Rect { x, y, .. },
            ) = (self.task, area);
            let prediction = if keep {
                let place = self.predict_luma(motion, area);
                &self.samples[place]
            } else {
                references.predict(stream.dsp, motion, 0, area, self.passing.view_mut(0, x, y));
                &self.passing
            };
            stream.dsp.satd_cells(
                source.planes[0].view(x, y),
                prediction.view(0, x, y),
                area.size(),
                &mut self.scores[entry][first..],
            );
        }
        let (cells, least) = (&self.scores[entry][first..], &mut self.least[first..]);
        let mut total = |width: usize| {
            let row = |row: usize| {
                let cells = &cells[row * 8..][..width];
                least[row * 8..][..width]
                    .iter_mut()
                    .zip(cells)
                    .for_each(|(least, &cell)| *least = cell.min(*least));
                cells.iter().sum::<u32>()
            };
            (0..area.h / CELL).map(row).sum()
        };
        match area.w / CELL {
            1 => total(1),
            2 => total(2),
            4 => total(4),
            _ => total(8),
        }
    }

    /// Two signs that a node with `motion` would gain from being cut up: the SATD that its cells
    /// would lose with the best motion scored for each, and its worst quarter's above the mean.
    pub fn room_for_parts(&mut self, motion: Motion, node: Square) -> (u32, u32) {
        let whole = self.satd(motion, node.rect());
        let (cells, first, side) = (
            &self.scores[usize::from(motion.digest())],
            Cells::first(node.rect()),
            node.side() / CELL,
        );
        let (mut least, mut quarters) = (0, [0; 4]);
        for y in 0..side {
            let (row, lower) = (first + y * 8, 2 * usize::from(2 * y >= side));
            least += self.least[row..][..side].iter().sum::<u32>();
            let (left, right) = cells[row..][..side].split_at(side / 2);
            quarters[lower] += left.iter().sum::<u32>();
            quarters[lower + 1] += right.iter().sum::<u32>();
        }
        (
            whole - least,
            quarters.into_iter().fold(0, u32::max) - whole / 4,
        )
    }

    /// The prediction of all planes, valid over `area`.
    pub fn samples(&mut self, motion: Motion, area: Rect) -> &CtuSamples<S> {
        let place = self.predict_luma(motion, area);
        if self.known[place].chroma.extend(Cells::of(area)) {
            for plane in [1, 2] {
                let target = self.samples[place].view_mut(plane, area.x / 2, area.y / 2);
                self.task
                    .references
                    .predict(self.task.stream.dsp, motion, plane, area, target);
            }
        }
        &self.samples[place]
    }

    fn predict_luma(&mut self, motion: Motion, area: Rect) -> usize {
        let place = self
            .known
            .iter()
            .position(|known| known.motion == motion)
            .unwrap_or_else(|| {
                let place = self.oldest % KEPT;
                (self.known[place], self.oldest) = (
                    Known {
                        motion,
                        ..Known::default()
                    },
                    place + 1,
                );
                place
            });
        if self.known[place].luma.extend(Cells::of(area)) {
            self.task.references.predict(
                self.task.stream.dsp,
                motion,
                0,
                area,
                self.samples[place].view_mut(0, area.x, area.y),
            );
        }
        place
    }
}
