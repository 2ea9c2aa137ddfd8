//! The settings whose values are enumerations, with their names in flags and JSON.

use std::{fmt, path::Path, str::FromStr};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The file format of an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Container {
    /// MP4, tagged `hvc1`, with its index in front (fast start).
    Mp4,
    /// Matroska.
    #[serde(alias = "matroska")]
    Mkv,
    /// HLS: a folder of CMAF segments, with `master.m3u8`.
    Hls,
    /// DASH: a folder of CMAF segments, with `manifest.mpd`.
    Dash,
}

impl Container {
    /// The container that a file's extension implies, in upper or lower case.
    pub fn of_path(path: &Path) -> Option<Self> {
        let named = path.extension()?.to_str()?.to_lowercase().parse().ok();
        named.filter(|container: &Self| !container.is_package())
    }

    /// Whether the output is an HLS or DASH folder. It is stored and downloaded as one tar archive.
    pub fn is_package(self) -> bool {
        matches!(self, Self::Hls | Self::Dash)
    }

    /// The usual file name extension.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Mp4 => "mp4",
            Self::Mkv => "mkv",
            Self::Hls | Self::Dash => "tar",
        }
    }
}

/// The `Content-Type` of an output or of a file in a package, by its name. `None` for any other name.
pub fn media_type(name: &str) -> Option<&'static str> {
    let (stem, extension) = name.rsplit_once('.')?;
    Some(match extension {
        "mp4" | "m4s" if stem.starts_with("audio") => "audio/mp4",
        "mp4" | "m4s" => "video/mp4",
        "mkv" => "video/matroska",
        "tar" => "application/x-tar",
        "m3u8" => "application/vnd.apple.mpegurl",
        "mpd" => "application/dash+xml",
        "jpg" => "image/jpeg",
        "vtt" => "text/vtt; charset=utf-8",
        _ => return None,
    })
}

impl fmt::Display for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Mp4 | Self::Mkv => self.extension(),
            Self::Hls => "hls",
            Self::Dash => "dash",
        })
    }
}

impl FromStr for Container {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name {
            "mp4" => Ok(Self::Mp4),
            "mkv" | "matroska" => Ok(Self::Mkv),
            "hls" => Ok(Self::Hls),
            "dash" => Ok(Self::Dash),
            _ => Err("it must be mp4, mkv, hls or dash"),
        }
    }
}

/// The encoder's presets, fastest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Preset {
    Fastest,
    Fast,
    Medium,
    Slow,
    Slower,
}

impl fmt::Display for Preset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fastest => "fastest",
            Self::Fast => "fast",
            Self::Medium => "medium",
            Self::Slow => "slow",
            Self::Slower => "slower",
        })
    }
}

impl FromStr for Preset {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        [
            Self::Fastest,
            Self::Fast,
            Self::Medium,
            Self::Slow,
            Self::Slower,
        ]
        .into_iter()
        .find(|preset| preset.to_string() == name)
        .ok_or("it must be fastest, fast, medium, slow or slower")
    }
}

/// What the encoder spends its bits on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Tune {
    /// What looks best.
    Visual,
    /// The least squared error.
    Psnr,
    /// As `visual`, but film grain is kept.
    Grain,
}

impl fmt::Display for Tune {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Visual => "visual",
            Self::Psnr => "psnr",
            Self::Grain => "grain",
        })
    }
}

impl FromStr for Tune {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        [Self::Visual, Self::Psnr, Self::Grain]
            .into_iter()
            .find(|tune| tune.to_string() == name)
            .ok_or("it must be visual, psnr or grain")
    }
}

/// How a stereo source packs the two views into a frame. The left eye comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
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

/// How the source's audio is handled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Audio {
    /// Copied if the container supports the codec, and otherwise encoded to AAC.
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
