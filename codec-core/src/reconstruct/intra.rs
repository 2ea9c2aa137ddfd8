//! Intra sample prediction (8.4.4.2).

use crate::{
    dsp::{Dsp, IntraNeighbours},
    picture::{Frame, Sample, Size, Square, Strided, StridedMut, precedes},
    syntax::unit::IntraMode,
};

/// The reference samples of one block, plain and smoothed, from which it can be predicted in any
/// mode.
#[derive(Clone)]
pub struct IntraPredictor {
    plain: IntraNeighbours,
    smoothed: IntraNeighbours,
    log2: usize,
    luma: bool,
}

impl IntraPredictor {
    pub const EMPTY: Self = Self {
        plain: IntraNeighbours::ZERO,
        smoothed: IntraNeighbours::ZERO,
        log2: 2,
        luma: true,
    };

    /// Loads the reference samples of `block`, whose coordinates are in samples of `plane`.
    pub fn load<S: Sample>(&mut self, dsp: Dsp, frame: &Frame<S>, plane: usize, block: Square) {
        (self.log2, self.luma) = (block.log2, plane == 0);
        self.gather(frame, plane, block);
        if self.luma && block.log2 > 2 && !self.smooth_strongly(S::BIT_DEPTH) {
            dsp.smooth_edge(&self.plain, block.log2, &mut self.smoothed);
        }
    }

    /// Reads the available samples and substitutes the others (8.4.4.2.2).
    fn gather<S: Sample>(&mut self, frame: &Frame<S>, plane: usize, block: Square) {
        let (samples, Square { x, y, .. }, side) = (&frame.planes[plane], block, block.side());
        let (size, scale) = (samples.size(), plane.min(1));
        let decoded =
            |px: usize, py: usize| precedes((px << scale, py << scale), (x << scale, y << scale));
        let IntraNeighbours { above, left } = &mut self.plain;
        if y > 0 {
            let count = if decoded(x + side, y - 1) {
                (2 * side).min(size.w - x)
            } else {
                side
            };
            let row = samples.view(x, y - 1).row(0, count);
            above[1..]
                .iter_mut()
                .zip(row)
                .for_each(|(out, sample)| *out = sample.get() as i16);
            above[count + 1..2 * side + 1].fill(row[count - 1].get() as i16);
        }
        if x > 0 {
            let count = if decoded(x - 1, y + side) {
                (2 * side).min(size.h - y)
            } else {
                side
            };
            let column = samples.view(x - 1, y);
            left[1..=count]
                .iter_mut()
                .enumerate()
                .for_each(|(i, out)| *out = column.data[i * column.stride].get() as i16);
            let last = left[count];
            left[count + 1..2 * side + 1].fill(last);
        }
        let corner = match (x > 0, y > 0) {
            (true, true) => samples.view(x - 1, y - 1).data[0].get() as i16,
            (true, false) => left[1],
            (false, true) => above[1],
            (false, false) => 1 << (S::BIT_DEPTH - 1),
        };
        for (line, available) in [(above, y > 0), (left, x > 0)] {
            line[0] = corner;
            if !available {
                line[..=2 * side].fill(corner);
            }
        }
    }

    /// Strong intra smoothing (8.4.4.2.3): if both reference lines of a 32x32 block are nearly
    /// linear, replaces them by linear ramps. Returns whether it did.
    fn smooth_strongly(&mut self, bit_depth: u32) -> bool {
        let straight =
            |line: &[i16]| (line[0] + line[64] - 2 * line[32]).abs() < 1 << (bit_depth - 5);
        let strong = self.log2 == 5 && straight(&self.plain.above) && straight(&self.plain.left);
        if strong {
            for (from, to) in [
                (&self.plain.above, &mut self.smoothed.above),
                (&self.plain.left, &mut self.smoothed.left),
            ] {
                for (i, out) in (0..=64).zip(to) {
                    *out = (((64 - i) * i32::from(from[0]) + i * i32::from(from[64]) + 32) >> 6)
                        as i16;
                }
            }
        }
        strong
    }

    pub fn predict<S: Sample>(&self, dsp: Dsp, mode: IntraMode, mut target: StridedMut<'_, S>) {
        let (log2, side) = (self.log2, 1 << self.log2);
        let off_axis = mode
            .0
            .abs_diff(IntraMode::HORIZONTAL.0)
            .min(mode.0.abs_diff(IntraMode::VERTICAL.0));
        let smooth = self.luma && off_axis > [u8::MAX, 7, 1, 0][log2 - 2];
        let edge = if smooth { &self.smoothed } else { &self.plain };
        match mode {
            IntraMode::DC => return self.predict_dc(target),
            IntraMode::PLANAR => return dsp.predict_planar(edge, log2, target),
            _ => dsp.predict_angular(edge, log2, mode.0.into(), target.reborrow()),
        }
        if off_axis == 0 && self.filters_boundary() {
            let (from, beside, step) = if mode == IntraMode::VERTICAL {
                (&edge.above, &edge.left, target.stride)
            } else {
                (&edge.left, &edge.above, 1)
            };
            for i in 0..side {
                target.data[i * step] =
                    S::clip((from[1] + ((beside[i + 1] - beside[0]) >> 1)).into());
            }
        }
    }

    fn filters_boundary(&self) -> bool {
        self.luma && self.log2 < 5
    }

    /// DC prediction (8.4.4.2.5).
    fn predict_dc<S: Sample>(&self, mut target: StridedMut<'_, S>) {
        let side = 1 << self.log2;
        let (above, left) = (&self.plain.above[1..=side], &self.plain.left[1..=side]);
        let total: i32 = above.iter().zip(left).map(|(a, b)| i32::from(a + b)).sum();
        let mean = (total + side as i32) >> (self.log2 + 1);
        target.copy_from(Strided::new(&[S::new(mean); 32], 0), Size::square(side));
        if self.filters_boundary() {
            let blend = |neighbour: i16| S::new((i32::from(neighbour) + 3 * mean + 2) >> 2);
            target
                .row(0, side)
                .iter_mut()
                .zip(above)
                .for_each(|(out, &neighbour)| *out = blend(neighbour));
            (1..side).for_each(|y| target.data[y * target.stride] = blend(left[y]));
            target.data[0] = S::new((i32::from(above[0] + left[0]) + 2 * mean + 2) >> 2);
        }
    }
}
