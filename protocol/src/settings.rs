//! A job's settings, with the defaults and limits that the CLI and the API share.

use std::{fmt, ops::RangeInclusive};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Audio, Bits, Codec, Codecs, Container, Ladder, Preset, Stereo, Tune};

/// The settings that, together with the source, determine the bytes of a job's output.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Settings {
    /// The output's file format.
    pub container: Container,
    /// The trade-off between speed and size.
    pub preset: Preset,
    /// Constant rate factor: lower is better and larger.
    pub crf: f32,
    /// H.265's Log2ParMrgLevel.
    pub merge_level: u8,
    /// Whether the temporal prefilter (MCTF) averages frames with their neighbours, which saves
    /// bits but removes grain.
    pub prefilter: bool,
    /// Whether the motion vectors of reference frames are coded without temporal prediction, so
    /// that they survive the loss of another frame.
    pub loss_resilient: bool,
    /// The target length of a chunk.
    pub chunk_seconds: f64,
    /// How the audio is handled.
    pub audio: Audio,
    /// Whether interlaced frames are deinterlaced.
    pub deinterlace: bool,
    /// Whether a truncated source is accepted, and transcoded up to where it ends.
    pub tolerate_damage: bool,
    /// How a stereo source packs its two views into a frame. If set, the output is MV-HEVC.
    pub stereo: Option<Stereo>,
    /// The distance between the lenses of a stereo source, in millimetres. Null means 63.
    pub baseline_mm: Option<f32>,
    /// The horizontal field of view of each eye, in degrees. Null means 65.
    pub field_of_view: Option<f32>,
    /// The output's display height. Null means the source's.
    pub height: Option<u32>,
    /// The renditions of an HLS or DASH package, if it has several.
    pub ladder: Option<Ladder>,
    /// Whether a height may be above the source's.
    pub upscale: bool,
    /// The video's average bit rate, reached in two passes. It replaces `crf`.
    pub bitrate: Option<Bits>,
    /// The VBV maximum bit rate: the rate at which the decoder's buffer fills.
    pub max_bitrate: Option<Bits>,
    /// The VBV buffer size. Null means two seconds at `max_bitrate`.
    pub buffer_size: Option<Bits>,
    /// The target luma XPSNR of each chunk. It replaces `crf`.
    pub target_quality: Option<f32>,
    /// The video's codec, or those of a package.
    pub codec: Codecs,
    /// Whether HDR is tone-mapped to 8-bit BT.709.
    pub sdr: bool,
    /// Whether the job makes a poster and seek-bar sprites.
    pub thumbnails: bool,
    /// The longest time between keyframes. Null means 16 seconds.
    pub keyframe_seconds: Option<f64>,
    /// What the bits are spent on.
    pub tune: Tune,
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
            height: None,
            ladder: None,
            upscale: false,
            bitrate: None,
            max_bitrate: None,
            buffer_size: None,
            target_quality: None,
            codec: Codecs::default(),
            sdr: false,
            thumbnails: false,
            keyframe_seconds: None,
            tune: Tune::Visual,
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
    /// The values allowed for [`Settings::keyframe_seconds`].
    pub const KEYFRAME_SECONDS: RangeInclusive<f64> = 0.01..=3600.0;
    /// The values allowed for [`Settings::baseline_mm`].
    pub const BASELINE_MM: RangeInclusive<f32> = 1.0..=10_000.0;
    /// The values allowed for [`Settings::field_of_view`].
    pub const FIELD_OF_VIEW: RangeInclusive<f32> = 1.0..=180.0;
    /// The values allowed for [`Settings::target_quality`].
    pub const TARGET_QUALITY: RangeInclusive<f32> = 20.0..=60.0;
    /// The distance between an adult's eyes.
    pub const USUAL_BASELINE_MM: f32 = 63.0;
    /// About what a phone's main camera sees.
    pub const USUAL_FIELD_OF_VIEW: f32 = 65.0;

    /// Refuses any motion vector scheme other than standard HEVC's, and says why.
    pub fn check_mv_scheme(name: &str) -> Result<(), &'static str> {
        (name == "hevc").then_some(()).ok_or(
            "jobs write standard streams only, so it must be hevc; \
             for a research stream use `reelmill encode IN OUT.rmx`",
        )
    }

    /// Fails with the first field that is out of range or conflicts with another.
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
        if let Some(height) = self.height {
            Ladder::height(&height.to_string()).map_err(|reason| format!("height: {reason}"))?;
        }
        if let Some(xpsnr) = self.target_quality {
            within("target_quality", xpsnr, Self::TARGET_QUALITY)?;
        }
        if let Some(seconds) = self.keyframe_seconds {
            within("keyframe_seconds", seconds, Self::KEYFRAME_SECONDS)?;
        }
        self.conflict().map_or(Ok(()), |reason| Err(reason.into()))
    }

    fn conflict(&self) -> Option<&'static str> {
        let is_scaled = self.height.is_some() || self.ladder.is_some();
        let (rate, size) = self.cap().unzip();
        let has_hevc = self.codec.contains(Codec::Hevc);
        let conflicts = [
            (
                self.height.is_some() && self.ladder.is_some(),
                "height: a ladder has its own heights",
            ),
            (
                self.ladder.is_some() && !self.container.is_package(),
                "ladder: several renditions need the container hls or dash",
            ),
            (
                self.upscale && !is_scaled,
                "upscale: needs a height or a ladder",
            ),
            (
                self.bitrate.is_some() && self.target_quality.is_some(),
                "target_quality: cannot go with a bitrate; to limit the rate, give a maximum",
            ),
            (
                self.buffer_size.is_some() && rate.is_none(),
                "buffer_size: needs a maximum bit rate, at which the buffer fills",
            ),
            (
                rate.is_some() && self.bitrate > rate,
                "bitrate: cannot be above the maximum bit rate",
            ),
            (
                size.map(|size| Bits(10 * size.0)) < rate,
                "buffer_size: must hold at least a tenth of a second at the maximum bit rate",
            ),
            (
                self.stereo.is_some() && (is_scaled || self.has_target_or_cap()),
                "stereo: two views keep their size, and their quality is set by CRF alone",
            ),
            (
                self.codec.are_mixed() && !self.container.is_package(),
                "codec: several codecs need the container hls or dash",
            ),
            (
                self.stereo.is_some() && !has_hevc,
                "stereo: two views need the codec hevc",
            ),
            (
                self.target_quality.is_some() && !has_hevc,
                "target_quality: needs the codec hevc; give h264 and av1 a CRF or a bitrate",
            ),
            (
                self.loss_resilient && !has_hevc,
                "loss_resilient: needs the codec hevc",
            ),
            (
                self.merge_level != Self::default().merge_level && !has_hevc,
                "merge_level: needs the codec hevc",
            ),
        ];
        conflicts
            .into_iter()
            .find_map(|(applies, reason)| applies.then_some(reason))
    }

    /// Whether [`Settings::crf`] applies: there is neither a target bit rate nor a target quality.
    pub fn uses_crf(&self) -> bool {
        self.bitrate.is_none() && self.target_quality.is_none()
    }

    /// Whether there is a target bit rate, a target quality or a VBV cap. The encoder then varies
    /// the CRF as it goes.
    pub fn has_target_or_cap(&self) -> bool {
        !self.uses_crf() || self.max_bitrate.is_some()
    }

    /// The length of a chunk that the planner aims for. Different encoders agree on keyframes only
    /// where a chunk starts, so each chunk of such a package must be short enough for one segment.
    pub fn planned_chunk_seconds(&self) -> f64 {
        const LONGEST_SEGMENT: f64 = 15.0;
        match self.codec.are_mixed() {
            true => self.chunk_seconds.min(LONGEST_SEGMENT),
            false => self.chunk_seconds,
        }
    }

    /// The VBV maximum bit rate and buffer size, if the job has a cap.
    pub fn cap(&self) -> Option<(Bits, Bits)> {
        let rate = self.max_bitrate?;
        Some((rate, self.buffer_size.unwrap_or(Bits(2 * rate.0))))
    }

    /// A short description of the rate control mode, for people.
    pub fn rate_control(&self) -> String {
        let goal = match (self.bitrate, self.target_quality) {
            (Some(rate), _) => format!("{rate}b/s"),
            (_, Some(xpsnr)) => format!("XPSNR {xpsnr} dB"),
            _ => format!("CRF {}", self.crf),
        };
        match self.cap() {
            Some((rate, size)) => format!("{goal}, at most {rate}b/s with a buffer of {size}b"),
            None => goal,
        }
    }
}

pub(crate) fn within<T: PartialOrd + fmt::Display>(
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
