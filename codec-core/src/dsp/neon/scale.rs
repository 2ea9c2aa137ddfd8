//! Downscaling of pictures by 2, for the lookahead.

use std::arch::aarch64::*;

use super::vector::{Reader, Writer};
use crate::{
    dsp::scalar,
    picture::{Sample, Size, Strided, StridedMut},
};

#[target_feature(enable = "neon")]
pub fn halve<S: Sample>(source: Strided<'_, S>, size: Size, target: StridedMut<'_, u8>) {
    if size.w < 8 || size.h == 0 {
        return scalar::scale::halve(source, size, target);
    }
    let source = Reader::new(source, Size::new(2 * size.w, 2 * size.h));
    let target = Writer::new(target, size);
    for y in 0..size.h {
        // The last strip of a row may overlap the one before it.
        for x in (0..size.w.div_ceil(8)).map(|strip| (8 * strip).min(size.w - 8)) {
            let (upper, lower) = (source.at(2 * x, 2 * y), source.at(2 * x, 2 * y + 1));
            // SAFETY: either branch reads 16x2 samples of the source, and 8 of the target are written.
            unsafe {
                target.at(x, y).write(if S::WIDE {
                    let half = |x| vaddq_u16(upper.at(x, 0).read(), lower.at(x, 0).read());
                    vqrshrn_n_u16::<4>(vpaddq_u16(half(0), half(8)))
                } else {
                    vrshrn_n_u16::<2>(vpadalq_u8(vpaddlq_u8(upper.read()), lower.read()))
                });
            }
        }
    }
}
