//! Sample adaptive offset (SAO, 8.7.3), and the statistics from which the encoder chooses offsets.
//! Both work on 16 samples at a time, with one byte for each.

use std::{arch::aarch64::*, array};

use super::vector::{Reader, Writer, cast};
use crate::{
    dsp::{EDGE_NEIGHBOURS, SaoStats},
    picture::{Sample, Size, Strided, StridedMut},
};

/// `a - b` of 16 samples, saturated to signed bytes.
///
/// # Safety
/// Both rows hold 16 samples.
#[inline]
#[target_feature(enable = "neon")]
unsafe fn differences<S: Sample>(a: Reader<'_, S>, b: Reader<'_, S>) -> int8x16_t {
    // SAFETY: either branch reads 16 samples.
    unsafe {
        if S::WIDE {
            let half = |x| vsubq_s16(a.at(x, 0).read(), b.at(x, 0).read());
            vqmovn_high_s16(vqmovn_s16(half(0)), half(8))
        } else {
            let signed = |row: Reader<'_, S>| veorq_s8(row.read(), vdupq_n_s8(i8::MIN));
            vqsubq_s8(signed(a), signed(b))
        }
    }
}

/// The edgeIdx of 16 samples, before the remapping of 8.7.3: 0 for a local minimum, 2 for no edge,
/// and 4 for a local maximum.
///
/// # Safety
/// `decoded` holds 18x3 samples, from one above and one to the left of the first.
#[inline]
#[target_feature(enable = "neon")]
unsafe fn edge_indices<S: Sample>(
    decoded: Reader<'_, S>,
    neighbours: [(usize, usize); 2],
) -> uint8x16_t {
    let own = decoded.at(1, 1);
    let [a, b] = neighbours.map(|(x, y)| {
        let other = decoded.at(x, y);
        // SAFETY: a neighbour is at most 2 from the corner.
        unsafe {
            if S::WIDE {
                cast(vminq_s8(
                    vmaxq_s8(differences(own, other), vdupq_n_s8(-1)),
                    vdupq_n_s8(1),
                ))
            } else {
                let (own, other) = (own.read(), other.read());
                vsubq_u8(vcltq_u8(own, other), vcgtq_u8(own, other))
            }
        }
    });
    vaddq_u8(vaddq_u8(a, b), vdupq_n_u8(2))
}

#[target_feature(enable = "neon")]
pub fn edge_statistics<S: Sample>(
    source: Strided<'_, S>,
    decoded: Strided<'_, S>,
    size: Size,
    class: usize,
) -> [SaoStats; 4] {
    assert!(size.w <= 64 && size.h <= 64, "the counts must fit in bytes");
    let width = size.w.next_multiple_of(16);
    let source = Reader::new(source, Size::new(width, size.h));
    let decoded = Reader::new(decoded, Size::new(width + 2, size.h + 2));
    let mut tallies = [SaoStats::default(); 4];
    for x in (0..width).step_by(16) {
        // Columns past the block's width get an index that is not counted.
        let columns: [u8; 16] = array::from_fn(|lane| lane as u8);
        let beyond = vcgeq_u8(cast(columns), vdupq_n_u8((size.w - x) as u8));
        let (mut counts, mut errors) = ([vdupq_n_u8(0); 4], [vdupq_n_s16(0); 4]);
        for y in 0..size.h {
            // SAFETY: these 16 samples, and their neighbours, lie within the checked extents.
            let (indices, error) = unsafe {
                (
                    vorrq_u8(
                        edge_indices(decoded.at(x, y), EDGE_NEIGHBOURS[class]),
                        beyond,
                    ),
                    differences(source.at(x, y), decoded.at(x + 1, y + 1)),
                )
            };
            for (category, index) in [0, 1, 3, 4].into_iter().enumerate() {
                let members = vceqq_u8(indices, vdupq_n_u8(index));
                counts[category] = vsubq_u8(counts[category], members);
                errors[category] = vpadalq_s8(errors[category], vandq_s8(error, cast(members)));
            }
        }
        for (category, tally) in tallies.iter_mut().enumerate() {
            tally.count += i32::from(vaddlvq_u8(counts[category]));
            tally.error += vaddlvq_s16(errors[category]);
        }
    }
    tallies
}

/// Writes 16 samples of `from` plus their `offsets`, clipped, to `to`.
///
/// # Safety
/// Both rows hold 16 samples.
#[inline]
#[target_feature(enable = "neon")]
unsafe fn add_offsets<S: Sample>(from: Reader<'_, S>, offsets: int8x16_t, to: Writer<'_, S>) {
    // SAFETY: either branch reads and writes 16 samples.
    unsafe {
        if S::WIDE {
            to.row::<8>(vaddw_s8(from.read(), vget_low_s8(offsets)));
            (to.at(8, 0)).row::<8>(vaddw_high_s8(from.at(8, 0).read(), offsets));
        } else {
            to.write(vsqaddq_u8(from.read(), offsets));
        }
    }
}

#[target_feature(enable = "neon")]
pub fn offset_edges<S: Sample>(
    decoded: Strided<'_, S>,
    size: Size,
    class: usize,
    offsets: [i8; 4],
    target: StridedMut<'_, S>,
) {
    let decoded = Reader::new(decoded, Size::new(size.w + 2, size.h + 2));
    let target = Writer::new(target, size);
    let [a, b, c, d] = offsets;
    let by_edge_idx = cast([[a, b, 0, c, d, 0, 0, 0]; 2]);
    for x in (0..size.w / 16).map(|strip| 16 * strip) {
        for y in 0..size.h {
            // SAFETY: these 16 samples, and their neighbours, lie within the checked extents.
            unsafe {
                let indices = edge_indices(decoded.at(x, y), EDGE_NEIGHBOURS[class]);
                add_offsets(
                    decoded.at(x + 1, y + 1),
                    vqtbl1q_s8(by_edge_idx, indices),
                    target.at(x, y),
                );
            }
        }
    }
}

#[target_feature(enable = "neon")]
pub fn offset_bands<S: Sample>(
    samples: StridedMut<'_, S>,
    size: Size,
    first_band: usize,
    offsets: [i8; 4],
) {
    let samples = Writer::new(samples, size);
    let mut by_band = [0_i8; 32];
    (0..4).for_each(|index| by_band[(first_band + index) % 32] = offsets[index]);
    for x in (0..size.w / 16).map(|strip| 16 * strip) {
        for y in 0..size.h {
            let row = samples.at(x, y).reader();
            // SAFETY: these 16 samples lie within the checked extent.
            unsafe {
                let bands = if S::WIDE {
                    vshrn_high_n_u16::<5>(vshrn_n_u16::<5>(row.read()), row.at(8, 0).read())
                } else {
                    vshrq_n_u8::<3>(row.read())
                };
                add_offsets(row, vqtbl2q_s8(cast(by_band), bands), samples.at(x, y));
            }
        }
    }
}
