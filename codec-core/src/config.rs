//! What a caller may ask of the encoder, and the check that it can be done.

use std::{fmt, ops::RangeInclusive};

use crate::{Cpu, Error, MvScheme, Preset, Stereo, Tune};

/// The settings of one stream. Start from [`Config::new`] and change fields.
///
/// The bytes written depend on every field but `threads`, `cpu` and `keep_reconstruction`.
/// The bit depth is not a field: it follows from the encoder's [`Sample`](crate::Sample) type.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// Picture width in luma samples: even, from 16 to 8192.
    pub width: u32,
    /// Picture height in luma samples: even, from 16 to 8192, and at most 8192x4320 in area.
    pub height: u32,
    /// If set, every picture holds two eyes, and the stream is MV-HEVC with a view for each. The
    /// limits on `width` and `height` are then those of one view. Default `None`.
    pub stereo: Option<Stereo>,
    /// Nominal pictures a second. Sets the level and the timing in the VUI. Default 30.
    pub frame_rate: Ratio,
    /// The trade between speed and size.
    pub preset: Preset,
    /// What the bits are spent on.
    pub tune: Tune,
    /// Constant rate factor, from 0 (best) to 51 (smallest). Default 28.
    pub crf: f32,
    /// H.265's Log2ParMrgLevel, from 2 (off) to 6. Default 4.
    pub merge_level: u8,
    /// Whether keyframes and anchors, which most other pictures are predicted from, are first
    /// averaged with their neighbours in time (MCTF). It saves bits, but thins film grain. Default
    /// true.
    pub prefilter: bool,
    /// Whether reference pictures do without temporal motion prediction, so that losing a picture
    /// does not corrupt the vectors of later ones. The stream stays standard. Default false.
    pub loss_resilient: bool,
    /// If set, the output is a research stream that predicts motion by this scheme, and that only
    /// our [`Decoder`](crate::Decoder) reads. Default `None`: standard H.265.
    pub research: Option<MvScheme>,
    /// The most pictures from one keyframe to the next. Default 250.
    pub keyframe_interval: u32,
    /// Width to height of one sample, if known.
    pub sample_aspect_ratio: Option<Ratio>,
    /// How sample values map to colours.
    pub color: Color,
    /// Whether every picture carries an MD5 of its decoded samples in an SEI message. In a standard
    /// stereo stream only the base view does.
    pub picture_hash: bool,
    /// Whether packets come with [`Packet::reconstruction`](crate::Packet::reconstruction).
    pub keep_reconstruction: bool,
    /// Threads that encode, from 1 to 256. With 1, all work is done on the caller's thread.
    pub threads: usize,
    /// The instruction set of the kernels. Default: the best that this processor has.
    pub cpu: Cpu,
}

pub(crate) const SIDE: RangeInclusive<u32> = 16..=8192;
pub(crate) const MAX_AREA: u32 = 8192 * 4320;

impl Config {
    /// Default settings for pictures of the given size.
    pub fn new(width: u32, height: u32) -> Self {
        Self {
            width,
            height,
            stereo: None,
            frame_rate: Ratio::new(30, 1),
            preset: Preset::default(),
            tune: Tune::default(),
            crf: 28.0,
            merge_level: 4,
            prefilter: true,
            loss_resilient: false,
            research: None,
            keyframe_interval: 250,
            sample_aspect_ratio: None,
            color: Color::default(),
            picture_hash: false,
            keep_reconstruction: false,
            threads: 1,
            cpu: Cpu::detect(),
        }
    }

    /// The width and height of the coded pictures: of each eye, in a stereo stream.
    ///
    /// # Errors
    /// As [`Stereo::view_size`].
    pub fn view_size(&self) -> Result<(u32, u32), Error> {
        match self.stereo {
            None => Ok((self.width, self.height)),
            Some(layout) => layout.view_size(self.width, self.height),
        }
    }

    /// Checks the settings, as [`Encoder::new`](crate::Encoder::new) does.
    ///
    /// # Errors
    /// [`Error::InvalidSetting`], naming the first setting that cannot be used.
    pub fn validate(&self) -> Result<(), Error> {
        let (width, height) = self.view_size()?;
        let size = format!("{width}x{height}");
        let size_is = |ok, rule| require(ok, "picture size", &size, rule);
        size_is(
            SIDE.contains(&width) && SIDE.contains(&height),
            "each side must be from 16 to 8192",
        )?;
        size_is(
            width * height <= MAX_AREA,
            "the area must not exceed 8192x4320",
        )?;
        size_is((width | height) & 1 == 0, "both sides must be even")?;

        if let Some(scheme) = self.research {
            scheme.check_views(self.stereo.is_some())?;
        }
        let positive = "both terms must be above 0";
        require(
            self.frame_rate.is_positive(),
            "frame rate",
            &self.frame_rate,
            positive,
        )?;
        if let Some(ratio) = self.sample_aspect_ratio {
            require(ratio.is_positive(), "sample aspect ratio", &ratio, positive)?;
        }
        within("crf", self.crf, 0.0..=51.0)?;
        within("merge level", self.merge_level, 2..=6)?;
        within("keyframe interval", self.keyframe_interval, 1..=1 << 30)?;
        within("threads", self.threads, 1..=256)?;
        if let Some(location) = self.color.chroma_location {
            within("chroma location", location, 0..=5)?;
        }
        require(
            self.cpu.is_available(),
            "cpu",
            &self.cpu,
            "this processor does not have it",
        )
    }
}

fn require(
    ok: bool,
    setting: &'static str,
    value: &dyn fmt::Display,
    rule: &str,
) -> Result<(), Error> {
    if ok {
        return Ok(());
    }
    Err(Error::invalid_setting(setting, value, rule))
}

fn within<T: PartialOrd + fmt::Display>(
    setting: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), Error> {
    let rule = format!("it must be from {} to {}", range.start(), range.end());
    require(range.contains(&value), setting, &value, &rule)
}

/// A fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ratio {
    /// The numerator.
    pub num: u32,
    /// The denominator.
    pub den: u32,
}

impl Ratio {
    /// `num / den`.
    pub const fn new(num: u32, den: u32) -> Self {
        Self { num, den }
    }

    pub(crate) fn is_positive(self) -> bool {
        self.num > 0 && self.den > 0
    }

    pub(crate) fn to_f64(self) -> f64 {
        f64::from(self.num) / f64::from(self.den)
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.num, self.den)
    }
}

/// The colour description in the VUI. Codes are those of ITU-T H.273, where 2 is "unspecified".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Color {
    /// Colour primaries.
    pub primaries: u8,
    /// Transfer characteristics.
    pub transfer: u8,
    /// Matrix coefficients.
    pub matrix: u8,
    /// Whether samples use the full range rather than the limited (television) one.
    pub full_range: bool,
    /// H.265's chroma sample location type, from 0 (left) to 5, if known.
    pub chroma_location: Option<u8>,
}

impl Color {
    pub(crate) fn is_pq(self) -> bool {
        self.transfer == 16
    }

    /// Whether the primaries are those of BT.2020.
    pub(crate) fn is_wide_gamut(self) -> bool {
        self.primaries == 9
    }
}

impl Default for Color {
    fn default() -> Self {
        Self {
            primaries: 2,
            transfer: 2,
            matrix: 2,
            full_range: false,
            chroma_location: None,
        }
    }
}
