//! The two sample types.
//!
//! Each also has non-generic entries to the heavy generic code of the crate. Code that is reached
//! only through those is compiled once, here, with this crate's optimisation, and not again in
//! every crate that calls it.

use std::{borrow::Cow, fmt::Debug};

use xxhash_rust::xxh3::Xxh3Default;

use crate::{
    Config, Picture,
    encoder::{Engine, Pipeline, SceneCutEngine, SceneCutScanner, Setup},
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

    fn hash_picture(picture: &Picture<'_, Self>) -> u64;

    fn engine(config: &Config, setup: Setup) -> Box<dyn Engine<Self>>;

    fn scenecut_engine(config: &Config) -> Box<dyn SceneCutEngine<Self>>;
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

    #[inline(never)]
    fn hash_picture(picture: &Picture<'_, Self>) -> u64 {
        hash_rows(picture)
    }

    #[inline(never)]
    fn engine(config: &Config, setup: Setup) -> Box<dyn Engine<Self>> {
        Box::new(Pipeline::new(config, setup))
    }

    #[inline(never)]
    fn scenecut_engine(config: &Config) -> Box<dyn SceneCutEngine<Self>> {
        Box::new(SceneCutScanner::new(config))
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

    #[inline(never)]
    fn hash_picture(picture: &Picture<'_, Self>) -> u64 {
        hash_rows(picture)
    }

    #[inline(never)]
    fn engine(config: &Config, setup: Setup) -> Box<dyn Engine<Self>> {
        Box::new(Pipeline::new(config, setup))
    }

    #[inline(never)]
    fn scenecut_engine(config: &Config) -> Box<dyn SceneCutEngine<Self>> {
        Box::new(SceneCutScanner::new(config))
    }
}

/// [`Picture::hash`].
fn hash_rows<S: Sample>(picture: &Picture<'_, S>) -> u64 {
    let mut hasher = Xxh3Default::new();
    picture
        .rows()
        .for_each(|row| hasher.update(&S::to_le_bytes(row)));
    hasher.digest()
}
