//! Maps a job's settings onto x264, and brings its packets into the form that is stored.

use codec_core::{Preset, Tune};
use ffmpeg_next::encoder::video::Encoder;

use super::{SystemCodec, SystemConfig, Vbv};
use crate::{
    Ratio, Result, ffi,
    packets::{Codec, Kind},
    syntax::nal,
};

/// That of x264's B-pyramid, which all of the presets below have.
pub(super) const REORDER_DEPTH: u32 = 2;
/// Below this x264 is lossless, which takes a profile that browsers do not decode.
const LEAST_CRF: f32 = 1.0;
/// x264 makes every keyframe finer by this factor (its `ipratio`), but for the first of a stream.
const KEYFRAME_BOOST: f32 = 1.4;

const SEI: u8 = 6;
const SPS: u8 = 7;
const PPS: u8 = 8;

/// The encoder, and its SPS and PPS in Annex B.
pub(super) fn open(
    codec: &Codec,
    frame_rate: Ratio,
    config: &SystemConfig,
) -> Result<(Encoder, Vec<u8>)> {
    // x264 derives the level from its VBV, and all chunks must have the same.
    let level = match config.vbv.filter(|vbv| vbv.share < 1.0) {
        Some(vbv) => {
            let whole = SystemConfig {
                vbv: Some(Vbv { share: 1.0, ..vbv }),
                ..config.clone()
            };
            level_of(&open(codec, frame_rate, &whole)?.1)
        }
        None => None,
    };
    let preset = match config.preset {
        Preset::Fastest => "veryfast",
        Preset::Fast => "fast",
        Preset::Slow => "slow",
        Preset::Slower => "slower",
        _ => "medium",
    };
    let (crf, interval) = (config.crf.max(LEAST_CRF), config.keyframe_interval);
    // `stitchable` keeps the CRF out of the PPS.
    let mut params = format!("crf={crf}:keyint={interval}:stitchable=1:cpu-independent=1");
    if config.continues_stream {
        params += &format!(":zones=0,0,b={KEYFRAME_BOOST}");
    }
    if let Some(vbv) = config.vbv {
        let [rate, size] =
            [vbv.rate, vbv.size].map(|bits| (vbv.share * bits / 1e3).max(1.0) as u32);
        params += &format!(
            ":vbv-maxrate={rate}:vbv-bufsize={size}:vbv-init={}",
            vbv.fullness
        );
    }
    params.extend(level.map(|level| format!(":level={level}")));
    let tune = match config.tune {
        Tune::Psnr => Some(("tune", "psnr")),
        Tune::Grain => Some(("tune", "grain")),
        _ => None,
    };
    let mut options = vec![
        ("preset", preset),
        ("flags", "+global_header"),
        // Frame threads would change the bytes, and take a tenth more CPU time.
        ("threads", "1"),
        ("x264-params", &params),
    ];
    options.extend(tune);
    let encoder = super::open(SystemCodec::H264, codec, frame_rate, &options)?;
    let header = ffi::codec_of(&(&encoder).into(), Kind::Video).extradata;
    let sets = nal::h264_units(&header).filter(|unit| matches!(kind(unit), SPS | PPS));
    let sets = nal::annex_b(sets);
    Ok((encoder, sets))
}

fn kind(unit: &[u8]) -> u8 {
    unit.first().map_or(0, |header| header & 0x1f)
}

/// `level_idc`, clause 7.3.2.1.1.
fn level_of(parameter_sets: &[u8]) -> Option<u8> {
    let sps = nal::h264_units(parameter_sets).find(|unit| kind(unit) == SPS)?;
    sps.get(3).copied()
}

/// A packet with four-byte start codes, so that it keeps its size in a container. x264's only SEI
/// is left out: it lists its settings in some 700 bytes, the number of threads among them.
pub(super) fn packet(coded: &[u8]) -> Vec<u8> {
    nal::annex_b(nal::h264_units(coded).filter(|unit| kind(unit) != SEI))
}
