//! Reelmill's H.265 (HEVC) encoder: 4:2:0 pictures in, Main or Main 10 packets out. A [`Decoder`]
//! reads them back.
//!
//! ```
//! use codec_core::{Config, Encoder, Picture};
//!
//! let mut config = Config::new(64, 48);
//! config.crf = 23.0;
//! let mut encoder = Encoder::<u8>::new(&config)?;
//! let mut stream = encoder.parameter_sets().to_vec();
//!
//! let (luma, chroma) = (vec![90; 64 * 48], vec![128; 32 * 24]);
//! for _ in 0..10 {
//!     encoder.send(&Picture::new(64, 48, [&luma, &chroma, &chroma], [64, 32, 32])?)?;
//!     while let Some(packet) = encoder.receive() {
//!         stream.extend(packet.data);
//!     }
//! }
//! encoder.finish();
//! while let Some(packet) = encoder.receive() {
//!     stream.extend(packet.data);
//! }
//! # Ok::<(), codec_core::Error>(())
//! ```
//!
//! The bytes depend only on the configuration and the pictures: not on the number of threads, the
//! instruction set, the machine, or when packets are collected.

#![warn(missing_docs)]

mod config;
mod decoder;
mod dsp;
mod encoder;
mod error;
mod motion;
mod picture;
mod preset;
mod reconstruct;
mod stereo;
mod syntax;
mod tune;

pub use config::{Color, Config, Ratio};
#[cfg(feature = "lab")]
#[doc(hidden)]
pub use decoder::lab;
pub use decoder::{Decoded, Decoder, Samples};
pub use dsp::Cpu;
#[cfg(feature = "kernel-harness")]
#[doc(hidden)]
pub use dsp::harness;
#[doc(hidden)]
pub use encoder::control;
pub use encoder::{Encoder, Packet};
pub use error::Error;
pub use motion::schemes::MvScheme;
pub use picture::{Picture, PictureBuf, Sample};
pub use preset::Preset;
pub use stereo::Stereo;
pub use tune::Tune;
