//! The transfer functions of BT.2100 and BT.1886, and the tables that stand in for them.
//!
//! Light is counted in units of reference white. The tables are filled with `libm`, whose results,
//! unlike those of the system's maths library, are the same on every machine.

use libm::{exp, pow};

use crate::Color;

/// The luminance in cd/m² at which BT.2408 puts the white of SDR material within HDR.
pub(super) const REFERENCE_WHITE: f64 = 203.0;
/// HLG is rendered as on BT.2100's reference display: its peak in cd/m², and its system gamma.
pub(super) const HLG_PEAK: f64 = 1000.0;
pub(super) const HLG_GAMMA: f64 = 1.2;
/// The gamma of an SDR display (BT.1886).
pub(super) const SDR_GAMMA: f64 = 2.4;

/// The light that a signal from 0 to 1 stands for. For HLG it is that of the scene, from 0 to 1.
fn light(transfer: u8, signal: f64) -> f64 {
    match transfer {
        Color::PQ => {
            let (m1, m2) = (2610.0 / 16384.0, 2523.0 / 32.0);
            let (c1, c2, c3) = (3424.0 / 4096.0, 2413.0 / 128.0, 2392.0 / 128.0);
            let root = pow(signal, 1.0 / m2);
            pow((root - c1).max(0.0) / (c2 - c3 * root), 1.0 / m1) * 10_000.0 / REFERENCE_WHITE
        }
        Color::HLG if signal <= 0.5 => signal * signal / 3.0,
        Color::HLG => (exp((signal - 0.559_910_73) / 0.178_832_77) + 0.284_668_92) / 12.0,
        _ => pow(signal, SDR_GAMMA),
    }
}

fn table<const N: usize>(entry: impl Fn(usize) -> f32) -> Box<[f32; N]> {
    let entries: Box<[f32]> = (0..N).map(entry).collect();
    entries.try_into().expect("there are N entries")
}

/// The light of every signal that luma and chroma can add up to. Those outside 0 to 1 are clipped.
pub(super) struct LightTable(Box<[f32; Self::ENTRIES]>);

impl LightTable {
    /// The fixed-point signal that means 1.
    pub(super) const ONE: i64 = Self::STEPS << Self::FRACTION_BITS;
    /// Entries from 0 to 1: over four for each step of a 10-bit sample.
    const STEPS: i64 = 4096;
    const FRACTION_BITS: u32 = 12;
    /// The table runs from -1.5 to 2.5.
    const ENTRIES: usize = 4 * Self::STEPS as usize;
    const ZERO: i64 = 3 * Self::STEPS / 2;

    pub(super) fn new(transfer: u8) -> Self {
        let of_step = |step| light(transfer, step as f64 / Self::STEPS as f64) as f32;
        let within: Vec<f32> = (0..=Self::STEPS).map(of_step).collect();
        Self(table(|at| {
            within[(at as i64 - Self::ZERO).clamp(0, Self::STEPS) as usize]
        }))
    }

    #[inline]
    pub(super) fn get(&self, signal: i64) -> f32 {
        const OFFSET: i64 = (2 * LightTable::ZERO + 1) << (LightTable::FRACTION_BITS - 1);
        self.0[((signal + OFFSET) >> Self::FRACTION_BITS) as usize % Self::ENTRIES]
    }
}

/// A power of numbers from 0 to 1. It is indexed by a float's exponent and first eight bits of
/// fraction, so it is as exact near black, where the curve is steepest, as anywhere.
pub(super) struct PowerTable(Box<[f32; Self::ENTRIES]>);

impl PowerTable {
    /// 2⁻³¹, which stands for 0.
    pub(super) const LEAST: f32 = f32::from_bits(96 << 23);
    const DROPPED_BITS: u32 = 15;
    /// 32 octaves of 256 entries.
    const ENTRIES: usize = 32 << 8;

    pub(super) fn new(exponent: f64) -> Self {
        Self(table(|at| {
            let base = f32::from_bits(Self::LEAST.to_bits() + ((at as u32) << Self::DROPPED_BITS));
            match at {
                0 => 0.0,
                _ => pow(base.into(), exponent) as f32,
            }
        }))
    }

    /// `base` must lie between [`Self::LEAST`] and 1.
    #[inline]
    pub(super) fn get(&self, base: f32) -> f32 {
        let rounded = (base.to_bits() + (1 << (Self::DROPPED_BITS - 1))) >> Self::DROPPED_BITS;
        self.0[rounded as usize % Self::ENTRIES]
    }
}
