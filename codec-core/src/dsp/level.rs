//! Instruction sets: those that a user can name, and the levels of kernels that they stand for.

use std::{fmt, str::FromStr};

use crate::Error;

/// An instruction set for the kernels. All of them write the same bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cpu {
    /// Portable code, for any processor.
    Scalar,
    /// x86-64 with AVX2.
    Avx2,
    /// 64-bit Arm with NEON, and with the dot-product extension if the processor has it.
    Neon,
}

impl Cpu {
    /// The fastest instruction set that this processor has.
    pub fn detect() -> Self {
        Level::available().last().map_or(Self::Scalar, Level::cpu)
    }

    pub(crate) fn is_available(self) -> bool {
        Level::available().any(|level| level.cpu() == self)
    }
}

impl fmt::Display for Cpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Scalar => "scalar",
            Self::Avx2 => "avx2",
            Self::Neon => "neon",
        })
    }
}

impl FromStr for Cpu {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "scalar" => Ok(Self::Scalar),
            "avx2" => Ok(Self::Avx2),
            "neon" => Ok(Self::Neon),
            _ => Err(Error::invalid_setting(
                "cpu",
                &name,
                "it must be scalar, avx2 or neon",
            )),
        }
    }
}

/// A module of kernels. Each level needs all that those before it do, and takes from the one before
/// it the kernels that it cannot improve.
#[derive(Clone, Copy, Debug)]
pub(super) enum Level {
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "aarch64")]
    Neon,
    #[cfg(target_arch = "aarch64")]
    DotProduct,
}

impl Level {
    /// The levels that this processor has, from the lowest.
    pub fn available() -> impl Iterator<Item = Self> {
        let levels = [
            (Self::Scalar, true),
            #[cfg(target_arch = "x86_64")]
            (Self::Avx2, super::avx2::is_available()),
            #[cfg(target_arch = "aarch64")]
            (Self::Neon, std::arch::is_aarch64_feature_detected!("neon")),
            #[cfg(target_arch = "aarch64")]
            (
                Self::DotProduct,
                std::arch::is_aarch64_feature_detected!("dotprod"),
            ),
        ];
        (levels.into_iter()).map_while(|(level, is_there)| is_there.then_some(level))
    }

    pub fn cpu(self) -> Cpu {
        match self {
            Self::Scalar => Cpu::Scalar,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => Cpu::Avx2,
            #[cfg(target_arch = "aarch64")]
            Self::Neon | Self::DotProduct => Cpu::Neon,
        }
    }
}
