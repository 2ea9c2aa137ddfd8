//! Fractional-sample interpolation (8.5.3.3.3) and weighted prediction (8.5.3.3.4).
//!
//! A block is processed in vertical strips of eight columns, with one vector for each row. Each
//! reference is interpolated into such a strip, and the strips are then blended and stored.

use std::{arch::aarch64::*, array, mem::MaybeUninit};

use super::vector::{Reader, Sums, Writer, cast};
use crate::{
    dsp::{
        Blend, Filter, SubpelBlock,
        tables::{CHROMA_TAPS, INTERMEDIATE_BIAS, LUMA_TAPS},
    },
    picture::{Sample, Size, StridedMut},
};

const MAX_ROWS: usize = 64;
const BIAS: i16 = INTERMEDIATE_BIAS as i16;

/// Room for rows of 14-bit samples, from which [`INTERMEDIATE_BIAS`] is taken.
pub(super) type Rows = [MaybeUninit<int16x8_t>];

/// The horizontal filter, which a higher level replaces.
pub(super) trait Across {
    /// Fills `rows` with the first eight filtered positions of as many rows of `block`.
    ///
    /// # Safety
    /// Those rows hold 16 samples, and the processor has the level of `Self`.
    unsafe fn filter<S: Sample, const T: usize>(
        block: Reader<'_, S>,
        taps: &[i8; T],
        rows: &mut Rows,
    );
}

pub(super) struct Plain;

impl Across for Plain {
    #[inline]
    #[target_feature(enable = "neon")]
    unsafe fn filter<S: Sample, const T: usize>(
        mut block: Reader<'_, S>,
        taps: &[i8; T],
        rows: &mut Rows,
    ) {
        for row in rows {
            // SAFETY: the last tap reads samples 7 to 14.
            row.write(unsafe {
                if S::WIDE {
                    filter_samples(&array::from_fn(|tap| block.at(tap, 0).read()), taps)
                } else {
                    filter_bytes(&array::from_fn(|tap| block.at(tap, 0).read()), taps)
                }
            });
            block = block.at(0, 1);
        }
    }
}

#[target_feature(enable = "neon")]
pub fn predict_uni<S: Sample>(source: SubpelBlock<'_, S>, size: Size, target: StridedMut<'_, S>) {
    // SAFETY: `Plain` needs only NEON.
    unsafe { uni::<S, Plain>(source, size, target) }
}

#[target_feature(enable = "neon")]
pub fn predict_bi<S: Sample>(
    sources: [SubpelBlock<'_, S>; 2],
    size: Size,
    target: StridedMut<'_, S>,
) {
    // SAFETY: `Plain` needs only NEON.
    unsafe { bi::<S, Plain>(sources, size, target) }
}

#[target_feature(enable = "neon")]
pub fn predict_weighted<S: Sample>(
    first: SubpelBlock<'_, S>,
    second: Option<SubpelBlock<'_, S>>,
    blend: Blend,
    size: Size,
    target: StridedMut<'_, S>,
) {
    let target = Writer::new(target, size);
    let (gains, offset) = (cast([blend.gains; 4]), Sums::splat(blend.biased_offset()));
    let shift = vdupq_n_s32(-(blend.shift as i32));
    let mix = |rows: [int16x8_t; 2]| {
        let Sums(low, high) = offset.plus_each(&rows, gains);
        vqmovn_high_s32(vqmovn_s32(vshlq_s32(low, shift)), vshlq_s32(high, shift))
    };
    let [mut a, mut b] = [[MaybeUninit::uninit(); MAX_ROWS]; 2];
    for x in (0..size.w).step_by(8) {
        // SAFETY: `Plain` needs only NEON, and the strip lies within the target.
        unsafe {
            let a = interpolate::<S, Plain>(&first, x, &mut a[..size.h]);
            let b = second.map_or(a, |second| {
                interpolate::<S, Plain>(&second, x, &mut b[..size.h])
            });
            store(target.at(x, 0), size.w, [a, b], mix);
        }
    }
}

/// # Safety
/// The processor has the level of `A`.
#[inline]
#[target_feature(enable = "neon")]
pub(super) unsafe fn uni<S: Sample, A: Across>(
    source: SubpelBlock<'_, S>,
    size: Size,
    mut target: StridedMut<'_, S>,
) {
    if source.fraction_x | source.fraction_y == 0 {
        let reach = source.filter.reach();
        return target.copy_from(source.view.at(reach, reach), size);
    }
    let target = Writer::new(target, size);
    let mut strip = [MaybeUninit::uninit(); MAX_ROWS];
    for x in (0..size.w).step_by(8) {
        // SAFETY: the caller vouches for `A`, and the strip lies within the target.
        unsafe {
            let rows = interpolate::<S, A>(&source, x, &mut strip[..size.h]);
            store(target.at(x, 0), size.w, [rows], |[row]| {
                to_samples::<S>(row)
            });
        }
    }
}

/// # Safety
/// The processor has the level of `A`.
#[inline]
#[target_feature(enable = "neon")]
pub(super) unsafe fn bi<S: Sample, A: Across>(
    sources: [SubpelBlock<'_, S>; 2],
    size: Size,
    target: StridedMut<'_, S>,
) {
    let target = Writer::new(target, size);
    let [mut a, mut b] = [[MaybeUninit::uninit(); MAX_ROWS]; 2];
    for x in (0..size.w).step_by(8) {
        // SAFETY: the caller vouches for `A`, and the strip lies within the target.
        unsafe {
            let strips = [
                interpolate::<S, A>(&sources[0], x, &mut a[..size.h]),
                interpolate::<S, A>(&sources[1], x, &mut b[..size.h]),
            ];
            // The bit that the mean drops would be shifted out anyway.
            store(target.at(x, 0), size.w, strips, |[a, b]| {
                to_samples::<S>(vhaddq_s16(a, b))
            });
        }
    }
}

/// Adds the bias back, and rounds to the depth of `S`. Only what will be clipped anyway can saturate.
#[inline]
#[target_feature(enable = "neon")]
fn to_samples<S: Sample>(row: int16x8_t) -> int16x8_t {
    let rounded = vqaddq_s16(row, vdupq_n_s16(BIAS + (1 << (13 - S::BIT_DEPTH))));
    if S::WIDE {
        vshrq_n_s16::<4>(rounded)
    } else {
        vshrq_n_s16::<6>(rounded)
    }
}

/// Writes what `blend` makes of each row of the strips, four rows at a time.
///
/// # Safety
/// The target is as high as the strips, and 8 wide unless the block's `width` is 4.
#[inline]
#[target_feature(enable = "neon")]
unsafe fn store<S: Sample, const K: usize>(
    mut target: Writer<'_, S>,
    width: usize,
    strips: [&[int16x8_t]; K],
    blend: impl Fn([int16x8_t; K]) -> int16x8_t,
) {
    let quads = strips.map(|strip| &strip.as_chunks::<4>().0[..strips[0].len() / 4]);
    for quad in 0..strips[0].len() / 4 {
        let rows: [_; 4] = array::from_fn(|y| blend(quads.map(|strip| strip[quad][y])));
        for row in rows {
            // SAFETY: this is a row of the strip, at the block's width or less.
            unsafe {
                if width == 4 {
                    target.row::<4>(row)
                } else {
                    target.row::<8>(row)
                }
            };
            target = target.at(0, 1);
        }
    }
}

/// Fills `rows`, which are a multiple of 4, with the prediction of the strip at column `x`.
///
/// # Safety
/// The processor has the level of `A`.
#[inline]
#[target_feature(enable = "neon")]
unsafe fn interpolate<'a, S: Sample, A: Across>(
    source: &SubpelBlock<'_, S>,
    x: usize,
    rows: &'a mut Rows,
) -> &'a [int16x8_t] {
    // SAFETY: the caller vouches for `A`, and `filter` writes every row.
    unsafe {
        match source.filter {
            Filter::Luma => filter::<S, A, 8, 11>(source, x, &LUMA_TAPS, rows),
            Filter::Chroma => filter::<S, A, 4, 7>(source, x, &CHROMA_TAPS, rows),
        }
        rows.assume_init_ref()
    }
}

/// [`interpolate`] for a filter of `T` taps, which reads `WINDOW` rows to make four.
#[inline(never)]
#[target_feature(enable = "neon")]
unsafe fn filter<S: Sample, A: Across, const T: usize, const WINDOW: usize>(
    source: &SubpelBlock<'_, S>,
    x: usize,
    table: &[[i8; T]],
    rows: &mut Rows,
) {
    assert!(rows.len().is_multiple_of(4) && rows.len() <= MAX_ROWS);
    let (reach, height) = (T / 2 - 1, rows.len() + T - 1);
    let block = Reader::new(source.view, Size::new(x + 16, height)).at(x, 0);
    let (across, down) = (
        &table[usize::from(source.fraction_x)],
        &table[usize::from(source.fraction_y)],
    );
    // SAFETY: every arm reads at most 16 columns of `height` rows, which is the extent checked
    // above. The caller vouches for `A`, whose filter writes all the rows that it is given.
    unsafe {
        match (source.fraction_x, source.fraction_y) {
            (0, 0) => {
                let (shift, bias) = (vdupq_n_s16(14 - S::BIT_DEPTH as i16), vdupq_n_s16(BIAS));
                let input = |y| block.at(reach, reach + y).row8();
                filter_down::<_, 1, 4>(
                    input,
                    |&[row]| vsubq_s16(vshlq_s16(row, shift), bias),
                    rows,
                );
            }
            (_, 0) => A::filter(block.at(0, reach), across, rows),
            (0, _) if S::WIDE => filter_down::<_, T, WINDOW>(
                |y| block.at(reach, y).read(),
                |window| filter_samples(window, down),
                rows,
            ),
            (0, _) => filter_down::<_, T, WINDOW>(
                |y| block.at(reach, y).read(),
                |window| filter_bytes(window, down),
                rows,
            ),
            _ => {
                let mut filtered = [MaybeUninit::uninit(); MAX_ROWS + 7];
                A::filter(block, across, &mut filtered[..height]);
                let input = |y: usize| filtered.get_unchecked(y).assume_init();
                filter_down::<_, T, WINDOW>(
                    input,
                    |window| weighted_sum(window, down).truncated::<6>(),
                    rows,
                );
            }
        }
    }
}

/// Applies `filter` to each run of `T` input rows. Four results share one load of `WINDOW` rows.
#[inline(always)]
fn filter_down<V, const T: usize, const WINDOW: usize>(
    input: impl Fn(usize) -> V,
    filter: impl Fn(&[V; T]) -> int16x8_t,
    rows: &mut Rows,
) {
    const { assert!(WINDOW == T + 3) };
    for (index, quad) in rows.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let window: [V; WINDOW] = array::from_fn(|y| input(4 * index + y));
        for (row, inputs) in quad.iter_mut().zip(window.array_windows()) {
            row.write(filter(inputs));
        }
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn weighted_sum<const T: usize>(inputs: &[int16x8_t; T], taps: &[i8; T]) -> Sums {
    let taps: [i8; 8] = array::from_fn(|tap| taps[tap % T]);
    Sums::splat(0).plus_each(inputs, vmovl_s8(cast(taps)))
}

/// Filters 10-bit samples.
#[inline]
#[target_feature(enable = "neon")]
fn filter_samples<const T: usize>(inputs: &[int16x8_t; T], taps: &[i8; T]) -> int16x8_t {
    vsubq_s16(
        weighted_sum(inputs, taps).truncated::<2>(),
        vdupq_n_s16(BIAS),
    )
}

/// Filters 8-bit samples. Bytes multiply without a sign, but all filters of one length have their
/// negative taps in the same places.
#[inline]
#[target_feature(enable = "neon")]
fn filter_bytes<const T: usize>(inputs: &[uint8x8_t; T], taps: &[i8; T]) -> int16x8_t {
    let mut total = cast(vdupq_n_s16(-BIAS));
    for (place, (&input, tap)) in inputs.iter().zip(taps).enumerate() {
        let magnitude = vdup_n_u8(tap.unsigned_abs());
        total = if place.min(T - 1 - place).is_multiple_of(2) {
            vmlsl_u8(total, input, magnitude)
        } else {
            vmlal_u8(total, input, magnitude)
        };
    }
    cast(total)
}
