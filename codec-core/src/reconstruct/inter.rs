//! Inter sample prediction (8.5.3.3), also called motion compensation.

use crate::{
    dsp::{Blend, Dsp, Filter, SubpelBlock},
    motion::{Motion, Mv},
    picture::{Frame, Plane, Rect, Sample, Strided, StridedMut},
    syntax::{
        CELL, CTB,
        weights::{Weight, WeightTable},
    },
};

/// The pictures of a slice's two reference lists, and their weights if it has any.
pub struct References<'a, S> {
    pub lists: [Vec<&'a Frame<S>>; 2],
    pub weights: Option<&'a WeightTable>,
}

impl<S: Sample> References<'_, S> {
    /// Predicts one plane of the luma rectangle `area`.
    #[inline]
    pub fn predict(
        &self,
        dsp: Dsp,
        motion: Motion,
        plane: usize,
        area: Rect,
        target: StridedMut<'_, S>,
    ) {
        let (area, filter) = (area.of_plane(plane), Filter::of_plane(plane));
        let frame = |list: usize, reference: usize| self.lists[list][reference];
        let (first, second) = match (motion.get(0), motion.get(1)) {
            (Some(a), b) => ((frame(0, a.0), a.1), b.map(|b| (frame(1, b.0), b.1))),
            (None, Some(only)) => ((frame(1, only.0), only.1), None),
            (None, None) => unreachable!("an inter block uses a list"),
        };
        let source = reference_block(&first.0.planes[plane], filter, area, first.1);
        let blend = (self.weights).and_then(|table| blend::<S>(table, motion, plane));
        // The mean of a block and itself is that block.
        let second = second.filter(|&(frame, mv)| {
            blend.is_some() || mv != first.1 || !std::ptr::eq(frame, first.0)
        });
        let Some((frame, mv)) = second else {
            return match blend {
                None => dsp.predict_uni(source, area.size(), target),
                Some(blend) => dsp.predict_weighted(source, None, blend, area.size(), target),
            };
        };
        let other = reference_block(&frame.planes[plane], filter, area, mv);
        match blend {
            None => dsp.predict_bi([source, other], area.size(), target),
            Some(blend) => dsp.predict_weighted(source, Some(other), blend, area.size(), target),
        }
    }

    /// Predicts all planes of a block of any shape into `frame`.
    pub fn predict_into(
        &self,
        dsp: Dsp,
        motion: Motion,
        area: Rect,
        scratch: &mut [S; CTB * CTB],
        frame: &mut Frame<S>,
    ) {
        // Kernels need sides that are powers of two, so other shapes are predicted as a larger
        // block and cropped.
        let [w, h] = [area.w, area.h].map(|side| side.next_power_of_two().max(CELL));
        let enlarged = Rect { w, h, ..area };
        for (plane, samples) in frame.planes.iter_mut().enumerate() {
            let part = area.of_plane(plane);
            let mut target = samples.view_mut(part.x, part.y);
            if enlarged == area {
                self.predict(dsp, motion, plane, area, target);
            } else {
                self.predict(dsp, motion, plane, enlarged, StridedMut::new(scratch, CTB));
                target.copy_from(Strided::new(scratch, CTB), part.size());
            }
        }
    }
}

/// The terms of explicit weighted prediction (8.5.3.3.4.3). `None` if the default gives the same.
fn blend<S: Sample>(table: &WeightTable, motion: Motion, plane: usize) -> Option<Blend> {
    let log2_denominator = table.log2_denominators[plane.min(1)];
    let mut weights = (0..2).filter_map(|list| Some(table.lists[list][motion.get(list)?.0][plane]));
    if (weights.clone()).all(|weight| weight == Weight::unit(log2_denominator)) {
        return None;
    }
    let (first, second) = (weights.next()?, weights.next());
    let log2_wd = log2_denominator + 14 - S::BIT_DEPTH;
    let shift = log2_wd + u32::from(second.is_some());
    let second = second.unwrap_or(Weight { gain: 0, offset: 0 });
    let offset = i32::from(first.offset + second.offset) << (S::BIT_DEPTH - 8);
    Some(Blend {
        gains: [first.gain, second.gain],
        offset: (offset << log2_wd) + (1 << (shift - 1)),
        shift,
    })
}

/// The reference block: `area` moved by `mv`. The plane's margin must be wide enough for the block
/// and the filter's taps.
///
/// Outside the picture all samples repeat its edge, so a position beyond the margin is clamped into
/// the margin, where the samples are the same.
#[inline(always)]
pub fn reference_block<S: Sample>(
    plane: &Plane<S>,
    filter: Filter,
    area: Rect,
    mv: Mv,
) -> SubpelBlock<'_, S> {
    let (bits, reach, size) = (filter.fraction_bits(), filter.reach() as i32, plane.size());
    let start = |position: usize, part: i16, length: usize, limit: usize| {
        (position as i32 + i32::from(part >> bits))
            .max(-(length as i32) - reach - 1)
            .min(limit as i32 + reach)
            - reach
    };
    let fraction = |part: i16| (part & ((1 << bits) - 1)) as u8;
    SubpelBlock {
        view: plane.view_signed(
            start(area.x, mv.x, area.w, size.w),
            start(area.y, mv.y, area.h, size.h),
        ),
        filter,
        fraction_x: fraction(mv.x),
        fraction_y: fraction(mv.y),
    }
}
