//! Chooses a job's renditions: the codec and picture format of each.

use media::{Depth, Heights, PictureFormat, Warning};
use protocol::{Codec, Ladder, Settings};

use super::{Result, system_codec};

/// A job's renditions: those of each codec in turn, the largest first.
pub(super) struct Renditions {
    pub(super) formats: Vec<PictureFormat>,
    pub(super) codecs: Vec<Codec>,
    pub(super) warning: Option<Warning>,
}

pub(super) fn choose(source: &PictureFormat, settings: &Settings) -> Result<Renditions> {
    let wanted = match &settings.ladder {
        Some(Ladder::Heights(heights)) => heights,
        _ => settings.height.as_slice(),
    };
    // A package is for browsers, and Chromium takes untagged video of any size for BT.709.
    let source = match settings.container.is_package() {
        true => &source.tagged(),
        false => source,
    };
    let (sizes, warning) = source.renditions(match wanted {
        _ if settings.ladder == Some(Ladder::Auto) => Heights::Auto,
        [] => Heights::Original,
        heights if settings.upscale => Heights::Exactly(heights),
        heights => Heights::AtMost(heights),
    })?;
    let (mut formats, mut codecs) = (Vec::new(), Vec::new());
    for &codec in settings.codec.as_slice() {
        for format in &sizes {
            // H.264 is for the players that decode nothing else, and they take only 8-bit SDR.
            let is_h264 = codec == Codec::H264;
            let mut format = match format.is_hdr() && (settings.sdr || is_h264) {
                true => format.tone_mapped(),
                false => format.clone(),
            };
            if is_h264 {
                format.depth = Depth::Eight;
            }
            system_codec(codec).map_or(Ok(()), |codec| codec.check(&format))?;
            formats.push(format);
            codecs.push(codec);
        }
    }
    Ok(Renditions {
        formats,
        codecs,
        warning,
    })
}
