//! Quantisation, and dequantisation (the scaling process of 8.6.3).

use std::arch::aarch64::*;

use super::vector::{Reader, Sums, Writer, cast};
use crate::{
    dsp::{Coefficients, DequantParams, QuantParams, QuantizedGroup, Scan},
    picture::{Size, Strided, StridedMut},
};

/// The 16 words of a 4x4 group.
type Group = [int16x8_t; 2];

/// For each scan, the byte shuffle from raster order to scan order, or back if `inverse`.
const fn permutations(inverse: bool) -> [[u8; 32]; 3] {
    let mut result = [[0; 32]; 3];
    let mut index = 0;
    while index < 3 * 16 {
        let (scan, step) = (index / 16, index % 16);
        let place = Scan::ALL[scan].order(2).places[step] as usize;
        let raster = place / 8 * 4 + place % 8;
        let (to, from) = if inverse {
            (raster, step)
        } else {
            (step, raster)
        };
        (result[scan][2 * to], result[scan][2 * to + 1]) = (2 * from as u8, 2 * from as u8 + 1);
        index += 1;
    }
    result
}

static TO_SCAN: [[u8; 32]; 3] = permutations(false);
static FROM_SCAN: [[u8; 32]; 3] = permutations(true);

#[inline]
#[target_feature(enable = "neon")]
fn permute(group: Group, permutation: [u8; 32]) -> Group {
    let halves: [uint8x16_t; 2] = cast(permutation);
    halves.map(|half| cast(vqtbl2q_u8(cast(group), half)))
}

/// `(words * scale + half) >> shift`, saturated.
#[inline]
#[target_feature(enable = "neon")]
fn rescale(words: int16x8_t, scale: i16, shift: u32) -> int16x8_t {
    Sums(
        vmull_n_s16(vget_low_s16(words), scale),
        vmull_high_n_s16(words, scale),
    )
    .rounded(shift)
}

#[target_feature(enable = "neon")]
pub fn weigh(coefficients: &mut Coefficients, log2: usize, factors: &Coefficients) {
    let values: &mut [Group] = bytemuck::cast_slice_mut(&mut coefficients.0[..1 << (2 * log2)]);
    for (group, factors) in values
        .iter_mut()
        .zip(bytemuck::cast_slice::<_, Group>(&factors.0))
    {
        *group = [0, 1].map(|half| vqrdmulhq_s16(group[half], factors[half]));
    }
}

#[target_feature(enable = "neon")]
pub fn quantize(
    coefficients: &Coefficients,
    log2: usize,
    scan: Scan,
    rule: &QuantParams,
    groups: &mut [QuantizedGroup; 64],
) -> u64 {
    const BITS: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128];
    let mut places = match log2 {
        2 => passing_groups::<4>(coefficients, rule.group_dead_zone),
        3 => passing_groups::<8>(coefficients, rule.group_dead_zone),
        4 => passing_groups::<16>(coefficients, rule.group_dead_zone),
        5 => passing_groups::<32>(coefficients, rule.group_dead_zone),
        _ => unreachable!("no transform has a side of 2^{log2}"),
    };
    let block = Reader::<u16>::new(
        Strided::new(bytemuck::cast_slice(&coefficients.0), 1 << log2),
        Size::square(1 << log2),
    );
    let order = scan.order(log2 - 2);
    let mut steps = 0;
    while places != 0 {
        let place = places.trailing_zeros() as usize;
        places &= places - 1;
        // SAFETY: `passing_groups` names only groups of the block.
        let raster = [0, 2].map(|y| unsafe { block.at(place % 8 * 4, place / 8 * 4 + y).rows4() });
        let scanned = permute(raster, TO_SCAN[scan as usize]);
        let magnitudes = scanned.map(|words| vqabsq_s16(words));
        let passes = magnitudes.map(|words| vcgeq_s16(words, vdupq_n_s16(rule.dead_zone)));
        let levels = [0, 1].map(|half| {
            vandq_s16(
                rescale(magnitudes[half], rule.scale, rule.shift),
                cast(passes[half]),
            )
        });
        let mut bits = vandq_u8(vuzp1q_u8(cast(passes[0]), cast(passes[1])), cast(BITS));
        for _ in 0..3 {
            bits = vpaddq_u8(bits, bits);
        }
        let step = usize::from(order.steps[place]) % 64;
        steps |= 1 << step;
        groups[step] = QuantizedGroup {
            coefficients: cast(scanned),
            magnitudes: cast(levels),
            significant: vgetq_lane_u16::<0>(cast(bits)),
        };
    }
    steps
}

/// A bit mask of the groups in which a magnitude reaches `least`. A group's bit is `y * 8 + x`.
#[inline]
#[target_feature(enable = "neon")]
fn passing_groups<const N: usize>(coefficients: &Coefficients, least: i16) -> u64 {
    let rows: &[int16x8_t] = bytemuck::cast_slice(&coefficients.0);
    let size = |index: usize| vqabsq_s16(rows[index]);
    if N == 4 {
        return u64::from(vmaxvq_s16(vmaxq_s16(size(0), size(1))) >= least);
    }
    let mut places = 0;
    for y in 0..N / 4 {
        let strip = |strip: usize| {
            let row = |row: usize| size((4 * y + row) * (N / 8) + strip);
            if strip < N / 8 {
                vmaxq_s16(vmaxq_s16(row(0), row(1)), vmaxq_s16(row(2), row(3)))
            } else {
                vdupq_n_s16(i16::MIN)
            }
        };
        let largest = vpmaxq_s16(
            vpmaxq_s16(strip(0), strip(1)),
            vpmaxq_s16(strip(2), strip(3)),
        );
        let bits = vandq_u16(
            vcgeq_s16(largest, vdupq_n_s16(least)),
            cast([1_u16, 2, 4, 8, 16, 32, 64, 128]),
        );
        places |= u64::from(vaddvq_u16(bits)) << (8 * y);
    }
    places
}

#[target_feature(enable = "neon")]
pub fn dequantize(
    levels: &[i16; 16],
    scan: Scan,
    rule: DequantParams,
    target: StridedMut<'_, i16>,
) {
    let scaled = cast::<_, Group>(*levels).map(|words| rescale(words, rule.scale, rule.shift));
    let rows: [int16x4_t; 4] = cast(permute(scaled, FROM_SCAN[scan as usize]));
    let target = Writer::new(target, Size::square(4));
    for (y, row) in rows.into_iter().enumerate() {
        // SAFETY: the target holds 4x4 words.
        unsafe { target.at(0, y).write(row) };
    }
}
