//! Reads fixed-length and Exp-Golomb codes (9.2).

use std::ops::RangeInclusive;

use crate::decoder::{Result, malformed};

pub struct BitReader<'a> {
    bytes: &'a [u8],
    /// In bits.
    position: usize,
}

// Inlined into each of the hundreds of fields, these would only slow the build.
impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8], first_byte: usize) -> Self {
        Self {
            bytes,
            position: first_byte * 8,
        }
    }

    #[inline(never)]
    pub fn flag(&mut self) -> Result<bool> {
        let Some(byte) = self.bytes.get(self.position / 8) else {
            return malformed("a header is cut off");
        };
        let bit = byte << (self.position % 8) >= 128;
        self.position += 1;
        Ok(bit)
    }

    /// Up to 32 bits.
    #[inline(never)]
    pub fn bits(&mut self, count: u32) -> Result<u32> {
        (0..count).try_fold(0, |value, _| Ok(value << 1 | u32::from(self.flag()?)))
    }

    #[inline(never)]
    pub fn skip(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.flag().map(drop))
    }

    /// ue(v).
    #[inline(never)]
    pub fn unsigned(&mut self) -> Result<u32> {
        for zeros in 0..32 {
            if self.flag()? {
                return Ok((1 << zeros) - 1 + self.bits(zeros)?);
            }
        }
        malformed("a header has a number of more than 32 bits")
    }

    /// ue(v), which must not exceed `limit`. `what` names it in the error.
    #[inline(never)]
    pub fn at_most(&mut self, limit: usize, what: &str) -> Result<usize> {
        match self.unsigned()? as usize {
            value if value <= limit => Ok(value),
            _ => malformed(format!("{what} is out of range")),
        }
    }

    /// se(v).
    #[inline(never)]
    pub fn signed(&mut self, range: RangeInclusive<i32>, what: &str) -> Result<i32> {
        let code = self.unsigned()?;
        let magnitude = code.div_ceil(2) as i32;
        match if code % 2 == 1 { magnitude } else { -magnitude } {
            value if range.contains(&value) => Ok(value),
            _ => malformed(format!("{what} is out of range")),
        }
    }

    pub fn skip_to_byte(&mut self) {
        self.position = self.position.next_multiple_of(8);
    }

    /// Reads byte_alignment(), and returns the offset of the next byte.
    pub fn align(&mut self) -> Result<usize> {
        if !self.flag()? || self.bits((self.position.wrapping_neg() % 8) as u32)? != 0 {
            return malformed("a slice header does not end where it should");
        }
        Ok(self.position / 8)
    }
}
