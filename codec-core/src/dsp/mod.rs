//! The DSP kernels, and their dispatch by instruction set. Each kernel has a portable version in
//! `scalar` and SIMD versions in `avx2` and `neon`, with bit-identical results.
//!
//! Unless a kernel says otherwise, block sides are powers of two up to 64. All kernels are safe to
//! call: they panic if a [`Strided`] is too small for its block.

#[cfg(target_arch = "x86_64")]
#[expect(unsafe_code, reason = "vector loads and stores go through pointers")]
mod avx2;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[expect(unsafe_code, reason = "vector loads and stores go through pointers")]
mod extent;
#[cfg(any(test, feature = "kernel-harness"))]
pub mod harness;
mod level;
#[cfg(target_arch = "aarch64")]
#[expect(unsafe_code, reason = "vector loads and stores go through pointers")]
mod neon;
mod scalar;
mod tables;
mod types;

pub use level::Cpu;
use level::Level;
pub(crate) use tables::Scan;
pub(crate) use types::*;

use crate::picture::{Sample, Size, Strided, StridedMut};

/// The set of kernels in use.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dsp {
    /// Always one of [`Level::available`].
    level: Level,
}

impl Dsp {
    /// The highest level of `cpu` that this processor has, or else the portable kernels.
    pub fn new(cpu: Cpu) -> Self {
        let level = Level::available().filter(|level| level.cpu() == cpu).last();
        Self {
            level: level.unwrap_or(Level::Scalar),
        }
    }

    /// Runs portable code that is compiled once more for each level that has better instructions
    /// for it. `work` and what it calls must be `#[inline(always)]`, and should use the `Dsp` that
    /// it is given, whose kernels can then be inlined too.
    ///
    /// Floats stay exact, as the compiler neither reorders nor fuses their operations.
    #[inline(always)]
    #[cfg_attr(
        target_arch = "x86_64",
        expect(unsafe_code, reason = "calls code that needs AVX2")
    )]
    pub fn specialize<R>(self, work: impl FnOnce(Self) -> R) -> R {
        #[inline(never)]
        fn portable<R>(dsp: Dsp, work: impl FnOnce(Dsp) -> R) -> R {
            work(dsp)
        }

        match self.level {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Dsp` has only a level that this processor has.
            Level::Avx2 => unsafe {
                avx2::run(
                    #[inline(always)]
                    || work(Self { level: Level::Avx2 }),
                )
            },
            _ => portable(self, work),
        }
    }
}

/// Declares methods of [`Dsp`] that each call `family::name` in the module of its level.
macro_rules! kernels {
    ($($(#[$doc:meta])* $family:ident::$name:ident $(<$S:ident>)? ($($arg:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        #[cfg_attr(
            any(target_arch = "x86_64", target_arch = "aarch64"),
            expect(unsafe_code, reason = "calls code that needs an instruction set")
        )]
        impl Dsp {$(
            $(#[$doc])*
            #[inline(always)]
            pub fn $name$(<$S: Sample>)?(self, $($arg: $type),*) $(-> $result)? {
                match self.level {
                    Level::Scalar => scalar::$family::$name($($arg),*),
                    #[cfg(target_arch = "x86_64")]
                    // SAFETY: a `Dsp` has only a level that this processor has.
                    Level::Avx2 => unsafe { avx2::$family::$name($($arg),*) },
                    #[cfg(target_arch = "aarch64")]
                    // SAFETY: a `Dsp` has only a level that this processor has.
                    Level::Neon => unsafe { neon::$family::$name($($arg),*) },
                    #[cfg(target_arch = "aarch64")]
                    // SAFETY: a `Dsp` has only a level that this processor has.
                    Level::DotProduct => unsafe { neon::dot_product::$family::$name($($arg),*) },
                }
            }
        )*}
    };
}

kernels! {
    /// Sum of absolute differences. Sides are at least 8 by 4.
    distortion::sad<S>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32;
    /// The SADs of an 8x8 block against four blocks of `window`: those one sample left of, right
    /// of, above and below (1, 1).
    distortion::sad_around(block: Strided<'_, u8>, window: Strided<'_, u8>) -> [u32; 4];
    /// Sum of squared differences. Sides are at least 4.
    distortion::sse<S>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32;
    /// Sum of absolute Hadamard-transformed differences, of one 4x4 block or over 8x8 cells.
    distortion::satd<S>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32;
    /// Notes the SATD of each 8x8 cell in `scores`, and returns their sum.
    distortion::satd_cells<S>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size, scores: CellScores<'_>) -> u32;
    /// Exhaustive search for an 8x8 block over the `range` positions of `window`. The cost is the
    /// SAD, plus 1 for each step from the middle of the range. `range.w` is a multiple of 16.
    distortion::full_search(block: Strided<'_, u8>, window: Strided<'_, u8>, range: Size) -> (usize, usize);

    /// Sums `a - b` over cells of 1x1, 2x2 and 4x4, and for each of those adds up the squares of the
    /// sums. The side is 4, 8 or 16.
    visual::energies<S>(a: Strided<'_, S>, b: Strided<'_, S>, side: usize) -> [u32; 3];
    /// The sum of the squared differences in texture, over 8x8 cells or of one 4x4 block. Texture is
    /// the sum of the steps, across and down, within each 2x2 samples. The side is 4, 8 or 16.
    visual::texture_change<S>(a: Strided<'_, S>, b: Strided<'_, S>, side: usize) -> u64;

    /// Predicts a block from one reference (8.5.3.3.3 and 8.5.3.3.4.2). Sides are at least 4.
    inter::predict_uni<S>(source: SubpelBlock<'_, S>, size: Size, target: StridedMut<'_, S>);
    /// Predicts a block from two references, rounding once.
    inter::predict_bi<S>(sources: [SubpelBlock<'_, S>; 2], size: Size, target: StridedMut<'_, S>);
    /// Predicts a block from one reference or two, with explicit weights (8.5.3.3.4.3). Without a
    /// `second`, its gain must be 0.
    inter::predict_weighted<S>(first: SubpelBlock<'_, S>, second: Option<SubpelBlock<'_, S>>, blend: Blend, size: Size, target: StridedMut<'_, S>);

    /// Smooths the intra reference samples of a block with a side of `1 << log2` (8.4.4.2.3,
    /// without the strong filter).
    intra::smooth_edge(edge: &IntraNeighbours, log2: usize, smoothed: &mut IntraNeighbours);
    /// Planar prediction (8.4.4.2.4).
    intra::predict_planar<S>(edge: &IntraNeighbours, log2: usize, target: StridedMut<'_, S>);
    /// Angular prediction in modes 2 to 34, without the boundary filter (8.4.4.2.6).
    intra::predict_angular<S>(edge: &IntraNeighbours, log2: usize, mode: usize, target: StridedMut<'_, S>);

    /// Transforms `source - prediction`.
    transform::forward<S>(source: Strided<'_, S>, prediction: Strided<'_, S>, kind: Transform, out: &mut Coefficients);
    /// Adds the inverse transform to `target` (8.6.4). Only the top-left `extent` of the
    /// coefficients is read. Its width must be a multiple of 8 or the whole block's, and its height
    /// must be even.
    transform::inverse_add<S>(coefficients: &Coefficients, extent: Size, kind: Transform, target: StridedMut<'_, S>);

    /// Multiplies a block's coefficients by factors from 0 up, in units of 2^-15.
    quant::weigh(coefficients: &mut Coefficients, log2: usize, factors: &Coefficients);
    /// Quantises each 4x4 group in which a coefficient reaches `rule.group_dead_zone`, and writes
    /// it to `groups` at its index in scan order. Returns a bit mask of those indices.
    quant::quantize(coefficients: &Coefficients, log2: usize, scan: Scan, rule: &QuantParams, groups: &mut [QuantizedGroup; 64]) -> u64;
    /// Dequantises a group's levels, given in scan order, into a 4x4 block (8.6.3).
    quant::dequantize(levels: &[i16; 16], scan: Scan, rule: DequantParams, target: StridedMut<'_, i16>);

    /// Filters 16 luma samples of an edge (8.7.2.5). The view starts 4 samples before the edge.
    deblock::deblock_luma<S>(samples: StridedMut<'_, S>, direction: Direction, limits: &DeblockThresholds);
    /// Filters 8 chroma samples of an edge, two for each `tc`. The view starts 4 samples before the edge.
    deblock::deblock_chroma<S>(samples: StridedMut<'_, S>, direction: Direction, tc: [i16; 4]);

    /// SAO statistics: counts the samples and sums `source - decoded` for each edge category, over
    /// any size up to 64x64. `decoded` starts one row above the block and one column to its left.
    sao::edge_statistics<S>(source: Strided<'_, S>, decoded: Strided<'_, S>, size: Size, class: usize) -> [SaoStats; 4];
    /// Applies edge offsets (8.7.3), over a width that is a multiple of 16.
    /// `decoded` starts one row above the block and one column to its left.
    sao::offset_edges<S>(decoded: Strided<'_, S>, size: Size, class: usize, offsets: [i8; 4], target: StridedMut<'_, S>);
    /// Applies band offsets in place, over a width that is a multiple of 16.
    sao::offset_bands<S>(samples: StridedMut<'_, S>, size: Size, first_band: usize, offsets: [i8; 4]);

    /// Prefetches the cache line at the start of each row. It affects only speed.
    cache::prefetch<S>(column: Strided<'_, S>, rows: usize);

    /// Downscales by 2 to 8 bits: each output sample is the mean of 2x2 source samples. `size` is
    /// the output's, and may be any size.
    scale::halve<S>(source: Strided<'_, S>, size: Size, target: StridedMut<'_, u8>);
}
