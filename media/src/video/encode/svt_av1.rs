//! Maps a job's settings onto SVT-AV1, and brings its packets into the form that is stored.

use codec_core::{Preset, Tune};
use ffmpeg_next::encoder::video::Encoder;

use super::{SystemCodec, SystemConfig};
use crate::{Error, Ratio, Result, packets::Codec, syntax::obu, video::PictureFormat};

/// The limits of SVT-AV1 1.4.
const LEAST_SIDE: u32 = 64;
const MAX_FRAME_RATE: i32 = 240;
/// Our CRFs from 0 to 51 are spread over SVT-AV1's, up to 63. Our default becomes its default.
const CRF_SCALE: f32 = 63.0 / 51.0;
/// Adding 1 to every quantiser index changes the size by about this part of a step of SVT-AV1's CRF.
const CRF_PER_INDEX: f32 = 0.4;

pub(super) fn check(format: &PictureFormat) -> Result<()> {
    match format.size() {
        (LEAST_SIDE.., LEAST_SIDE..) => Ok(()),
        (width, height) => Err(Error::Unsupported(format!(
            "AV1 needs pictures of at least {LEAST_SIDE}x{LEAST_SIDE}, and these would be {width}x{height}"
        ))),
    }
}

fn native_crf(crf: f32) -> f32 {
    (crf * CRF_SCALE).clamp(1.0, 63.0)
}

pub(super) fn nearest_native_crf(crf: f32) -> f32 {
    native_crf(crf).round() / CRF_SCALE
}

/// The encoder, and the frame rate that it was given.
pub(super) fn open(
    codec: &Codec,
    frame_rate: Ratio,
    config: &SystemConfig,
) -> Result<(Encoder, Ratio)> {
    let frame_rate = match frame_rate.to_f64() {
        ..1.0 => Ratio::new(1, 1),
        rate if rate > f64::from(MAX_FRAME_RATE) => Ratio::new(MAX_FRAME_RATE, 1),
        _ => frame_rate,
    };
    let preset = match config.preset {
        Preset::Fastest => "12",
        Preset::Fast => "10",
        Preset::Slow => "6",
        Preset::Slower => "4",
        _ => "8",
    };
    let crf = native_crf(config.crf);
    let mut params = format!(
        "keyint={}:irefresh-type=2:enable-tf={}:lp={}",
        config.keyframe_interval,
        u8::from(config.prefilter && config.tune != Tune::Grain),
        config.threads
    );
    // A whole step of the CRF changes the size by more than a target bit rate allows.
    let offset = ((crf - crf.round()) / CRF_PER_INDEX).round() as i32;
    if offset != 0 {
        let layers = vec![offset.to_string(); 6].join(",");
        params += &format!(
            ":use-fixed-qindex-offsets=2:key-frame-qindex-offset={offset}:qindex-offsets=[{layers}]"
        );
    }
    let crf = crf.round().to_string();
    let options = [
        ("preset", preset),
        ("crf", &crf),
        ("svtav1-params", &params),
    ];
    let encoder = super::open(SystemCodec::Av1, codec, frame_rate, &options)?;
    Ok((encoder, frame_rate))
}

/// A temporal unit as containers hold it: without its delimiter, and with any HDR10 metadata after
/// its sequence header. An empty `header` is set to that sequence header. `None` if it is malformed.
pub(super) fn packet(
    coded: &[u8],
    format: &PictureFormat,
    header: &mut Vec<u8>,
) -> Option<Vec<u8>> {
    let mut packet = Vec::with_capacity(coded.len());
    for (kind, unit) in obu::split(coded)? {
        if kind != obu::TEMPORAL_DELIMITER {
            packet.extend(unit);
        }
        if kind == obu::SEQUENCE_HEADER {
            packet.extend(format.display.hdr_obus());
            if header.is_empty() {
                header.extend(unit);
            }
        }
    }
    Some(packet)
}
