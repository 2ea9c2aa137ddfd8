//! A cache, within one CTU, of inter predictions and their SATD.
//!
//! Units of all sizes keep trying the same few motions. So the SATD is kept for each 8x8 cell, and
//! that of any block is a sum of cells. The samples of the latest motions are kept as well.

use crate::{
    Sample,
    dsp::CellScores,
    encoder::shared::PictureInputs,
    motion::Motion,
    picture::{Rect, Square, Strided, StridedMut},
    syntax::{CELL, CTB},
};

/// How many motions keep their samples.
const CACHED_MOTIONS: usize = 16;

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
    pub fn view(&self, plane: usize, x: usize, y: usize) -> Strided<'_, S> {
        Strided::new(&self.samples[Self::offset(plane, x, y)..], CTB)
    }

    #[inline(always)]
    pub fn view_mut(&mut self, plane: usize, x: usize, y: usize) -> StridedMut<'_, S> {
        StridedMut::new(&mut self.samples[Self::offset(plane, x, y)..], CTB)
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

/// A motion whose samples are kept, and the cells for which they have been predicted.
#[derive(Clone, Copy, Default)]
struct CachedMotion {
    motion: Motion,
    luma: Cells,
    chroma: Cells,
}

pub struct PredictionCache<'a, S> {
    inputs: PictureInputs<'a, S>,
    /// A hash table by [`Motion::digest`], where a collision replaces the older motion.
    scored: Box<[(Motion, Cells); 256]>,
    scores: Vec<[u32; 64]>,
    /// The least score of each cell under any motion.
    least: [u32; 64],
    cached: [CachedMotion; CACHED_MOTIONS],
    samples: Vec<CtuSamples<S>>,
    /// The slot of `cached` that is replaced next.
    oldest: usize,
    /// For predictions that are scored but not kept.
    scratch: Box<CtuSamples<S>>,
}

impl<'a, S: Sample> PredictionCache<'a, S> {
    pub fn new(inputs: PictureInputs<'a, S>) -> Self {
        Self {
            inputs,
            scored: Box::new([(Motion::NONE, Cells::default()); 256]),
            scores: vec![[0; 64]; 256],
            least: [u32::MAX; 64],
            cached: [CachedMotion::default(); CACHED_MOTIONS],
            samples: (0..CACHED_MOTIONS).map(|_| CtuSamples::default()).collect(),
            oldest: 0,
            scratch: Box::default(),
        }
    }

    /// Starts on another CTU.
    pub fn clear(&mut self) {
        self.scored.fill((Motion::NONE, Cells::default()));
        self.least = [u32::MAX; 64];
        (self.cached, self.oldest) = ([CachedMotion::default(); CACHED_MOTIONS], 0);
    }

    /// The luma SATD of a motion that may well be chosen. Its samples are kept.
    #[inline]
    pub fn satd(&mut self, motion: Motion, area: Rect) -> u32 {
        let (first, rest) = area.pieces();
        self.score(motion, first, true) + rest.map_or(0, |rest| self.score(motion, rest, true))
    }

    /// The luma SATD of a motion that a search only passes through. Its samples are not kept.
    #[inline(always)]
    pub fn satd_only(&mut self, motion: Motion, area: Rect) -> u32 {
        self.score(motion, area, false)
    }

    #[inline(always)]
    fn score(&mut self, motion: Motion, area: Rect, keep: bool) -> u32 {
        let entry = usize::from(motion.digest());
        let scored = &mut self.scored[entry];
        if scored.0 != motion {
            *scored = (motion, Cells::default());
        }
        if scored.1.extend(Cells::of(area)) {
            return self.score_cells(entry, area, keep);
        }
        let cells = &self.scores[entry][Cells::first(area)..];
        if area.w | area.h == CELL {
            return cells[0];
        }
        sum_cells(cells, area)
    }

    /// Predicts the motion of a table entry, scores its cells, and returns their sum.
    #[inline(never)]
    fn score_cells(&mut self, entry: usize, area: Rect, keep: bool) -> u32 {
        let (motion, Rect { x, y, .. }) = (self.scored[entry].0, area);
        let PictureInputs {
            stream,
            source,
            references,
            ..
        } = self.inputs;
        let prediction = if keep {
            let slot = self.predict_luma(motion, area);
            &self.samples[slot]
        } else {
            references.predict(stream.dsp, motion, 0, area, self.scratch.view_mut(0, x, y));
            &self.scratch
        };
        let first = Cells::first(area);
        let scores = CellScores {
            cells: &mut self.scores[entry][first..],
            least: &mut self.least[first..],
        };
        (stream.dsp).satd_cells(
            source.planes[0].view(x, y),
            prediction.view(0, x, y),
            area.size(),
            scores,
        )
    }

    /// Two signs that a node with `motion` would gain from a split. The first is the SATD that
    /// would be saved if each cell had the best motion scored for it so far. The second is how far
    /// the SATD of the worst quarter exceeds the mean.
    pub fn split_indicators(&mut self, motion: Motion, node: Square) -> (u32, u32) {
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
        let (area, rest) = area.pieces();
        if let Some(rest) = rest {
            self.samples(motion, rest);
        }
        let slot = self.predict_luma(motion, area);
        if self.cached[slot].chroma.extend(Cells::of(area)) {
            for plane in [1, 2] {
                let target = self.samples[slot].view_mut(plane, area.x / 2, area.y / 2);
                self.inputs
                    .references
                    .predict(self.inputs.stream.dsp, motion, plane, area, target);
            }
        }
        &self.samples[slot]
    }

    fn predict_luma(&mut self, motion: Motion, area: Rect) -> usize {
        let slot = self
            .cached
            .iter()
            .position(|cached| cached.motion == motion)
            .unwrap_or_else(|| {
                let slot = self.oldest % CACHED_MOTIONS;
                (self.cached[slot], self.oldest) = (
                    CachedMotion {
                        motion,
                        ..CachedMotion::default()
                    },
                    slot + 1,
                );
                slot
            });
        if self.cached[slot].luma.extend(Cells::of(area)) {
            self.inputs.references.predict(
                self.inputs.stream.dsp,
                motion,
                0,
                area,
                self.samples[slot].view_mut(0, area.x, area.y),
            );
        }
        slot
    }
}

/// The sum of the scores of an area's cells, which start at `cells`.
fn sum_cells(cells: &[u32], area: Rect) -> u32 {
    let total = |width: usize| {
        let row = |row: usize| cells[row * 8..][..width].iter().sum::<u32>();
        (0..area.h / CELL).map(row).sum()
    };
    match area.w / CELL {
        1 => total(1),
        2 => total(2),
        4 => total(4),
        _ => total(8),
    }
}
