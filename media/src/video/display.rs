//! Display metadata: the display matrix, the sample aspect ratio and HDR10 metadata.

use std::ops::RangeInclusive;

use ffmpeg_next::{
    self as av, frame::side_data::Type as OnFrame, packet::side_data::Type as OnStream,
};
use serde::{Deserialize, Serialize};

use crate::{
    Ratio, ffi,
    syntax::{nal, obu},
};

/// H.265's mastering display SEI (clause D.3.28) counts chromaticity and luminance in fractions
/// with these denominators.
const CHROMATICITY_UNITS: i32 = 50_000;
const LUMINANCE_UNITS: i32 = 10_000;
/// The peaks, in cd/m², that are believed. Files state 0 for "unknown", and some mistake the unit.
const PLAUSIBLE_PEAKS: RangeInclusive<f64> = 100.0..=10_000.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct DisplayMetadata {
    pub(crate) sample_aspect_ratio: Option<Ratio>,
    /// The transformation of ISO/IEC 14496-12, row by row.
    pub(crate) matrix: Option<[i32; 9]>,
    mastering: Option<Mastering>,
    /// MaxCLL and MaxFALL: the brightest sample and the highest picture average, in cd/m².
    light_level: Option<[u32; 2]>,
}

/// The display on which the video was graded (SMPTE ST 2086).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Mastering {
    /// x and y of red, green, blue and white.
    chromaticities: [u16; 8],
    min_luminance: i32,
    max_luminance: i32,
}

/// `AVMasteringDisplayMetadata` as words: ten fractions in the order of [`Mastering`], then two
/// flags. ffmpeg-next has no binding for it.
type MasteringWords = [[i32; 2]; 11];

impl Mastering {
    fn from_words(words: MasteringWords) -> Option<Self> {
        let scaled = |at: usize, units| {
            let [num, den] = words[at];
            Ratio::known((num, den)).map_or(0, |ratio| ratio.rescale(1, Ratio::new(1, units)))
        };
        (words[10] != [0, 0]).then(|| Self {
            chromaticities: std::array::from_fn(|at| scaled(at, CHROMATICITY_UNITS) as u16),
            min_luminance: scaled(8, LUMINANCE_UNITS) as i32,
            max_luminance: scaled(9, LUMINANCE_UNITS) as i32,
        })
    }

    fn to_words(self) -> MasteringWords {
        std::array::from_fn(|at| match at {
            0..8 => [self.chromaticities[at].into(), CHROMATICITY_UNITS],
            8 => [self.min_luminance, LUMINANCE_UNITS],
            9 => [self.max_luminance, LUMINANCE_UNITS],
            _ => [1, 1],
        })
    }

    /// AV1's clause 6.7.4, which counts in binary fractions.
    fn obu_payload(self) -> Vec<u8> {
        let fixed = |value: i32, units, bits: u32| {
            Ratio::new(1, units).rescale(value.into(), Ratio::new(1, 1 << bits))
        };
        let points = (self.chromaticities)
            .map(|value| fixed(value.into(), CHROMATICITY_UNITS, 16).min(0xffff) as u16)
            .map(u16::to_be_bytes);
        let luminances = [(self.max_luminance, 8), (self.min_luminance, 14)]
            .map(|(value, bits)| (fixed(value, LUMINANCE_UNITS, bits) as u32).to_be_bytes());
        [points.as_flattened(), luminances.as_flattened()].concat()
    }

    /// Clause D.2.28, which lists green, blue, red and white.
    fn sei_payload(self) -> Vec<u8> {
        let points = [2, 3, 4, 5, 0, 1, 6, 7].map(|at| self.chromaticities[at].to_be_bytes());
        let luminances = [self.max_luminance, self.min_luminance].map(i32::to_be_bytes);
        [points.as_flattened(), luminances.as_flattened()].concat()
    }
}

fn words<T: bytemuck::Pod>(bytes: &[u8]) -> Option<T> {
    Some(bytemuck::pod_read_unaligned(bytes.get(..size_of::<T>())?))
}

impl DisplayMetadata {
    pub(crate) fn of_stream(stream: &av::Stream<'_>) -> Self {
        let side = |kind| ffi::stream_side_data(stream, kind);
        Self {
            sample_aspect_ratio: Ratio::known(ffi::stream_aspect_ratio(stream)),
            matrix: side(OnStream::DisplayMatrix).and_then(words),
            mastering: side(OnStream::MasteringDisplayMetadata)
                .and_then(words)
                .and_then(Mastering::from_words),
            light_level: side(OnStream::ContentLightLevel).and_then(words),
        }
    }

    /// Takes from the frame's side data whatever the container did not state.
    pub(crate) fn or_from(self, frame: &av::frame::Video) -> Self {
        fn side<T: bytemuck::Pod>(frame: &av::Frame, kind: OnFrame) -> Option<T> {
            words(frame.side_data(kind)?.data())
        }
        let mastering = || Mastering::from_words(side(frame, OnFrame::MasteringDisplayMetadata)?);
        Self {
            sample_aspect_ratio: self
                .sample_aspect_ratio
                .or(Ratio::known(frame.aspect_ratio())),
            matrix: self.matrix.or_else(|| side(frame, OnFrame::DisplayMatrix)),
            mastering: self.mastering.or_else(mastering),
            light_level: self
                .light_level
                .or_else(|| side(frame, OnFrame::ContentLightLevel)),
        }
    }

    pub(crate) fn write_to(&self, stream: &mut av::StreamMut<'_>) {
        let mut add = |kind, data: &[u8]| ffi::add_stream_side_data(stream, kind, data);
        if let Some(matrix) = &self.matrix {
            add(OnStream::DisplayMatrix, bytemuck::bytes_of(matrix));
        }
        if let Some(mastering) = self.mastering {
            add(
                OnStream::MasteringDisplayMetadata,
                bytemuck::bytes_of(&mastering.to_words()),
            );
        }
        if let Some(level) = &self.light_level {
            add(OnStream::ContentLightLevel, bytemuck::bytes_of(level));
        }
    }

    /// The brightest light that matters, in cd/m²: that of the brightest sample, or the mastering
    /// display's peak if that is lower, since nobody who graded the video saw more.
    pub(crate) fn peak_luminance(&self) -> Option<f64> {
        let content = self.light_level.map(|[max_cll, _]| f64::from(max_cll));
        let display = (self.mastering)
            .map(|display| f64::from(display.max_luminance) / f64::from(LUMINANCE_UNITS));
        (content.into_iter().chain(display))
            .filter(|peak| PLAUSIBLE_PEAKS.contains(peak))
            .reduce(f64::min)
    }

    pub(crate) fn without_hdr(self) -> Self {
        Self {
            mastering: None,
            light_level: None,
            ..self
        }
    }

    /// HDR10 metadata with this MaxCLL and this peak of the mastering display, in cd/m².
    #[cfg(test)]
    pub(crate) fn of_peaks(max_cll: u32, mastering: i32) -> Self {
        Self {
            mastering: Some(Mastering {
                chromaticities: [0; 8],
                min_luminance: 0,
                max_luminance: mastering * LUMINANCE_UNITS,
            }),
            light_level: Some([max_cll, 0]),
            ..Self::default()
        }
    }

    /// The HDR10 metadata as AV1 metadata OBUs: clauses 5.8.3 and 5.8.4.
    pub(crate) fn hdr_obus(&self) -> Vec<u8> {
        const CONTENT_LIGHT_LEVEL: u8 = 1;
        const MASTERING_DISPLAY: u8 = 2;
        let mut units = Vec::new();
        if let Some(level) = self.light_level {
            let level = level.map(|value| u16::try_from(value).unwrap_or(u16::MAX).to_be_bytes());
            units.extend(obu::metadata(CONTENT_LIGHT_LEVEL, level.as_flattened()));
        }
        if let Some(mastering) = self.mastering {
            units.extend(obu::metadata(MASTERING_DISPLAY, &mastering.obu_payload()));
        }
        units
    }

    /// The HDR10 metadata as H.265 SEI NAL units in Annex B.
    pub(crate) fn hdr_sei(&self) -> Vec<u8> {
        const MASTERING_DISPLAY: u8 = 137;
        const CONTENT_LIGHT_LEVEL: u8 = 144;
        let mut units = Vec::new();
        if let Some(mastering) = self.mastering {
            units.extend(nal::prefix_sei(MASTERING_DISPLAY, &mastering.sei_payload()));
        }
        if let Some(level) = self.light_level {
            let level = level.map(|value| u16::try_from(value).unwrap_or(u16::MAX).to_be_bytes());
            units.extend(nal::prefix_sei(CONTENT_LIGHT_LEVEL, level.as_flattened()));
        }
        units
    }
}
