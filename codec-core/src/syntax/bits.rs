//! Writes the fixed-length and Exp-Golomb codes (9.2) of headers.

#[derive(Default)]
pub struct BitWriter {
    bytes: Vec<u8>,
    /// Bits not yet used in the last byte.
    free: u32,
}

// Inlined into each of the hundreds of fields, these would only slow the build.
impl BitWriter {
    #[inline(never)]
    pub fn flag(&mut self, value: bool) {
        if self.free == 0 {
            self.bytes.push(0);
            self.free = 8;
        }
        self.free -= 1;
        if let Some(last) = self.bytes.last_mut() {
            *last |= u8::from(value) << self.free;
        }
    }

    /// The low `count` bits of `value`.
    #[inline(never)]
    pub fn bits(&mut self, value: u64, count: u32) {
        (0..count)
            .rev()
            .for_each(|bit| self.flag(value >> bit & 1 != 0));
    }

    /// ue(v).
    #[inline(never)]
    pub fn unsigned(&mut self, value: usize) {
        let code = value as u64 + 1;
        self.bits(code, 2 * code.ilog2() + 1);
    }

    /// se(v).
    pub fn signed(&mut self, value: i32) {
        self.unsigned(2 * value.unsigned_abs() as usize - usize::from(value > 0));
    }

    /// Pads with ones up to the byte boundary.
    pub fn align_with_ones(&mut self) {
        self.bits(u64::MAX, self.free);
    }

    /// Appends the trailing bits (a one, then zeros up to the byte boundary), and returns the
    /// bytes.
    pub fn finish(mut self) -> Vec<u8> {
        self.flag(true);
        self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_golomb_codes_match_the_standards_table() {
        let mut writer = BitWriter::default();
        [0, 1, 6]
            .into_iter()
            .for_each(|value| writer.unsigned(value));
        [1, -1].into_iter().for_each(|value| writer.signed(value));
        // 1 010 00111 010 011, and the stop bit.
        assert_eq!(writer.finish(), [0b1010_0011, 0b1010_0111]);
    }
}
