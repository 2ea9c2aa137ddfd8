//! CABAC's arithmetic decoder (9.3.4.3).
//!
//! Reading a bin cannot fail: past the end of the data, the decoder reads zeros. Errors are
//! reported at the end of the CTU instead, which is safe because a CTU has a bounded number of
//! bins.

use crate::{
    decoder::{Result, malformed},
    syntax::{arithmetic::LPS_RANGE, contexts::Contexts},
};

/// No value of the Main profiles needs a longer Exp-Golomb suffix.
const MAX_SUFFIX: u32 = 16;

pub struct CabacDecoder<'a> {
    contexts: Contexts,
    /// The slice data, without trailing zero bytes.
    data: &'a [u8],
    /// The next byte to be loaded, which may be past the end.
    position: usize,
    range: u32,
    /// ivlOffset, followed by `spare` bits that have been loaded but not read.
    value: u64,
    spare: u32,
    damaged: bool,
}

impl<'a> CabacDecoder<'a> {
    pub fn new(data: &'a [u8], contexts: Contexts) -> Self {
        let mut reader = Self {
            contexts,
            data,
            position: 0,
            range: 510,
            value: 0,
            spare: 0,
            damaged: false,
        };
        reader.consume(9);
        // This is the only check needed: every later step keeps ivlOffset below the range.
        if reader.value >= reader.scaled(reader.range) {
            (reader.value, reader.damaged) = (0, true);
        }
        reader
    }

    #[inline(always)]
    fn scaled(&self, range: u32) -> u64 {
        u64::from(range) << self.spare
    }

    /// Shifts `count` (up to 32) bits of the stream into ivlOffset.
    #[inline(always)]
    fn consume(&mut self, count: u32) {
        while self.spare < count {
            let byte = self.data.get(self.position).copied().unwrap_or(0);
            self.value = self.value << 8 | u64::from(byte);
            self.position += 1;
            self.spare += 8;
        }
        self.spare -= count;
    }

    #[inline(always)]
    fn renormalize(&mut self, range: u32) {
        let count = range.leading_zeros() - 23;
        self.range = range << count;
        self.consume(count);
    }

    #[inline(always)]
    pub fn bin(&mut self, context: usize) -> bool {
        let state = self.contexts.states()[context];
        let row = LPS_RANGE[usize::from(state / 2 % 64)];
        let lps_range = u32::from(row[(self.range / 64 % 4) as usize]);
        let mps_range = self.range - lps_range;
        let is_lps = self.value >= self.scaled(mps_range);
        if is_lps {
            self.value -= self.scaled(mps_range);
        }
        self.renormalize(if is_lps { lps_range } else { mps_range });
        let bin = (state % 2 == 1) != is_lps;
        self.contexts.observe(context, bin);
        bin
    }

    #[inline(always)]
    pub fn bypass_bin(&mut self) -> bool {
        self.consume(1);
        let bin = self.value >= self.scaled(self.range);
        if bin {
            self.value -= self.scaled(self.range);
        }
        bin
    }

    /// Up to 32 bypass bins.
    #[inline]
    pub fn bypass(&mut self, count: u32) -> u32 {
        (0..count).fold(0, |value, _| value << 1 | u32::from(self.bypass_bin()))
    }

    /// Truncated unary code with the maximum `max`. The first bins use `contexts`, and the rest are
    /// bypass bins.
    #[inline]
    pub fn unary(&mut self, max: usize, contexts: &[usize]) -> usize {
        let mut bin = |index: &usize| match contexts.get(*index) {
            Some(&context) => self.bin(context),
            None => self.bypass_bin(),
        };
        (0..max).take_while(&mut bin).count()
    }

    /// The Exp-Golomb code of the given order (9.3.3.5).
    pub fn exp_golomb(&mut self, order: u32) -> u32 {
        let length = order + self.unary((MAX_SUFFIX + 1 - order) as usize, &[]) as u32;
        self.damaged |= length > MAX_SUFFIX;
        (1 << length) - (1 << order) + self.bypass(length)
    }

    /// Applies a sign to a magnitude. A result that does not fit 16 bits marks the slice as
    /// damaged.
    #[inline]
    pub fn signed(&mut self, magnitude: u32, negative: bool) -> i16 {
        let value = if negative {
            -i64::from(magnitude)
        } else {
            magnitude.into()
        };
        self.damaged |= i16::try_from(value).is_err();
        value as i16
    }

    /// end_of_slice_segment_flag. If it is set, the last bit read must be the stop bit.
    pub fn end_of_slice(&mut self) -> Result<bool> {
        let ends = self.value >= self.scaled(self.range - 2);
        if !ends {
            self.renormalize(self.range - 2);
        }
        let read = self.position * 8 - self.spare as usize;
        let padding = self.data.last().map_or(0, |byte| byte.trailing_zeros());
        let length = self.data.len() * 8 - padding as usize;
        if read > length {
            return malformed("the slice data is cut off or damaged");
        }
        if self.damaged || ends && read < length {
            return malformed("the slice data is damaged");
        }
        Ok(ends)
    }
}
