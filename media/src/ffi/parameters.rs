//! Between `AVCodecParameters` and [`Codec`].

use std::ffi::{CStr, CString, c_char, c_int};

use ffmpeg_next::{self as av, ffi as sys};

use super::{bytes, padded_copy};
use crate::{
    Error, Ratio, Result,
    error::During,
    packets::{Codec, Color, Kind},
};

/// # Safety
/// `name` is null or a C string.
unsafe fn text(name: *const c_char) -> Option<String> {
    // SAFETY: upheld by the caller.
    let name = (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) })?;
    Some(name.to_string_lossy().into_owned())
}

/// FFmpeg's colour enumerations are H.273's, and its chroma locations are H.265's plus one.
macro_rules! color {
    ($from:expr, $matrix:ident) => {
        Color {
            primaries: u8::try_from($from.color_primaries as u32).unwrap_or(Color::UNSPECIFIED),
            transfer: u8::try_from($from.color_trc as u32).unwrap_or(Color::UNSPECIFIED),
            matrix: $from.$matrix as u8,
            full_range: match $from.color_range {
                sys::AVColorRange::AVCOL_RANGE_JPEG => Some(true),
                sys::AVColorRange::AVCOL_RANGE_MPEG => Some(false),
                _ => None,
            },
            chroma_location: ($from.chroma_location as u8).checked_sub(1),
        }
    };
}

pub(crate) fn color_of(frame: &av::frame::Video) -> Color {
    // SAFETY: the wrapper owns the frame.
    let frame = unsafe { &*frame.as_ptr() };
    color!(frame, colorspace)
}

pub(crate) fn codec_of(parameters: &av::codec::Parameters, kind: Kind) -> Codec {
    // SAFETY: the wrapper keeps the structure and its extradata alive. Names are static C
    // strings. `format` is -1 or a value of the linked library's enumeration for this kind of
    // track, and `mask` is the union's live field in native order.
    unsafe {
        let from = &*parameters.as_ptr();
        let format = match kind {
            Kind::Video => sys::av_get_pix_fmt_name(
                std::mem::transmute::<c_int, sys::AVPixelFormat>(from.format),
            ),
            Kind::Audio => sys::av_get_sample_fmt_name(std::mem::transmute::<
                c_int,
                sys::AVSampleFormat,
            >(from.format)),
            Kind::Subtitle => std::ptr::null(),
        };
        let native = from.ch_layout.order == sys::AVChannelOrder::AV_CHANNEL_ORDER_NATIVE;
        let extradata = bytes(from.extradata, from.extradata_size as usize);
        Codec {
            kind,
            name: text(sys::avcodec_get_name(from.codec_id)).unwrap_or_default(),
            extradata: extradata.unwrap_or_default().to_vec(),
            reorder_depth: from.video_delay.try_into().unwrap_or(0),
            tag: from.codec_tag,
            format: text(format),
            bit_rate: from.bit_rate,
            bits_per_coded_sample: from.bits_per_coded_sample,
            bits_per_raw_sample: from.bits_per_raw_sample,
            profile: from.profile,
            level: from.level,
            width: from.width,
            height: from.height,
            sample_aspect_ratio: Ratio::known(from.sample_aspect_ratio),
            color: color!(from, color_space),
            channels: from.ch_layout.nb_channels,
            channel_mask: if native { from.ch_layout.u.mask } else { 0 },
            sample_rate: from.sample_rate,
            block_align: from.block_align,
            frame_size: from.frame_size,
            initial_padding: from.initial_padding,
            seek_preroll: from.seek_preroll,
        }
    }
}

pub(crate) fn parameters_of(codec: &Codec) -> Result<av::codec::Parameters> {
    let c_string = |text: &str| CString::new(text).unwrap_or_default();
    let (name, format) = (&codec.name, codec.format.as_deref().unwrap_or_default());
    // SAFETY: the name is a C string, and descriptors are static.
    let descriptor =
        unsafe { sys::avcodec_descriptor_get_by_name(c_string(name).as_ptr()).as_ref() }
            .ok_or_else(|| {
                Error::Unsupported(format!(
                    "a track has a codec that FFmpeg does not know ({name})"
                ))
            })?;

    // Colours go through FFmpeg's own option parser, which refuses codes that it does not have.
    let mut context = av::codec::Context::new();
    let color = codec.color;
    for (option, value) in [
        (c"color_primaries", color.primaries),
        (c"color_trc", color.transfer),
        (c"colorspace", color.matrix),
        (
            c"color_range",
            color.full_range.map_or(0, |full| 1 + u8::from(full)),
        ),
        (
            c"chroma_sample_location",
            color.chroma_location.map_or(0, |at| at.min(5) + 1),
        ),
    ] {
        // SAFETY: a codec context starts with its option class.
        unsafe {
            sys::av_opt_set_int(
                context.as_mut_ptr().cast(),
                option.as_ptr(),
                value.into(),
                0,
            )
        };
    }
    // Colours are copied out of video contexts only.
    let context = context.encoder().video().during("describe a track")?;
    let mut parameters = av::codec::Parameters::from(&context);

    // SAFETY: the structure is new and ours alone. It frees the extradata, which comes from
    // FFmpeg's allocator. Neither kind of layout set here owns memory.
    unsafe {
        let to = &mut *parameters.as_mut_ptr();
        to.codec_type = descriptor.type_;
        to.codec_id = descriptor.id;
        to.codec_tag = codec.tag;
        if !codec.extradata.is_empty() {
            to.extradata = padded_copy(&codec.extradata);
            to.extradata_size = codec.extradata.len() as c_int;
        }
        to.video_delay = codec.reorder_depth as c_int;
        to.format = match codec.kind {
            Kind::Video => sys::av_get_pix_fmt(c_string(format).as_ptr()) as c_int,
            Kind::Audio => sys::av_get_sample_fmt(c_string(format).as_ptr()) as c_int,
            Kind::Subtitle => -1,
        };
        to.bit_rate = codec.bit_rate;
        to.bits_per_coded_sample = codec.bits_per_coded_sample;
        to.bits_per_raw_sample = codec.bits_per_raw_sample;
        to.profile = codec.profile;
        to.level = codec.level;
        to.width = codec.width;
        to.height = codec.height;
        if let Some(ratio) = codec.sample_aspect_ratio {
            to.sample_aspect_ratio = av::Rational::from(ratio).into();
        }
        to.ch_layout.nb_channels = codec.channels;
        if codec.channel_mask != 0 {
            sys::av_channel_layout_from_mask(&mut to.ch_layout, codec.channel_mask);
        }
        to.sample_rate = codec.sample_rate;
        to.block_align = codec.block_align;
        to.frame_size = codec.frame_size;
        to.initial_padding = codec.initial_padding;
        to.seek_preroll = codec.seek_preroll;
    }
    Ok(parameters)
}
