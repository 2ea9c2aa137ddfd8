//! Flags and variables that several commands share.

use std::{env, fmt::Display, fs, ops::RangeInclusive, path::Path, str::FromStr};

use anyhow::{Context, Result, bail};
use clap::error::ErrorKind;
use protocol::{Audio, Bits, Codecs, Container, Ladder, Preset, Settings, Stereo, Tune};

pub const API_TOKEN: &str = "REELMILL_API_TOKEN";
pub const WORKER_TOKEN: &str = "REELMILL_WORKER_TOKEN";

/// The flags that decide how frames are encoded.
#[derive(clap::Args)]
pub struct EncoderFlags {
    /// The trade-off between speed and size: fastest, fast, medium, slow or slower
    #[arg(long, default_value_t = Settings::default().preset)]
    pub preset: Preset,
    /// What the bits are spent on: visual (what looks best), grain (also keep film grain) or psnr
    #[arg(long, default_value_t = Settings::default().tune)]
    pub tune: Tune,
    /// Quality, from 0 (best) to 51 (smallest)
    #[arg(long, value_name = "N", default_value_t = Settings::default().crf)]
    #[arg(value_parser = within(Settings::CRF), allow_negative_numbers = true)]
    pub crf: f32,
    /// H.265's Log2ParMrgLevel, from 2 (off) to 6
    #[arg(long, value_name = "N", default_value_t = Settings::default().merge_level)]
    #[arg(value_parser = within(Settings::MERGE_LEVEL))]
    pub merge_level: u8,
    /// Turn off the temporal prefilter, which averages neighbouring frames. For grain, see --tune
    #[arg(long)]
    pub no_prefilter: bool,
    /// Keep the motion vectors of reference frames correct when another frame is lost
    #[arg(long)]
    pub loss_resilient: bool,
    /// Do not deinterlace: encode the two fields of an interlaced frame together
    #[arg(long)]
    pub no_deinterlace: bool,
    /// Accept a truncated source, and encode it up to where it ends
    #[arg(long)]
    pub tolerate_damage: bool,
    /// Make MV-HEVC from a source with both eyes in each frame, left first: side-by-side or top-bottom
    #[arg(long, value_name = "LAYOUT")]
    pub stereo: Option<Stereo>,
}

/// The flags that decide the bytes of a job's output.
#[derive(clap::Args)]
pub struct JobFlags {
    #[command(flatten)]
    encoder: EncoderFlags,
    /// Accepts only hevc. The flag exists to explain why jobs cannot use another scheme.
    #[arg(long = "mv-scheme", hide = true, value_name = "NAME", value_parser = Settings::check_mv_scheme)]
    _mv_scheme: Option<()>,
    /// The length of the chunks that are encoded in parallel
    #[arg(long, value_name = "S", default_value_t = Settings::default().chunk_seconds)]
    #[arg(value_parser = within(Settings::CHUNK_SECONDS), allow_negative_numbers = true)]
    chunk_seconds: f64,
    /// The audio: copy (AAC if the container cannot hold it), aac, opus or none
    #[arg(long, value_name = "HOW", default_value_t = Settings::default().audio)]
    audio: Audio,
    /// The distance between the lenses of a stereo source, in millimetres [default: 63]
    #[arg(
        long,
        value_name = "MM",
        requires = "stereo",
        visible_alias = "baseline"
    )]
    #[arg(value_parser = within(Settings::BASELINE_MM), allow_negative_numbers = true)]
    baseline_mm: Option<f32>,
    /// The horizontal field of view of each eye of a stereo source [default: 65]
    #[arg(
        long,
        value_name = "DEGREES",
        requires = "stereo",
        visible_alias = "fov"
    )]
    #[arg(value_parser = within(Settings::FIELD_OF_VIEW), allow_negative_numbers = true)]
    field_of_view: Option<f32>,
    /// Scale to this height, keeping the aspect ratio
    #[arg(long, value_name = "N", value_parser = Ladder::height, allow_negative_numbers = true)]
    height: Option<u32>,
    /// The renditions of an HLS or DASH package: heights such as 1080,720,360, or auto
    #[arg(long, value_name = "HEIGHTS")]
    ladder: Option<Ladder>,
    /// Allow a height above the source's
    #[arg(long)]
    upscale: bool,
    /// The video's average bit rate (two-pass), such as 400k or 2M, instead of a CRF
    #[arg(long, value_name = "RATE", conflicts_with_all = ["crf", "target_quality"])]
    bitrate: Option<Bits>,
    /// The VBV maximum bit rate: a decoder's buffer that fills at this rate never underflows
    #[arg(long, value_name = "RATE")]
    max_bitrate: Option<Bits>,
    /// The VBV buffer size, in bits [default: two seconds at --max-bitrate]
    #[arg(long, value_name = "BITS", requires = "max_bitrate")]
    buffer_size: Option<Bits>,
    /// The luma XPSNR of each chunk, from 20 to 60, instead of a CRF. About 38 looks good
    #[arg(long, value_name = "DB", conflicts_with = "crf")]
    #[arg(value_parser = within(Settings::TARGET_QUALITY), allow_negative_numbers = true)]
    target_quality: Option<f32>,
    /// The video's codec: hevc, h264 or av1. A package can have several, such as hevc,h264
    #[arg(long, value_name = "NAMES", default_value_t = Settings::default().codec)]
    codec: Codecs,
    /// Tone-map HDR to 8-bit BT.709
    #[arg(long)]
    sdr: bool,
    /// Also make poster.jpg, and thumbnails.vtt with its seek-bar sprites
    #[arg(long)]
    thumbnails: bool,
    /// The longest time between keyframes. Every chunk starts with one in any case [default: 16]
    #[arg(long, value_name = "S")]
    #[arg(value_parser = within(Settings::KEYFRAME_SECONDS), allow_negative_numbers = true)]
    keyframe_seconds: Option<f64>,
}

impl JobFlags {
    pub fn settings(&self, container: Container) -> Result<Settings> {
        let EncoderFlags {
            preset,
            tune,
            crf,
            merge_level,
            no_prefilter,
            loss_resilient,
            no_deinterlace,
            tolerate_damage,
            stereo,
        } = self.encoder;
        let settings = Settings {
            container,
            preset,
            tune,
            crf,
            merge_level,
            prefilter: !no_prefilter,
            loss_resilient,
            chunk_seconds: self.chunk_seconds,
            audio: self.audio,
            deinterlace: !no_deinterlace,
            tolerate_damage,
            stereo,
            baseline_mm: self.baseline_mm,
            field_of_view: self.field_of_view,
            height: self.height,
            ladder: self.ladder.clone(),
            upscale: self.upscale,
            bitrate: self.bitrate,
            max_bitrate: self.max_bitrate,
            buffer_size: self.buffer_size,
            target_quality: self.target_quality,
            codec: self.codec.clone(),
            sdr: self.sdr,
            thumbnails: self.thumbnails,
            keyframe_seconds: self.keyframe_seconds,
        };
        // The reason starts with the field of a job that is at fault.
        settings
            .validate()
            .map_err(|reason| match reason.split_once(": ") {
                Some((field, rest)) => conflict(format!("--{}: {rest}", field.replace('_', "-"))),
                None => conflict(reason),
            })?;
        Ok(settings)
    }
}

/// The error for flags that conflict. The command exits with status 2, as for any usage error.
pub fn conflict(reason: impl Display) -> anyhow::Error {
    clap::Error::raw(ErrorKind::ArgumentConflict, format!("{reason}\n")).into()
}

/// A parser of numbers in a range.
pub fn within<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, String> + Clone
where
    T: FromStr + PartialOrd + Display + Clone,
{
    move |text| {
        let value = text.parse().ok().filter(|value| range.contains(value));
        value.ok_or_else(|| {
            format!(
                "it must be a number from {} to {}",
                range.start(),
                range.end()
            )
        })
    }
}

/// A parser of a coordinator's address.
pub fn server_url(text: &str) -> Result<String, String> {
    protocol::client::parse_server(text)
        .map(|_| text.to_owned())
        .map_err(|error| error.to_string())
}

/// Reads a token from the environment. Tokens have no flags, since any user of the machine can see
/// a command line.
pub fn token(variable: &str) -> Result<Option<String>> {
    match env::var(variable).as_deref().map(str::trim) {
        Ok("") | Err(env::VarError::NotPresent) => Ok(None),
        Ok(token) if token.bytes().all(|byte| byte.is_ascii_graphic()) => {
            Ok(Some(token.to_owned()))
        }
        _ => bail!("{variable} must be printable ASCII without spaces"),
    }
}

/// Refuses an input that plainly cannot be a video, before anything is started for it.
pub fn check_input(path: &Path) -> Result<()> {
    let cannot_read = || format!("cannot read {}", path.display());
    let metadata = fs::metadata(path).with_context(cannot_read)?;
    if metadata.is_dir() {
        bail!("{} is a folder, not a video file", path.display());
    }
    // Do not open a pipe: that would wait for its writer, and closing it again would kill the writer.
    if metadata.is_file() {
        fs::File::open(path).with_context(cannot_read)?;
        if metadata.len() == 0 {
            bail!("{} is empty", path.display());
        }
    }
    Ok(())
}
