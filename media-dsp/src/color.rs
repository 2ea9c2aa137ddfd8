//! The colour description of a video track.

use serde::{Deserialize, Serialize};

/// How sample values map to colours. Codes are those of ITU-T H.273, where 2 is "unspecified".
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Color {
    /// Colour primaries.
    pub primaries: u8,
    /// Transfer characteristics.
    pub transfer: u8,
    /// Matrix coefficients.
    pub matrix: u8,
    /// Whether samples use the full range rather than the limited one, if known.
    pub full_range: Option<bool>,
    /// H.265's chroma sample location type, from 0 (left) to 5, if known.
    pub chroma_location: Option<u8>,
}

impl Color {
    pub const UNSPECIFIED: u8 = 2;
    /// The transfer characteristics of HDR.
    pub const PQ: u8 = 16;
    pub const HLG: u8 = 18;
    /// The code of BT.709's primaries, of its transfer characteristics and of its matrix.
    pub const BT709: u8 = 1;
    /// The code of BT.2020's primaries, and of its matrix.
    pub const BT2020: u8 = 9;

    pub fn is_hdr(self) -> bool {
        matches!(self.transfer, Self::PQ | Self::HLG)
    }

    /// The same description, with "unspecified" for every code that H.273 reserves or H.265 does not
    /// allow. A decoder may refuse a stream that has one.
    pub fn without_reserved_codes(self) -> Self {
        let if_defined = |code, is_defined| if is_defined { code } else { Self::UNSPECIFIED };
        Self {
            primaries: if_defined(self.primaries, matches!(self.primaries, 1 | 4..=12 | 22)),
            transfer: if_defined(self.transfer, matches!(self.transfer, 1 | 4..=18)),
            matrix: if_defined(self.matrix, matches!(self.matrix, 0 | 1 | 4..=17)),
            full_range: self.full_range,
            chroma_location: self.chroma_location.filter(|&at| at <= 5),
        }
    }
}

impl Default for Color {
    fn default() -> Self {
        Self {
            primaries: Self::UNSPECIFIED,
            transfer: Self::UNSPECIFIED,
            matrix: Self::UNSPECIFIED,
            full_range: None,
            chroma_location: None,
        }
    }
}
