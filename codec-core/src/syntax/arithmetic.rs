//! CABAC's arithmetic encoder (9.3.4.x, informative). It turns recorded bins into the bytes of the
//! slice data.

use super::{
    bins::{Recorder, Token},
    coding_unit::write_qp_delta,
    contexts::Contexts,
};

/// rangeTabLps (table 9-46): the range of the least probable symbol (LPS), by state and quantised
/// range.
#[rustfmt::skip]
pub static LPS_RANGE: [[u8; 4]; 64] = [
    [128, 176, 208, 240], [128, 167, 197, 227], [128, 158, 187, 216], [123, 150, 178, 205],
    [116, 142, 169, 195], [111, 135, 160, 185], [105, 128, 152, 175], [100, 122, 144, 166],
    [95, 116, 137, 158], [90, 110, 130, 150], [85, 104, 123, 142], [81, 99, 117, 135],
    [77, 94, 111, 128], [73, 89, 105, 122], [69, 85, 100, 116], [66, 80, 95, 110],
    [62, 76, 90, 104], [59, 72, 86, 99], [56, 69, 81, 94], [53, 65, 77, 89],
    [51, 62, 73, 85], [48, 59, 69, 80], [46, 56, 66, 76], [43, 53, 63, 72],
    [41, 50, 59, 69], [39, 48, 56, 65], [37, 45, 54, 62], [35, 43, 51, 59],
    [33, 41, 48, 56], [32, 39, 46, 53], [30, 37, 43, 50], [29, 35, 41, 48],
    [27, 33, 39, 45], [26, 31, 37, 43], [24, 30, 35, 41], [23, 28, 33, 39],
    [22, 27, 32, 37], [21, 26, 30, 35], [20, 24, 29, 33], [19, 23, 27, 31],
    [18, 22, 26, 30], [17, 21, 25, 28], [16, 20, 23, 27], [15, 19, 22, 25],
    [14, 18, 21, 24], [14, 17, 20, 23], [13, 16, 19, 22], [12, 15, 18, 21],
    [12, 14, 17, 20], [11, 14, 16, 19], [11, 13, 15, 18], [10, 12, 15, 17],
    [10, 12, 14, 16], [9, 11, 13, 15], [9, 11, 12, 14], [8, 10, 12, 14],
    [8, 9, 11, 13], [7, 9, 11, 12], [7, 9, 10, 12], [7, 8, 10, 11],
    [6, 8, 9, 11], [6, 7, 9, 10], [6, 7, 8, 9], [2, 2, 2, 2],
];

/// The width of the range register, in bits.
const WINDOW: u32 = 9;

pub struct ArithmeticEncoder {
    /// The interval's lower bound. From the lowest bit up: `WINDOW` bits, `pending` bits, and a
    /// carry.
    low: u64,
    range: u32,
    /// How many bits have been shifted out of the window but are not yet in `bytes`.
    pending: u32,
    bytes: Vec<u8>,
    contexts: Contexts,
}

impl ArithmeticEncoder {
    /// Starts the slice data, after `header`.
    pub fn new(header: Vec<u8>, contexts: Contexts) -> Self {
        Self {
            low: 0,
            range: 510,
            pending: 0,
            bytes: header,
            contexts,
        }
    }

    /// Encodes `tokens`, with `qp_delta` in place of the [`Token::QP_DELTA`] placeholder.
    pub fn encode(&mut self, tokens: &[Token], qp_delta: i32) {
        for &Token(token) in tokens {
            let bypass_bins = u32::from(token >> 9);
            if bypass_bins == 0 {
                let token = self
                    .contexts
                    .observe(usize::from(token / 2), token & 1 != 0);
                let lps_range = u32::from(
                    LPS_RANGE[usize::from(token / 2 % 64)][(self.range / 64 % 4) as usize],
                );
                let mps_range = self.range - lps_range;
                let (skipped, range) = std::hint::select_unpredictable(
                    token & 1 != 0,
                    (mps_range, lps_range),
                    (0, mps_range),
                );
                self.narrow(skipped, range);
            } else if Token(token) == Token::QP_DELTA {
                self.encode_qp_delta(qp_delta);
            } else {
                self.shift(bypass_bins);
                self.low += u64::from(self.range) * u64::from(token & 255);
            }
            if self.pending >= 32 {
                self.drain();
            }
        }
    }

    #[cold]
    fn encode_qp_delta(&mut self, delta: i32) {
        let mut recorder = Recorder::new(self.contexts.clone());
        write_qp_delta(&mut recorder, delta);
        self.encode(&recorder.tokens, delta);
    }

    /// end_of_slice_segment_flag = 0.
    pub fn continue_slice(&mut self) {
        self.narrow(0, self.range - 2);
        self.drain();
    }

    /// end_of_slice_segment_flag = 1, and the trailing bits.
    pub fn end_slice(mut self) -> Vec<u8> {
        self.narrow(self.range - 2, 2);
        // The decoder needs one more bit of the window. The bit after it is rbsp_stop_one_bit.
        self.low = (self.low | 0x80) & !0x7f;
        self.shift((self.pending + 2).next_multiple_of(8) - self.pending);
        self.drain();
        self.bytes
    }

    /// Raises the interval's lower bound by `skipped`, sets its range, and renormalises.
    #[inline(always)]
    fn narrow(&mut self, skipped: u32, range: u32) {
        let count = range.leading_zeros() - (32 - WINDOW);
        self.low += u64::from(skipped);
        self.range = range << count;
        self.shift(count);
    }

    #[inline(always)]
    fn shift(&mut self, count: u32) {
        self.low <<= count;
        self.pending += count;
    }

    /// Propagates a carry into `bytes`, and moves the whole pending bytes there.
    fn drain(&mut self) {
        if self.low >> (WINDOW + self.pending) != 0 {
            // The interval stays below 1, so a carry never reaches the header.
            for byte in self.bytes.iter_mut().rev() {
                *byte = byte.wrapping_add(1);
                if *byte != 0 {
                    break;
                }
            }
        }
        while self.pending >= 8 {
            self.pending -= 8;
            self.bytes.push((self.low >> (WINDOW + self.pending)) as u8);
        }
        self.low &= (1 << (WINDOW + self.pending)) - 1;
    }
}
