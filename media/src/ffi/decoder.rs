//! Finds and opens FFmpeg's decoders.

use ffmpeg_next as av;

use super::{enums, parameters::parameters_of};
use crate::{
    Error, Result,
    error::During,
    packets::{Codec, Track},
};

/// The most pixels in a decoded picture: twice the encoder's largest, since a stereo source packs
/// two views in one picture.
pub(crate) const MAX_PIXELS: i64 = 2 * 8192 * 4320;

/// Opens the decoder for a track of any kind, set up to give the same samples on every machine.
///
/// It runs on one thread. With more, damage would be concealed differently and each thread would
/// hold its own pictures, all to speed up a step that is small beside encoding.
pub(crate) fn open_decoder(track: &Track) -> Result<av::decoder::Opened> {
    super::init();
    let name = &track.codec.name;
    let parameters = parameters_of(&track.codec)?;
    let codec = find_decoder(&parameters)
        .ok_or_else(|| Error::Unsupported(format!("FFmpeg has no decoder for {name}")))?;
    let mut context = av::codec::Context::new_with_codec(codec);
    context
        .set_parameters(parameters)
        .during("set up a decoder")?;
    let mut decoder = context.decoder();
    decoder.set_packet_time_base(track.time_base);
    let max_pixels = MAX_PIXELS.to_string();
    // Without `unaligned`, a crop at the left edge is rounded down.
    let options = [
        ("flags", "+bitexact+unaligned"),
        ("threads", "1"),
        ("max_pixels", &max_pixels),
    ];
    decoder
        .open_as_with(codec, super::dictionary(options))
        .map_err(|cause| Error::Unsupported(format!("the {name} track cannot be decoded: {cause}")))
}

/// Whether FFmpeg can decode the codec.
pub(crate) fn has_decoder(codec: &Codec) -> bool {
    parameters_of(codec).is_ok_and(|parameters| find_decoder(&parameters).is_some())
}

fn find_decoder(parameters: &av::codec::Parameters) -> Option<av::Codec> {
    // SAFETY: the wrapper keeps the parameters alive, and FFmpeg returns null or a static decoder.
    unsafe {
        let id = enums::get(&raw const (*parameters.as_ptr()).codec_id);
        let decoder = enums::avcodec_find_decoder(id);
        (!decoder.is_null()).then(|| av::Codec::wrap(decoder.cast_mut()))
    }
}
