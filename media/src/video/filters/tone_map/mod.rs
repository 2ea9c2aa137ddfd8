//! Sets the [`ToneMapper`] up for a format, and gives the format of its output.

#[cfg(test)]
mod tests;

use media_dsp::{Color, Signal, ToneMapper, UnknownMatrix};

use crate::{
    Error, Result,
    video::format::{Depth, PictureFormat},
};

impl PictureFormat {
    /// Whether the transfer function is PQ or HLG.
    pub fn is_hdr(&self) -> bool {
        self.color.is_hdr()
    }

    /// The format of what a [`ToneMapper`] makes of these pictures: the same size, in 8-bit BT.709
    /// of limited range, with no HDR metadata.
    pub fn tone_mapped(&self) -> Self {
        let mut format = self.clone();
        format.depth = Depth::Eight;
        format.color = Color {
            primaries: Color::BT709,
            transfer: Color::BT709,
            matrix: Color::BT709,
            full_range: Some(false),
            ..self.color
        };
        format.display = self.display.without_hdr();
        format
    }

    /// A mapper for pictures of this depth and colour, and of any size.
    pub(crate) fn tone_mapper(&self) -> Result<ToneMapper> {
        let signal = Signal {
            color: self.assumed_color(),
            has_ten_bits: self.depth == Depth::Ten,
            peak_luminance: self.display.peak_luminance(),
        };
        ToneMapper::new(signal).map_err(|UnknownMatrix(code)| {
            Error::Unsupported(format!(
                "the source's colour matrix (code {code} of H.273) cannot be converted to BT.709"
            ))
        })
    }
}
