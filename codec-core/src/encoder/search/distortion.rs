//! The distortion that RDO minimises, in bits: the error of each 16x16 block over its own lambda.
//!
//! For PSNR the error is the SSE. For the eye it is a weighted sum of SSEs at three scales: of the
//! samples, and of their means over 2x2 and 4x4. That stands for contrast sensitivity: coarse errors
//! such as banding and blotches show more than fine ones. To that comes a psychovisual term
//! (psy-rd), the squared change in the amount of texture, as blur shows more than a texture that is
//! only out of place.

use crate::{
    Sample,
    dsp::Dsp,
    encoder::shared::BLOCK,
    picture::{Size, Square, Strided},
    syntax::{CELL, CTB},
    tune::Tuning,
};

/// How many blocks with a lambda of their own lie along a CTU.
pub const LAMBDAS: usize = CTB / BLOCK;

#[derive(Clone, Copy, Default)]
pub struct Distortion {
    /// In bits.
    pub cost: f32,
    /// The part of that which is not for a change of texture.
    pub error: f32,
    /// The error before it is divided by lambda.
    unweighted: f32,
}

impl Distortion {
    /// The mean `1 / lambda` of the places where the error is.
    pub fn per_sse(&self) -> f32 {
        self.error / self.unweighted.max(f32::MIN_POSITIVE)
    }
}

pub struct DistortionMeter {
    dsp: Dsp,
    /// The tune's weights, each divided by the area of its cells.
    scale_weights: Option<[f32; 3]>,
    texture_weight: f32,
    /// `1 / lambda` of the luma of the current CTU's blocks, by row and column.
    pub per_sse: [[f32; LAMBDAS]; LAMBDAS],
    /// How much more chroma's error weighs.
    pub chroma_weight: f32,
}

impl DistortionMeter {
    pub fn new(dsp: Dsp, tuning: &Tuning) -> Self {
        Self {
            dsp,
            scale_weights: (tuning.scale_weights)
                .map(|[ones, twos, fours]| [ones, twos / 4.0, fours / 16.0]),
            texture_weight: tuning.texture_weight,
            per_sse: Default::default(),
            chroma_weight: 1.0,
        }
    }

    /// Whether the distortion of a coded block follows from its coefficients alone.
    pub fn is_plain(&self) -> bool {
        self.scale_weights.is_none() && self.texture_weight == 0.0
    }

    /// The distortion of `other` against `source`, which both start at `block` of `plane`.
    #[inline(always)]
    pub fn measure<S: Sample>(
        &self,
        plane: usize,
        block: Square,
        source: Strided<'_, S>,
        other: Strided<'_, S>,
    ) -> Distortion {
        match block.log2.min(Self::part_log2(plane)) {
            2 => self.measure_parts::<S, 4>(plane, block, source, other),
            3 => self.measure_parts::<S, 8>(plane, block, source, other),
            _ => self.measure_parts::<S, BLOCK>(plane, block, source, other),
        }
    }

    /// The size of the parts of a plane that have one lambda.
    #[inline(always)]
    fn part_log2(plane: usize) -> usize {
        BLOCK.ilog2() as usize - plane.min(1)
    }

    /// [`measure`](Self::measure), in parts of `SIDE`.
    #[inline(always)]
    fn measure_parts<S: Sample, const SIDE: usize>(
        &self,
        plane: usize,
        block: Square,
        source: Strided<'_, S>,
        other: Strided<'_, S>,
    ) -> Distortion {
        self.dsp.specialize(
            #[inline(always)]
            move |dsp| {
                let (log2, parts) = (Self::part_log2(plane), block.side() / SIDE);
                let (mut unweighted, mut error, mut texture) = (0.0, 0.0, 0.0);
                for y in 0..parts {
                    for x in 0..parts {
                        let per_sse = self.per_sse[((block.y >> log2) + y) % LAMBDAS]
                            [((block.x >> log2) + x) % LAMBDAS];
                        let (a, b) = (source.at(x * SIDE, y * SIDE), other.at(x * SIDE, y * SIDE));
                        let part = self.error(dsp, a, b, SIDE);
                        unweighted += part;
                        error += part * per_sse;
                        if plane == 0 && self.texture_weight > 0.0 {
                            // x86 converts only signed integers in one instruction.
                            texture +=
                                dsp.texture_change(a, b, SIDE).cast_signed() as f32 * per_sse;
                        }
                    }
                }
                let error = if plane == 0 {
                    error
                } else {
                    error * self.chroma_weight
                };
                let cell = Size::square(SIDE.min(CELL)).area();
                Distortion {
                    cost: error + texture * self.texture_weight / cell as f32,
                    error,
                    unweighted,
                }
            },
        )
    }

    #[inline(always)]
    fn error<S: Sample>(&self, dsp: Dsp, a: Strided<'_, S>, b: Strided<'_, S>, side: usize) -> f32 {
        let Some(weights) = &self.scale_weights else {
            return dsp.sse(a, b, Size::square(side)) as f32;
        };
        let [ones, twos, fours] = dsp.energies(a, b, side);
        weights[0] * ones as f32 + weights[1] * twos as f32 + weights[2] * fours as f32
    }
}
