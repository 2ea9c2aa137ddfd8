//! Converts between `AVCodecParameters` and [`Codec`], and reads colour descriptions.

use std::ffi::{CString, c_int};

use ffmpeg_next::{self as av, ffi as sys};

use super::{allocated, bytes, enums, padded_copy, static_text};
use crate::{
    Error, Ratio, Result,
    packets::{Codec, Color, Kind},
};

const UNSPECIFIED_RANGE: c_int = sys::AVColorRange::AVCOL_RANGE_UNSPECIFIED as c_int;
const LIMITED_RANGE: c_int = sys::AVColorRange::AVCOL_RANGE_MPEG as c_int;
const FULL_RANGE: c_int = sys::AVColorRange::AVCOL_RANGE_JPEG as c_int;

/// The colour fields of a frame or of codec parameters, which name their matrix differently.
macro_rules! color {
    ($from:expr, $matrix:ident) => {
        color_from_fields([
            enums::get(&raw const (*$from).color_primaries),
            enums::get(&raw const (*$from).color_trc),
            enums::get(&raw const (*$from).$matrix),
            enums::get(&raw const (*$from).color_range),
            enums::get(&raw const (*$from).chroma_location),
        ])
    };
}

/// FFmpeg's colour codes are those of H.273, and its chroma locations are H.265's plus one.
fn color_from_fields([primaries, transfer, matrix, range, location]: [c_int; 5]) -> Color {
    let code = |value| u8::try_from(value).unwrap_or(Color::UNSPECIFIED);
    let color = Color {
        primaries: code(primaries),
        transfer: code(transfer),
        matrix: code(matrix),
        full_range: match range {
            FULL_RANGE => Some(true),
            LIMITED_RANGE => Some(false),
            _ => None,
        },
        chroma_location: u8::try_from(location).ok().and_then(|at| at.checked_sub(1)),
    };
    color.without_reserved_codes()
}

pub(crate) fn color_of(frame: &av::frame::Video) -> Color {
    // SAFETY: the wrapper owns the frame.
    unsafe { color!(frame.as_ptr(), colorspace) }
}

/// FFmpeg's name for the codec, such as `h264`. It is `none` if the demuxer did not recognise it.
pub(crate) fn codec_name(parameters: &av::codec::Parameters) -> &'static str {
    // SAFETY: the wrapper keeps the structure alive, and codec names are static C strings.
    unsafe {
        let id = enums::get(&raw const (*parameters.as_ptr()).codec_id);
        static_text(enums::avcodec_get_name(id)).unwrap_or("none")
    }
}

pub(crate) fn codec_of(parameters: &av::codec::Parameters, kind: Kind) -> Codec {
    // SAFETY: the wrapper keeps the structure and its extradata alive. Format names are static C
    // strings, and `mask` is the union's live field in the native channel order.
    unsafe {
        let from = parameters.as_ptr();
        let format = match kind {
            Kind::Video => enums::av_get_pix_fmt_name((*from).format),
            Kind::Audio => enums::av_get_sample_fmt_name((*from).format),
            Kind::Subtitle => std::ptr::null(),
        };
        let order = enums::get(&raw const (*from).ch_layout.order);
        let native = order == sys::AVChannelOrder::AV_CHANNEL_ORDER_NATIVE as c_int;
        let extradata = bytes((*from).extradata, (*from).extradata_size as usize);
        Codec {
            kind,
            name: codec_name(parameters).into(),
            extradata: extradata.unwrap_or_default().to_vec(),
            reorder_depth: (*from).video_delay.try_into().unwrap_or(0),
            tag: (*from).codec_tag,
            format: static_text(format).map(Into::into),
            bit_rate: (*from).bit_rate,
            bits_per_coded_sample: (*from).bits_per_coded_sample,
            bits_per_raw_sample: (*from).bits_per_raw_sample,
            profile: (*from).profile,
            level: (*from).level,
            width: (*from).width,
            height: (*from).height,
            sample_aspect_ratio: Ratio::known((*from).sample_aspect_ratio),
            color: color!(from, color_space),
            channels: (*from).ch_layout.nb_channels,
            channel_mask: if native { (*from).ch_layout.u.mask } else { 0 },
            sample_rate: (*from).sample_rate,
            block_align: (*from).block_align,
            frame_size: (*from).frame_size,
            initial_padding: (*from).initial_padding,
            seek_preroll: (*from).seek_preroll,
        }
    }
}

pub(crate) fn parameters_of(codec: &Codec) -> Result<av::codec::Parameters> {
    let c_string = |text: &str| CString::new(text).unwrap_or_default();
    let (name, format) = (&codec.name, codec.format.as_deref().unwrap_or_default());
    // SAFETY: the name is a C string.
    let descriptor = unsafe { sys::avcodec_descriptor_get_by_name(c_string(name).as_ptr()) };
    if descriptor.is_null() {
        return Err(Error::Unsupported(format!(
            "a track has a codec that FFmpeg does not know ({name})"
        )));
    }
    // A stored track may have been written by a release that let reserved codes through.
    let color = codec.color.without_reserved_codes();
    let range = match color.full_range {
        Some(true) => FULL_RANGE,
        Some(false) => LIMITED_RANGE,
        None => UNSPECIFIED_RANGE,
    };
    let location = color.chroma_location.map_or(0, |at| c_int::from(at) + 1);

    let mut parameters = av::codec::Parameters::new();
    // SAFETY: the descriptor is static, and the structure is new and ours alone. It frees the
    // extradata, which comes from FFmpeg's allocator. Neither kind of layout set here owns memory.
    unsafe {
        let to = allocated(parameters.as_mut_ptr());
        enums::set(
            &raw mut (*to).codec_type,
            enums::get(&raw const (*descriptor).type_),
        );
        enums::set(
            &raw mut (*to).codec_id,
            enums::get(&raw const (*descriptor).id),
        );
        enums::set(&raw mut (*to).color_primaries, color.primaries.into());
        enums::set(&raw mut (*to).color_trc, color.transfer.into());
        enums::set(&raw mut (*to).color_space, color.matrix.into());
        enums::set(&raw mut (*to).color_range, range);
        enums::set(&raw mut (*to).chroma_location, location);
        (*to).codec_tag = codec.tag;
        if !codec.extradata.is_empty() {
            (*to).extradata = padded_copy(&codec.extradata);
            (*to).extradata_size = codec.extradata.len() as c_int;
        }
        (*to).video_delay = codec.reorder_depth as c_int;
        (*to).format = match codec.kind {
            Kind::Video => enums::av_get_pix_fmt(c_string(format).as_ptr()),
            Kind::Audio => enums::av_get_sample_fmt(c_string(format).as_ptr()),
            Kind::Subtitle => -1,
        };
        (*to).bit_rate = codec.bit_rate;
        (*to).bits_per_coded_sample = codec.bits_per_coded_sample;
        (*to).bits_per_raw_sample = codec.bits_per_raw_sample;
        (*to).profile = codec.profile;
        (*to).level = codec.level;
        (*to).width = codec.width;
        (*to).height = codec.height;
        if let Some(ratio) = codec.sample_aspect_ratio {
            (*to).sample_aspect_ratio = av::Rational::from(ratio).into();
        }
        (*to).ch_layout.nb_channels = codec.channels;
        if codec.channel_mask != 0 {
            sys::av_channel_layout_from_mask(&raw mut (*to).ch_layout, codec.channel_mask);
        }
        (*to).sample_rate = codec.sample_rate;
        (*to).block_align = codec.block_align;
        (*to).frame_size = codec.frame_size;
        (*to).initial_padding = codec.initial_padding;
        (*to).seek_preroll = codec.seek_preroll;
    }
    Ok(parameters)
}

/// The parameters of a stream that is an attached file, with these bytes.
pub(crate) fn attachment_parameters(data: &[u8]) -> av::codec::Parameters {
    let mut parameters = av::codec::Parameters::new();
    // SAFETY: the structure is new and ours alone. It frees the extradata, which comes from FFmpeg's
    // allocator.
    unsafe {
        let to = allocated(parameters.as_mut_ptr());
        (*to).codec_type = sys::AVMediaType::AVMEDIA_TYPE_ATTACHMENT;
        (*to).extradata = padded_copy(data);
        (*to).extradata_size = data.len() as c_int;
    }
    parameters
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ffi::{PixelFormat, new_frame, plane};

    const UNLISTED: [c_int; 4] = [200, 257, 0x7000_0000, -7];

    #[test]
    fn unlisted_values_in_codec_parameters_read_as_unknown() {
        for (value, kind) in UNLISTED
            .into_iter()
            .flat_map(|value| [(value, Kind::Video), (value, Kind::Audio)])
        {
            let mut parameters = av::codec::Parameters::new();
            // SAFETY: the structure is new and ours alone.
            unsafe {
                let to = parameters.as_mut_ptr();
                enums::set(&raw mut (*to).codec_type, value);
                enums::set(&raw mut (*to).codec_id, 0x7000_0000);
                enums::set(&raw mut (*to).field_order, value);
                enums::set(&raw mut (*to).color_primaries, value);
                enums::set(&raw mut (*to).color_trc, value);
                enums::set(&raw mut (*to).color_space, value);
                enums::set(&raw mut (*to).color_range, value);
                enums::set(&raw mut (*to).chroma_location, value);
                enums::set(&raw mut (*to).ch_layout.order, value);
                (*to).ch_layout.u.mask = 3;
                (*to).format = 0x7000_0000;
            }
            let codec = codec_of(&parameters, kind);
            assert_eq!(codec.color, Color::default());
            assert_eq!((&codec.format, codec.channel_mask), (&None, 0));
            assert!(!codec.is_described() && parameters_of(&codec).is_err());
        }
    }

    #[test]
    fn unlisted_values_in_a_frame_read_as_unknown() {
        for value in UNLISTED {
            let mut video = new_frame(PixelFormat::YUV420P, (16, 16)).unwrap();
            // SAFETY: the frame is new and ours alone. Freeing it does not depend on these fields.
            unsafe {
                let to = video.as_mut_ptr();
                enums::set(&raw mut (*to).pict_type, value);
                enums::set(&raw mut (*to).color_primaries, value);
                enums::set(&raw mut (*to).color_trc, value);
                enums::set(&raw mut (*to).colorspace, value);
                enums::set(&raw mut (*to).color_range, value);
                enums::set(&raw mut (*to).chroma_location, value);
                (*to).format = 0x7000_0000;
            }
            assert_eq!(color_of(&video), Color::default());
            assert_eq!(PixelFormat::of(&video).name(), None);
            assert_eq!(plane(&video, 1), None);
        }
    }
}
