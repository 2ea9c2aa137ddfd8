//! Scaling lists (7.3.4 and 7.4.5), which give each frequency a quantiser step of its own.

use std::array;

use super::bits::BitWriter;
use crate::dsp::Scan;

/// The factor that leaves a step as it is.
pub const FLAT: u8 = 16;
/// Each size has lists for Y, Cb and Cr of intra CUs, and then for those of inter CUs.
pub const MATRICES: usize = 6;

/// Table 7-6: the default lists from 8x8 up, for intra and for inter CUs, in scan order.
#[rustfmt::skip]
const DEFAULTS: [[u8; 64]; 2] = [
    [
        16, 16, 16, 16, 16, 16, 16, 16, 16, 16, 17, 16, 17, 16, 17, 18, 17, 18, 18, 17, 18, 21,
        19, 20, 21, 20, 19, 21, 24, 22, 22, 24, 24, 22, 22, 24, 25, 25, 27, 30, 27, 25, 25, 29,
        31, 35, 35, 31, 29, 36, 41, 44, 41, 36, 47, 54, 54, 47, 65, 70, 65, 88, 88, 115,
    ],
    [
        16, 16, 16, 16, 16, 16, 16, 16, 16, 16, 17, 17, 17, 17, 17, 18, 18, 18, 18, 18, 18, 20,
        20, 20, 20, 20, 20, 20, 24, 24, 24, 24, 24, 24, 24, 24, 25, 25, 25, 25, 25, 25, 25, 28,
        28, 28, 28, 28, 28, 33, 33, 33, 33, 33, 41, 41, 41, 41, 54, 54, 54, 71, 71, 91,
    ],
];

/// The factors of one kind of transform block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScalingList {
    /// At `y * 8 + x`. In a block larger than 8x8, each stands for a square of coefficients.
    pub factors: [u8; 64],
    /// The factor of the first coefficient, in a block larger than 8x8.
    pub dc: u8,
}

impl ScalingList {
    pub const FLAT: Self = Self {
        factors: [FLAT; 64],
        dc: FLAT,
    };

    pub fn default_for(log2: usize, matrix: usize) -> Self {
        let mut list = Self::FLAT;
        for (place, &factor) in Self::places(log2).zip(&DEFAULTS[matrix / 3]) {
            list.factors[place] = if log2 == 2 { FLAT } else { factor };
        }
        list
    }

    /// The indices of the factors that a block uses, in the order in which they are coded.
    pub fn places(log2: usize) -> impl Iterator<Item = usize> {
        let log2 = log2.min(3);
        let places = &Scan::Diagonal.order(log2).places[..1 << (2 * log2)];
        places.iter().map(|&place| usize::from(place))
    }

    /// ScalingFactor of the coefficient at `(x, y)`.
    #[inline(always)]
    pub fn factor(&self, log2: usize, x: usize, y: usize) -> u8 {
        let shift = log2.saturating_sub(3);
        match (shift, x | y) {
            (1.., 0) => self.dc,
            _ => self.factors[((y >> shift) * 8 + (x >> shift)) % 64],
        }
    }
}

/// By size, from 4x4 to 32x32, and by matrixId.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScalingLists(pub [[ScalingList; MATRICES]; 4]);

impl ScalingLists {
    /// `list` gets the log2 of a block's side, and a matrixId.
    pub fn from_fn(list: impl Fn(usize, usize) -> ScalingList) -> Self {
        Self(array::from_fn(|size| {
            array::from_fn(|matrix| list(size + 2, matrix))
        }))
    }

    /// The distance from one coded matrixId to the next. There are no chroma blocks of 32x32.
    pub fn matrix_step(log2: usize) -> usize {
        if log2 == 5 { 3 } else { 1 }
    }

    #[inline(always)]
    pub fn of(&self, log2: usize, plane: usize, intra: bool) -> &ScalingList {
        &self.0[log2 - 2][if intra { plane } else { 3 + plane }]
    }

    /// scaling_list_data. A list that equals the one before is written as a copy.
    pub fn write(&self, w: &mut BitWriter) {
        for (log2, lists) in (2..).zip(&self.0) {
            let mut last = None;
            for list in lists.iter().step_by(Self::matrix_step(log2)) {
                let is_copy = last.replace(list) == Some(list);
                w.flag(!is_copy); // scaling_list_pred_mode_flag
                if is_copy {
                    w.unsigned(1); // scaling_list_pred_matrix_id_delta
                    continue;
                }
                let dc = (log2 > 3).then_some(list.dc);
                let factors = ScalingList::places(log2).map(|place| list.factors[place]);
                dc.into_iter().chain(factors).fold(8, |before, factor| {
                    w.signed(i32::from(factor) - i32::from(before));
                    factor
                });
            }
        }
    }
}
