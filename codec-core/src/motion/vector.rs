//! Vectors, picture order counts, and the motion of one block.

use std::ops::{Add, Neg, Sub};

/// A picture order count (POC): the position in display order since the last keyframe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Poc(pub i32);

impl Sub for Poc {
    type Output = i32;

    fn sub(self, other: Self) -> i32 {
        self.0 - other.0
    }
}

/// A motion vector, in quarter luma samples. Sums and differences wrap, as in 8.5.3.2.1.
#[derive(Clone, Copy, Debug, Default, Eq)]
#[repr(C, align(4))]
pub struct Mv {
    pub x: i16,
    pub y: i16,
}

impl Mv {
    pub const ZERO: Self = Self::new(0, 0);

    pub const fn new(x: i16, y: i16) -> Self {
        Self { x, y }
    }

    #[inline(always)]
    fn bits(self) -> u32 {
        u32::from(self.x as u16) | u32::from(self.y as u16) << 16
    }

    /// The larger of the distances to `other` along the two axes.
    pub fn distance(self, other: Self) -> u16 {
        self.x.abs_diff(other.x).max(self.y.abs_diff(other.y))
    }

    /// The nearest vector that counts whole samples.
    #[inline(always)]
    pub fn in_whole_samples(self) -> Self {
        let round = |part: i16| ((i32::from(part) + 2) >> 2) as i16;
        Self::new(round(self.x), round(self.y))
    }

    /// The median of three vectors along each axis.
    #[inline]
    pub fn median([a, b, c]: [Self; 3]) -> Self {
        let middle = |a: i16, b: i16, c: i16| a.min(b).max(a.max(b).min(c));
        Self::new(middle(a.x, b.x, c.x), middle(a.y, b.y, c.y))
    }

    /// Scales this vector from the POC distance `from` to the POC distance `to` (8.5.3.2.7).
    #[inline]
    pub fn scaled(self, from: i32, to: i32) -> Self {
        if from == to {
            return self;
        }
        let (from, to) = (from.clamp(-128, 127), to.clamp(-128, 127));
        let factor = ((to * ((16384 + from.abs() / 2) / from) + 32) >> 6).clamp(-4096, 4095);
        let scale = |part: i16| {
            let product = factor * i32::from(part);
            (product.signum() * ((product.abs() + 127) >> 8)).clamp(-32768, 32767) as i16
        };
        Self::new(scale(self.x), scale(self.y))
    }
}

impl PartialEq for Mv {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.bits() == other.bits()
    }
}

impl Add for Mv {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.x.wrapping_add(other.x), self.y.wrapping_add(other.y))
    }
}

impl Sub for Mv {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self::new(self.x.wrapping_sub(other.x), self.y.wrapping_sub(other.y))
    }
}

impl Neg for Mv {
    type Output = Self;

    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

/// A reference index and a vector for each list in use. Unused lists are zeroed, so equal motion
/// has equal bits.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub struct Motion {
    vectors: [Mv; 2],
    /// The reference index plus one, or 0 for an unused list.
    references: [u16; 2],
}

impl Motion {
    /// The motion of an intra block.
    pub const NONE: Self = Self {
        vectors: [Mv::ZERO; 2],
        references: [0; 2],
    };

    #[inline(always)]
    pub fn uni(list: usize, reference: usize, mv: Mv) -> Self {
        Self::NONE.with(list, reference, mv)
    }

    #[inline(always)]
    pub fn with(self, list: usize, reference: usize, mv: Mv) -> Self {
        let (
            Self {
                vectors,
                references,
            },
            reference,
        ) = (self, reference as u16 + 1);
        if list == 0 {
            Self {
                vectors: [mv, vectors[1]],
                references: [reference, references[1]],
            }
        } else {
            Self {
                vectors: [vectors[0], mv],
                references: [references[0], reference],
            }
        }
    }

    /// The reference index and vector of a list.
    #[inline(always)]
    pub fn get(self, list: usize) -> Option<(usize, Mv)> {
        let (reference, mv) = if list == 0 {
            (self.references[0], self.vectors[0])
        } else {
            (self.references[1], self.vectors[1])
        };
        usize::from(reference)
            .checked_sub(1)
            .map(|reference| (reference, mv))
    }

    #[inline(always)]
    pub fn is_inter(self) -> bool {
        self.references != [0; 2]
    }

    #[inline(always)]
    pub fn is_bi(self) -> bool {
        self.references[0] != 0 && self.references[1] != 0
    }

    #[inline(always)]
    fn bits(self) -> (u64, u32) {
        let vectors = u64::from(self.vectors[0].bits()) | u64::from(self.vectors[1].bits()) << 32;
        (
            vectors,
            u32::from(self.references[0]) | u32::from(self.references[1]) << 16,
        )
    }

    /// An 8-bit hash, for hash tables.
    #[inline(always)]
    pub fn digest(self) -> u8 {
        let (vectors, references) = self.bits();
        (vectors
            .wrapping_add(u64::from(references) << 9)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            >> 56) as u8
    }
}

impl PartialEq for Motion {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let (a, b) = (self.bits(), other.bits());
        (a.0 ^ b.0) | u64::from(a.1 ^ b.1) == 0
    }
}
