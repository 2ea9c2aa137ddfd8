//! The level above plain NEON: the kernels that gain by the dot-product extension, which multiplies
//! bytes and adds them up in fours. All others are those of plain NEON.
//!
//! Rust's intrinsics for the extension are not stable, so its two instructions are written out.

use std::arch::{aarch64::*, asm};

use super::vector::{Reader, cast};
pub use super::{cache, deblock, intra, quant, sao, scale, transform, visual};
use crate::picture::{Sample, Size};

#[inline]
#[target_feature(enable = "dotprod")]
fn signed_dot(mut total: int32x4_t, a: int8x16_t, b: int8x16_t) -> int32x4_t {
    // SAFETY: the instruction touches only these registers.
    unsafe {
        asm!(
            "sdot {:v}.4s, {:v}.16b, {:v}.16b", inout(vreg) total, in(vreg) a, in(vreg) b,
            options(pure, nomem, nostack, preserves_flags)
        );
    }
    total
}

#[inline]
#[target_feature(enable = "dotprod")]
fn unsigned_dot(mut total: uint32x4_t, a: uint8x16_t, b: uint8x16_t) -> uint32x4_t {
    // SAFETY: the instruction touches only these registers.
    unsafe {
        asm!(
            "udot {:v}.4s, {:v}.16b, {:v}.16b", inout(vreg) total, in(vreg) a, in(vreg) b,
            options(pure, nomem, nostack, preserves_flags)
        );
    }
    total
}

pub mod distortion {
    use super::*;
    pub use crate::dsp::neon::distortion::{full_search, sad, sad_around, satd, satd_cells};
    use crate::{dsp::neon, picture::Strided};

    #[target_feature(enable = "dotprod")]
    pub fn sse<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32 {
        if S::WIDE || !size.w.is_multiple_of(16) || !size.h.is_multiple_of(4) {
            return neon::distortion::sse(a, b, size);
        }
        let (a, b) = (Reader::new(a, size), Reader::new(b, size));
        let mut totals = [vdupq_n_u32(0); 2];
        for quad in 0..size.h / 4 {
            for x in (0..size.w / 16).map(|strip| 16 * strip) {
                for row in 0..4 {
                    // SAFETY: these 16 samples lie within both blocks.
                    let [a, b] = [a, b].map(|block| unsafe { block.at(x, 4 * quad + row).read() });
                    let distance = vabdq_u8(a, b);
                    totals[row % 2] = unsigned_dot(totals[row % 2], distance, distance);
                }
            }
        }
        vaddvq_u32(vaddq_u32(totals[0], totals[1]))
    }
}

pub mod inter {
    use std::array;

    use super::*;
    pub use crate::dsp::neon::inter::predict_weighted;
    use crate::{
        dsp::{
            SubpelBlock,
            neon::inter::{Across, Plain, Rows, bi, uni},
        },
        picture::StridedMut,
    };

    /// The horizontal filter of 8-bit samples.
    struct Dot;

    impl Across for Dot {
        #[target_feature(enable = "dotprod")]
        unsafe fn filter<S: Sample, const T: usize>(
            mut block: Reader<'_, S>,
            taps: &[i8; T],
            rows: &mut Rows,
        ) {
            // The four samples from each of four positions on, for the positions from 0, 4 and 8.
            let runs: [[u8; 16]; 3] =
                array::from_fn(|run| array::from_fn(|at| (4 * run + at / 4 + at % 4) as u8));
            let fours = taps.as_chunks::<4>().0;
            for row in rows {
                // SAFETY: the row holds 16 samples.
                let samples = unsafe { block.read() };
                // Taking 128 off makes a sample signed. The taps add up to 64, so it also takes
                // the bias off the result.
                let signed = veorq_s8(samples, vdupq_n_s8(i8::MIN));
                let [low, high] = [0, 1].map(|half| {
                    let terms = fours.iter().zip(&runs[half..]);
                    terms.fold(vdupq_n_s32(0), |total, (&four, &run)| {
                        signed_dot(total, vqtbl1q_s8(signed, cast(run)), cast([four; 4]))
                    })
                });
                row.write(vuzp1q_s16(cast(low), cast(high)));
                block = block.at(0, 1);
            }
        }
    }

    #[target_feature(enable = "dotprod")]
    pub fn predict_uni<S: Sample>(
        source: SubpelBlock<'_, S>,
        size: Size,
        target: StridedMut<'_, S>,
    ) {
        // SAFETY: this function has the level of `Dot`.
        unsafe {
            if S::WIDE {
                uni::<S, Plain>(source, size, target)
            } else {
                uni::<S, Dot>(source, size, target)
            }
        }
    }

    #[target_feature(enable = "dotprod")]
    pub fn predict_bi<S: Sample>(
        sources: [SubpelBlock<'_, S>; 2],
        size: Size,
        target: StridedMut<'_, S>,
    ) {
        // SAFETY: this function has the level of `Dot`.
        unsafe {
            if S::WIDE {
                bi::<S, Plain>(sources, size, target)
            } else {
                bi::<S, Dot>(sources, size, target)
            }
        }
    }
}
