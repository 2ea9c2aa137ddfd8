//! What a user may choose about a job, with the defaults and limits that CLI and API share.

use std::{fmt, ops::RangeInclusive, path::Path, str::FromStr};

use serde::{Deserialize, Serialize};

/// Everything but the source that decides the bytes of a job's output.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    /// The output's file format.
    pub container: Container,
    /// The trade between speed and size.
    pub preset: Preset,
    /// Constant rate factor: lower is better and larger.
    pub crf: f32,
    /// H.265's Log2ParMrgLevel.
    pub merge_level: u8,
    /// Whether pictures may be averaged with their neighbours, which saves bits and loses grain.
    pub prefilter: bool,
    /// Whether the motion of reference pictures is coded without that of any other picture.
    pub loss_resilient: bool,
    /// The length that chunks aim for.
    pub chunk_seconds: f64,
    /// What becomes of the sound.
    pub audio: Audio,
    /// Whether interlaced pictures are made progressive.
    pub deinterlace: bool,
    /// Whether a source that is cut off is taken as far as it goes.
    pub tolerate_damage: bool,
    /// How the source's pictures hold two eyes, if they do. The output is then MV-HEVC.
    pub stereo: Option<Stereo>,
    /// The distance between the lenses of a stereo source, if not [`Settings::USUAL_BASELINE_MM`].
    pub baseline_mm: Option<f32>,
    /// The horizontal angle that each eye sees, in degrees, if not [`Settings::USUAL_FIELD_OF_VIEW`].
    pub field_of_view: Option<f32>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            container: Container::Mp4,
            preset: Preset::Medium,
            crf: 28.0,
            merge_level: 4,
            prefilter: true,
            loss_resilient: false,
            chunk_seconds: 10.0,
            audio: Audio::Copy,
            deinterlace: true,
            tolerate_damage: false,
            stereo: None,
            baseline_mm: None,
            field_of_view: None,
        }
    }
}

impl Settings {
    /// The values allowed for [`Settings::crf`].
    pub const CRF: RangeInclusive<f32> = 0.0..=51.0;
    /// The values allowed for [`Settings::merge_level`].
    pub const MERGE_LEVEL: RangeInclusive<u8> = 2..=6;
    /// The values allowed for [`Settings::chunk_seconds`].
    pub const CHUNK_SECONDS: RangeInclusive<f64> = 0.1..=86_400.0;
    /// The values allowed for [`Settings::baseline_mm`].
    pub const BASELINE_MM: RangeInclusive<f32> = 1.0..=10_000.0;
    /// The values allowed for [`Settings::field_of_view`].
    pub const FIELD_OF_VIEW: RangeInclusive<f32> = 1.0..=180.0;
    /// The distance between an adult's eyes.
    pub const USUAL_BASELINE_MM: f32 = 63.0;
    /// About what a phone's main camera sees.
    pub const USUAL_FIELD_OF_VIEW: f32 = 65.0;

    /// Refuses any motion scheme but the standard's, with the reason.
    pub fn check_mv_scheme(name: &str) -> Result<(), &'static str> {
        (name == "hevc").then_some(()).ok_or(
            "jobs write standard streams only, so it must be hevc; \
             for a research stream use `reelmill encode IN OUT.rmx`",
        )
    }

    /// Names the first field that is out of range, or at odds with another.
    pub fn validate(&self) -> Result<(), String> {
        within("crf", self.crf, Self::CRF)?;
        within("merge_level", self.merge_level, Self::MERGE_LEVEL)?;
        within("chunk_seconds", self.chunk_seconds, Self::CHUNK_SECONDS)?;
        for (field, value, range) in [
            ("baseline_mm", self.baseline_mm, Self::BASELINE_MM),
            ("field_of_view", self.field_of_view, Self::FIELD_OF_VIEW),
        ] {
            match (value, self.stereo) {
                (Some(value), Some(_)) => within(field, value, range)?,
                (Some(_), None) => return Err(format!("{field}: needs a stereo layout")),
                (None, _) => {}
            }
        }
        if self.stereo.is_some() && self.container != Container::Mp4 {
            return Err("stereo: two views can be written to MP4 only".into());
        }
        Ok(())
    }
}

fn within<T: PartialOrd + fmt::Display>(
    field: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), String> {
    if range.contains(&value) {
        return Ok(());
    }
    let (low, high) = range.into_inner();
    Err(format!(
        "{field}: must be from {low} to {high}, not {value}"
    ))
}

/// The file format of an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Container {
    /// MP4, tagged `hvc1`, with its index in front.
    Mp4,
    /// Matroska.
    #[serde(alias = "matroska")]
    Mkv,
}

impl Container {
    /// The container that a file name asks for, whatever the case of its extension.
    pub fn of_path(path: &Path) -> Option<Self> {
        path.extension()?.to_str()?.to_lowercase().parse().ok()
    }

    /// The usual file name extension, which is also the name in JSON.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Mp4 => "mp4",
            Self::Mkv => "mkv",
        }
    }

    /// The value for `Content-Type`.
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Mp4 => "video/mp4",
            Self::Mkv => "video/matroska",
        }
    }
}

impl fmt::Display for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.extension())
    }
}

impl FromStr for Container {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name {
            "mp4" => Ok(Self::Mp4),
            "mkv" | "matroska" => Ok(Self::Mkv),
            _ => Err("it must be mp4 or mkv"),
        }
    }
}

/// The encoder's presets, fastest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Preset {
    Fastest,
    Fast,
    Medium,
    Slow,
}

impl fmt::Display for Preset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fastest => "fastest",
            Self::Fast => "fast",
            Self::Medium => "medium",
            Self::Slow => "slow",
        })
    }
}

impl FromStr for Preset {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        [Self::Fastest, Self::Fast, Self::Medium, Self::Slow]
            .into_iter()
            .find(|preset| preset.to_string() == name)
            .ok_or("it must be fastest, fast, medium or slow")
    }
}

/// Where the eyes are in a stereo source's pictures. The left one comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stereo {
    #[serde(alias = "side_by_side")]
    SideBySide,
    #[serde(alias = "top_bottom")]
    TopBottom,
}

impl fmt::Display for Stereo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::SideBySide => "side-by-side",
            Self::TopBottom => "top-bottom",
        })
    }
}

impl FromStr for Stereo {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        [Self::SideBySide, Self::TopBottom]
            .into_iter()
            .find(|layout| layout.to_string() == name)
            .ok_or("it must be side-by-side or top-bottom")
    }
}

/// What becomes of a source's sound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Audio {
    /// Copied where the container takes it, and else encoded to AAC.
    Copy,
    Aac,
    Opus,
    /// Left out.
    None,
}

impl fmt::Display for Audio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Copy => "copy",
            Self::Aac => "aac",
            Self::Opus => "opus",
            Self::None => "none",
        })
    }
}

impl FromStr for Audio {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        [Self::Copy, Self::Aac, Self::Opus, Self::None]
            .into_iter()
            .find(|audio| audio.to_string() == name)
            .ok_or("it must be copy, aac, opus or none")
    }
}
