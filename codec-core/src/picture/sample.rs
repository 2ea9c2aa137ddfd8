//! The two sample types.

use std::{borrow::Cow, fmt::Debug};

use crate::{
    Config,
    encoder::{Engine, Pipeline, control::Setup},
};

/// The type of one sample: `u8` for the Main profile, `u16` (0 to 1023) for Main 10.
#[expect(
    private_bounds,
    reason = "sealed: the supertrait's methods are not for callers"
)]
pub trait Sample: Sealed + bytemuck::Pod + Default + Ord + Debug + Send + Sync + 'static {
    /// Significant bits in a sample.
    const BIT_DEPTH: u32;
}

impl Sample for u8 {
    const BIT_DEPTH: u32 = 8;
}

impl Sample for u16 {
    const BIT_DEPTH: u32 = 10;
}

pub(crate) trait Sealed: Sized {
    /// The highest legal value.
    const PEAK: i32;
    /// Whether a sample takes two bytes.
    const WIDE: bool = size_of::<Self>() == 2;

    fn get(self) -> i32;

    /// `value`, which must be legal.
    fn new(value: i32) -> Self;

    /// The legal value nearest to `value`.
    #[inline(always)]
    fn clip(value: i32) -> Self {
        Self::new(value.clamp(0, Self::PEAK))
    }

    fn to_le_bytes(row: &[Self]) -> Cow<'_, [u8]>;

    /// Not generic, so that the encoder is compiled in this crate, with this crate's optimisation.
    fn engine(config: &Config, setup: Setup) -> Box<dyn Engine<Self>>;
}

impl Sealed for u8 {
    const PEAK: i32 = 255;

    #[inline(always)]
    fn get(self) -> i32 {
        self.into()
    }

    #[inline(always)]
    fn new(value: i32) -> Self {
        value as Self
    }

    fn to_le_bytes(row: &[Self]) -> Cow<'_, [u8]> {
        row.into()
    }

    fn engine(config: &Config, setup: Setup) -> Box<dyn Engine<Self>> {
        Box::new(Pipeline::new(config, setup))
    }
}

impl Sealed for u16 {
    const PEAK: i32 = 1023;

    #[inline(always)]
    fn get(self) -> i32 {
        self.into()
    }

    #[inline(always)]
    fn new(value: i32) -> Self {
        value as Self
    }

    fn to_le_bytes(row: &[Self]) -> Cow<'_, [u8]> {
        if cfg!(target_endian = "little") {
            bytemuck::cast_slice(row).into()
        } else {
            row.iter().flat_map(|sample| sample.to_le_bytes()).collect()
        }
    }

    fn engine(config: &Config, setup: Setup) -> Box<dyn Engine<Self>> {
        Box::new(Pipeline::new(config, setup))
    }
}
