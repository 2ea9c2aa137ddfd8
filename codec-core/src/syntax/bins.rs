//! Sinks for CABAC bins. Mode decision uses [`BitCounter`] to estimate their rate. The final choice
//! goes to a [`Recorder`], which keeps the bins for the arithmetic encoder.

use std::sync::LazyLock;

use super::contexts::{COUNT, Contexts};

pub trait BinSink {
    fn bin(&mut self, context: usize, value: bool);

    /// The low `count` (up to 32) bits of `value` as bypass bins.
    fn bypass(&mut self, value: u32, count: u32);

    /// Leaves a placeholder for the CTU's QP delta, whose value is not known until the preceding
    /// CTUs are decided.
    fn qp_delta(&mut self) {}

    /// Truncated unary code with the maximum `max`. The first bins use `contexts`, and the rest are
    /// bypass bins.
    #[inline(always)]
    fn unary(&mut self, value: usize, max: usize, contexts: &[usize]) {
        for index in 0..max.min(value + 1) {
            match contexts.get(index) {
                Some(&context) => self.bin(context, index < value),
                None => self.bypass((index < value).into(), 1),
            }
        }
    }

    /// The Exp-Golomb code of the given order (9.3.3.5), as bypass bins.
    #[inline(always)]
    fn exp_golomb(&mut self, value: u32, order: u32) {
        let shifted = value + (1 << order);
        let length = shifted.ilog2();
        self.bypass(!1, length - order + 1);
        self.bypass(shifted, length);
    }
}

/// The cost in bits of a 0 and of a 1 in each context. It is a snapshot: counting bins does not
/// adapt the contexts.
pub struct BinCosts([[f32; 2]; 256]);

impl BinCosts {
    pub const ZERO: Self = Self([[0.0; 2]; 256]);

    pub fn update(&mut self, contexts: &Contexts) {
        /// The costs by context state. The probability of the least probable symbol falls
        /// geometrically over the states, from 0.5 to 0.01875.
        static BY_STATE: LazyLock<[[f32; 2]; 128]> = LazyLock::new(|| {
            std::array::from_fn(|state| {
                let p_lps = 0.5 * libm::powf(0.0375, (state / 2) as f32 / 63.0);
                [0, 1].map(|bin| -libm::log2f(if bin == state % 2 { 1.0 - p_lps } else { p_lps }))
            })
        });
        let by_state = &*BY_STATE;
        for (costs, &state) in self.0[..COUNT].iter_mut().zip(contexts.states()) {
            *costs = by_state[usize::from(state % 128)];
        }
    }

    #[inline(always)]
    pub fn both(&self, context: usize) -> [f32; 2] {
        self.0[context % 256]
    }

    #[inline(always)]
    pub fn of(&self, context: usize, value: bool) -> f32 {
        self.0[context % 256][usize::from(value)]
    }

    /// The estimated bits of the bins that `write` writes.
    #[inline(always)]
    pub fn count(&self, write: impl FnOnce(&mut BitCounter<'_>)) -> f32 {
        let mut counter = BitCounter {
            costs: self,
            bits: 0.0,
        };
        write(&mut counter);
        counter.bits
    }
}

pub struct BitCounter<'a> {
    costs: &'a BinCosts,
    bits: f32,
}

impl BinSink for BitCounter<'_> {
    #[inline(always)]
    fn bin(&mut self, context: usize, value: bool) {
        self.bits += self.costs.of(context, value);
    }

    #[inline(always)]
    fn bypass(&mut self, _: u32, count: u32) {
        self.bits += count as f32;
    }
}

/// A recorded bin, as `context << 1 | bin`, or one to eight bypass bins, as `count << 9 | bits`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Token(pub u16);

impl Token {
    pub const QP_DELTA: Self = Self(u16::MAX);
}

/// Records bins for the arithmetic encoder, and adapts the contexts that rates are estimated from.
///
/// A CTU's SAO parameters come first in the stream, but are chosen two CTU rows after its CUs. So
/// SAO bins and CU bins are recorded separately, and interleaved afterwards.
pub struct Recorder {
    pub contexts: Contexts,
    pub tokens: Vec<Token>,
}

impl Recorder {
    pub fn new(contexts: Contexts) -> Self {
        Self {
            contexts,
            tokens: Vec::new(),
        }
    }
}

impl BinSink for Recorder {
    #[inline(always)]
    fn bin(&mut self, context: usize, value: bool) {
        self.contexts.observe(context, value);
        self.tokens
            .push(Token((context as u16) << 1 | u16::from(value)));
    }

    fn qp_delta(&mut self) {
        self.tokens.push(Token::QP_DELTA);
    }

    #[inline]
    fn bypass(&mut self, value: u32, mut count: u32) {
        while count > 0 {
            let taken = count.min(8);
            count -= taken;
            self.tokens.push(Token(
                (taken << 9 | (value >> count) & ((1 << taken) - 1)) as u16,
            ));
        }
    }
}
