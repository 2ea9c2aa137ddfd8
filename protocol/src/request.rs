//! The request for a job.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Audio, Bits, Codecs, Container, Ladder, Preset, Settings, Stereo, Tune};

/// A request for a job. Only `source` is required.
// Fields that older servers do not know are serialized only when set, since those servers refuse
// unknown fields.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "a JSON object with a `source`")]
pub struct JobRequest {
    /// The id of an uploaded source, or an `https://`, `http://` or `s3://` URL.
    pub source: String,
    /// An `s3://` URL to copy the verified output to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub destination: Option<String>,
    /// A URL that the job is posted to when it ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub webhook: Option<String>,
    /// Jobs with a higher priority run first.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = -100, maximum = 100, default = 0)]
    pub priority: Option<i16>,
    /// MP4 by default.
    pub container: Option<Container>,
    /// The trade-off between speed and size: `medium` by default.
    pub preset: Option<Preset>,
    /// What the bits are spent on: `visual` by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tune: Option<Tune>,
    /// Constant rate factor: lower is better and larger. Cannot be combined with `bitrate` or
    /// `target_quality`.
    #[schema(minimum = 0, maximum = 51, default = 28)]
    pub crf: Option<f32>,
    /// H.265's Log2ParMrgLevel.
    #[schema(minimum = 2, maximum = 6, default = 4)]
    pub merge_level: Option<u8>,
    /// False turns off the temporal prefilter (MCTF). To keep film grain, set `tune` instead.
    #[schema(default = true)]
    pub prefilter: Option<bool>,
    /// Whether the motion vectors of reference frames are coded without temporal prediction, so
    /// that they survive the loss of another frame.
    #[schema(default = false)]
    pub loss_resilient: Option<bool>,
    /// Can only be `hevc`: jobs write standard streams.
    pub mv_scheme: Option<String>,
    /// The target length of a chunk, and so of a package's segments.
    #[schema(minimum = 0.1, maximum = 86400, default = 10)]
    pub chunk_seconds: Option<f64>,
    /// How the audio is handled: `copy` by default.
    pub audio: Option<Audio>,
    /// Whether interlaced frames are deinterlaced.
    #[schema(default = true)]
    pub deinterlace: Option<bool>,
    /// Whether a truncated source is accepted, and transcoded up to where it ends.
    #[schema(default = false)]
    pub tolerate_damage: Option<bool>,
    /// How a stereo source packs its two views into a frame. If set, the output is MV-HEVC.
    pub stereo: Option<Stereo>,
    /// The distance between the lenses of a stereo source.
    #[schema(minimum = 1, maximum = 10000)]
    pub baseline_mm: Option<f32>,
    /// The horizontal field of view of each eye of a stereo source, in degrees.
    #[schema(minimum = 1, maximum = 180)]
    pub field_of_view: Option<f32>,
    /// Scales to this height, keeping the aspect ratio.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 16, maximum = 8192, multiple_of = 2)]
    pub height: Option<u32>,
    /// The renditions of an `hls` or `dash` package.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ladder: Option<Ladder>,
    /// Whether a height may be above the source's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(default = false)]
    pub upscale: Option<bool>,
    /// The video's average bit rate, reached in two passes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bitrate: Option<Bits>,
    /// The VBV maximum bit rate: a decoder's buffer that fills at this rate never underflows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bitrate: Option<Bits>,
    /// The VBV buffer size: two seconds at `max_bitrate` by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub buffer_size: Option<Bits>,
    /// The target luma XPSNR of each chunk, in decibels.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 20, maximum = 60)]
    pub target_quality: Option<f32>,
    /// The video's codec, or those of a package: `hevc` by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub codec: Option<Codecs>,
    /// Whether HDR is tone-mapped to 8-bit BT.709.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(default = false)]
    pub sdr: Option<bool>,
    /// Whether the job makes `poster.jpg`, and `thumbnails.vtt` with its seek-bar sprites.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(default = false)]
    pub thumbnails: Option<bool>,
    /// The longest time between keyframes. Every chunk starts with one in any case.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 0.01, maximum = 3600)]
    pub keyframe_seconds: Option<f64>,
}

impl JobRequest {
    /// The range of `priority`. Higher goes first, and the default is 0.
    pub const PRIORITIES: RangeInclusive<i16> = -100..=100;

    /// A request that states all of `settings`, so that the server's defaults do not matter.
    pub fn new(source: impl ToString, settings: &Settings) -> Self {
        Self {
            source: source.to_string(),
            destination: None,
            webhook: None,
            priority: None,
            container: Some(settings.container),
            preset: Some(settings.preset),
            tune: Some(settings.tune).filter(|&tune| tune != Tune::Visual),
            crf: settings.uses_crf().then_some(settings.crf),
            merge_level: Some(settings.merge_level),
            prefilter: Some(settings.prefilter),
            loss_resilient: Some(settings.loss_resilient),
            mv_scheme: None,
            chunk_seconds: Some(settings.chunk_seconds),
            audio: Some(settings.audio),
            deinterlace: Some(settings.deinterlace),
            tolerate_damage: Some(settings.tolerate_damage),
            stereo: settings.stereo,
            baseline_mm: settings.baseline_mm,
            field_of_view: settings.field_of_view,
            height: settings.height,
            ladder: settings.ladder.clone(),
            upscale: settings.upscale.then_some(true),
            bitrate: settings.bitrate,
            max_bitrate: settings.max_bitrate,
            buffer_size: settings.buffer_size,
            target_quality: settings.target_quality,
            codec: Some(settings.codec.clone()).filter(|codec| *codec != Codecs::default()),
            sdr: settings.sdr.then_some(true),
            thumbnails: settings.thumbnails.then_some(true),
            keyframe_seconds: settings.keyframe_seconds,
        }
    }

    /// The settings with defaults filled in, or an error that names the first invalid field.
    pub fn settings(&self) -> Result<Settings, String> {
        if let Some(Err(reason)) = self.mv_scheme.as_deref().map(Settings::check_mv_scheme) {
            return Err(format!("mv_scheme: {reason}"));
        }
        let default = Settings::default();
        let settings = Settings {
            container: self.container.unwrap_or(default.container),
            preset: self.preset.unwrap_or(default.preset),
            tune: self.tune.unwrap_or(default.tune),
            crf: self.crf.unwrap_or(default.crf),
            merge_level: self.merge_level.unwrap_or(default.merge_level),
            prefilter: self.prefilter.unwrap_or(default.prefilter),
            loss_resilient: self.loss_resilient.unwrap_or(default.loss_resilient),
            chunk_seconds: self.chunk_seconds.unwrap_or(default.chunk_seconds),
            audio: self.audio.unwrap_or(default.audio),
            deinterlace: self.deinterlace.unwrap_or(default.deinterlace),
            tolerate_damage: self.tolerate_damage.unwrap_or(default.tolerate_damage),
            stereo: self.stereo,
            baseline_mm: self.baseline_mm,
            field_of_view: self.field_of_view,
            height: self.height,
            ladder: self.ladder.clone(),
            upscale: self.upscale.unwrap_or(default.upscale),
            bitrate: self.bitrate,
            max_bitrate: self.max_bitrate,
            buffer_size: self.buffer_size,
            target_quality: self.target_quality,
            codec: self.codec.clone().unwrap_or(default.codec),
            sdr: self.sdr.unwrap_or(default.sdr),
            thumbnails: self.thumbnails.unwrap_or(default.thumbnails),
            keyframe_seconds: self.keyframe_seconds,
        };
        settings.validate()?;
        if self.crf.is_some() && !settings.uses_crf() {
            return Err(
                "crf: cannot go with a bitrate or a target_quality, which choose it themselves"
                    .into(),
            );
        }
        Ok(settings)
    }
}
