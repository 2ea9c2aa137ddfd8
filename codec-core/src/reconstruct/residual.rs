//! Residual reconstruction (8.6.2): dequantisation, which H.265 calls scaling, and the inverse
//! transform.

use crate::{
    dsp::{Coefficients, DequantParams, Dsp, Transform},
    picture::{Sample, Size, StridedMut},
    syntax::{
        Qp,
        residual::BlockKind,
        scaling_list::{FLAT, ScalingList},
        unit::CoeffGroup,
    },
};

/// levelScale (8.6.3).
pub const LEVEL_SCALE: [i32; 6] = [40, 45, 51, 57, 64, 72];

/// qP of a plane: its QP with the offset for bit depth (8.6.1).
pub fn scaling_qp(qp: Qp, plane: usize, chroma_offset: i32, bit_depth: u32) -> u32 {
    let qp = if plane == 0 {
        qp.get()
    } else {
        qp.chroma(chroma_offset).min(51)
    };
    (qp + 6 * (bit_depth as i32 - 8)).max(0) as u32
}

pub fn dequant_rule(scaling_qp: u32, log2: usize, bit_depth: u32) -> DequantParams {
    let (octave, shift) = (scaling_qp / 6, bit_depth + log2 as u32 - 9);
    // Cancelling powers of two keeps the scale within 16 bits and changes no result.
    let cancelled = octave.min(shift - 1);
    DequantParams {
        scale: (LEVEL_SCALE[scaling_qp as usize % 6] << (octave - cancelled)) as i16,
        shift: shift - cancelled,
    }
}

/// The levels of a transform block, with the parameters that turn them into a residual.
pub struct CodedBlock<'a> {
    pub groups: &'a [CoeffGroup],
    pub kind: BlockKind,
    /// `None` for a 4x4 block with transform_skip_flag set.
    pub transform: Option<Transform>,
    pub rule: DequantParams,
    pub scaling_list: Option<&'a ScalingList>,
}

impl CodedBlock<'_> {
    /// Adds the block's residual to the prediction in `target`.
    pub fn add_to<S: Sample>(
        &self,
        dsp: Dsp,
        scratch: &mut Coefficients,
        target: StridedMut<'_, S>,
    ) {
        let Some(transform) = self.transform else {
            return self.add_untransformed(dsp, target);
        };
        let side = 1 << self.kind.log2;
        let corner = |group: &CoeffGroup| {
            let place = usize::from(self.kind.group_places()[usize::from(group.step)]);
            (place % 8 * 4, place / 8 * 4)
        };
        let (right, bottom) = self
            .groups
            .iter()
            .map(corner)
            .fold((0, 0), |far, (x, y)| (x.max(far.0), y.max(far.1)));
        let extent = Size::new((right + 4).next_multiple_of(8).min(side), bottom + 4);
        scratch.0[..extent.h * side].fill(0);
        for group in self.groups {
            let (x, y) = corner(group);
            self.dequantize(dsp, group, (x, y), StridedMut::new(&mut scratch.0, side));
        }
        dsp.inverse_add(scratch, extent, transform, target);
    }

    /// Scales the levels of the group at `corner` (8.6.3) into `block`, which holds zeros there.
    #[inline(always)]
    fn dequantize(
        &self,
        dsp: Dsp,
        group: &CoeffGroup,
        corner: (usize, usize),
        mut block: StridedMut<'_, i16>,
    ) {
        let (BlockKind { log2, scan, .. }, rule) = (self.kind, self.rule);
        let Some(list) = self.scaling_list else {
            return dsp.dequantize(&group.levels, scan, rule, block.at(corner.0, corner.1));
        };
        let (shift, mut left) = (rule.shift + FLAT.ilog2(), group.significant);
        while left != 0 {
            let position = left.trailing_zeros() as usize % 16;
            left &= left - 1;
            let place = usize::from(scan.order(2).places[position]);
            let (x, y) = (corner.0 + place % 8, corner.1 + place / 8);
            let scale = i64::from(rule.scale) * i64::from(list.factor(log2, x, y));
            let scaled = (i64::from(group.levels[position]) * scale + (1 << (shift - 1))) >> shift;
            block.row(y, x + 1)[x] = scaled.clamp(i16::MIN.into(), i16::MAX.into()) as i16;
        }
    }

    /// Transform skip (8.6.4.2): a shift replaces the inverse transform.
    fn add_untransformed<S: Sample>(&self, dsp: Dsp, mut target: StridedMut<'_, S>) {
        let (mut scaled, shift) = ([[0; 4]; 4], 13 - S::BIT_DEPTH);
        self.dequantize(
            dsp,
            &self.groups[0],
            (0, 0),
            StridedMut::new(scaled.as_flattened_mut(), 4),
        );
        for (y, row) in scaled.into_iter().enumerate() {
            for (sample, value) in target.row(y, 4).iter_mut().zip(row) {
                let residual = (i32::from(value) + (1 << (shift - 1))) >> shift;
                *sample = S::clip(sample.get() + residual);
            }
        }
    }
}
