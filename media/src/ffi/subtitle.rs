//! Passes subtitles from a decoder to an encoder.

use std::ffi::c_int;

use ffmpeg_next::{self as av, ffi as sys};

use super::{bytes, check, padded_copy};

/// Gives a subtitle encoder the styles that the decoder's events refer to.
pub(crate) fn copy_subtitle_header(from: &av::codec::Context, to: &mut av::codec::Context) {
    // SAFETY: the header has the stated size. The encoder frees its copy when it is dropped.
    unsafe {
        let (from, to) = (from.as_ptr(), to.as_mut_ptr());
        if let Some(header) = bytes(
            (*from).subtitle_header,
            (*from).subtitle_header_size as usize,
        ) {
            (*to).subtitle_header = padded_copy(header);
            (*to).subtitle_header_size = (*from).subtitle_header_size;
        }
    }
}

/// Decodes one subtitle and encodes it into `out`. Returns the length, if there was a subtitle.
pub(crate) fn transcode_subtitle(
    decoder: &mut av::decoder::Subtitle,
    encoder: &mut av::encoder::subtitle::Encoder,
    packet: &av::Packet,
    out: &mut [u8],
) -> Result<Option<usize>, av::Error> {
    let mut subtitle = av::Subtitle::new();
    if !decoder.decode(packet, &mut subtitle)? {
        return Ok(None);
    }
    let room = c_int::try_from(out.len()).unwrap_or(c_int::MAX);
    // SAFETY: the encoder is open and writes at most `room` bytes. The wrapper never frees a
    // decoded subtitle, so it is freed here, once.
    let length = unsafe {
        let (encoder, out) = (encoder.as_mut_ptr(), out.as_mut_ptr());
        let length = sys::avcodec_encode_subtitle(encoder, out, room, subtitle.as_ptr());
        sys::avsubtitle_free(subtitle.as_mut_ptr());
        length
    };
    Ok(Some(check(length)? as usize))
}
