//! Downscaling of pictures by 2, for the lookahead.

use crate::picture::{Sample, Size, Strided, StridedMut};

pub fn halve<S: Sample>(source: Strided<'_, S>, size: Size, mut target: StridedMut<'_, u8>) {
    let shift = S::BIT_DEPTH - 6;
    for y in 0..size.h {
        let [upper, lower] =
            [0, 1].map(|row| source.row(2 * y + row, 2 * size.w).as_chunks::<2>().0);
        for (out, ([a, b], [c, d])) in target
            .row(y, size.w)
            .iter_mut()
            .zip(upper.iter().zip(lower))
        {
            *out = ((a.get() + b.get() + c.get() + d.get() + (1 << (shift - 1))) >> shift).min(255)
                as u8;
        }
    }
}
