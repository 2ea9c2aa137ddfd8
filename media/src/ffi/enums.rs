//! Reads and writes FFmpeg's enumerations as integers.
//!
//! The bindings declare each C enumeration as a Rust `enum`, for which any unlisted value is
//! undefined behaviour. But a file can put any number into some fields, such as Matroska's colour
//! codes, and a library that is newer than its headers can return codecs and formats that they do
//! not list. ffmpeg-next's accessors, such as `Parameters::id` and `Video::format`, read such fields
//! as enums and may panic. `clippy.toml` forbids them.
//!
//! For the same reason, a structure with such a field is only ever reached through a raw pointer,
//! never through a reference.

use std::ffi::{c_char, c_int};

use ffmpeg_next::{self as av, ffi as sys};

// FFmpeg's functions that take or return an enumeration, declared with an integer in its place.
// Each of them checks the integer's range itself.
unsafe extern "C" {
    pub(super) safe fn avcodec_get_name(id: c_int) -> *const c_char;
    pub(super) safe fn avcodec_find_decoder(id: c_int) -> *const sys::AVCodec;
    pub(super) safe fn av_get_pix_fmt_name(format: c_int) -> *const c_char;
    pub(super) safe fn av_get_sample_fmt_name(format: c_int) -> *const c_char;
    pub(super) safe fn av_pix_fmt_desc_get(format: c_int) -> *const sys::AVPixFmtDescriptor;
    pub(super) safe fn av_image_get_linesize(format: c_int, width: c_int, plane: c_int) -> c_int;
    pub(super) fn av_get_pix_fmt(name: *const c_char) -> c_int;
    pub(super) fn av_get_sample_fmt(name: *const c_char) -> c_int;
    pub(super) fn av_parser_init(id: c_int) -> *mut sys::AVCodecParserContext;
}

/// The value of an enumeration field.
///
/// # Safety
/// `field` points to an initialised field of a live structure.
pub(super) unsafe fn get<E>(field: *const E) -> c_int {
    const { assert!(size_of::<E>() == size_of::<c_int>()) };
    // SAFETY: upheld by the caller, and a C enumeration of this size is laid out like an `int`.
    unsafe { field.cast::<c_int>().read() }
}

/// Sets an enumeration field.
///
/// # Safety
/// `field` points into a live structure, to which the caller has exclusive access.
pub(super) unsafe fn set<E>(field: *mut E, value: c_int) {
    const { assert!(size_of::<E>() == size_of::<c_int>()) };
    // SAFETY: upheld by the caller, and a C enumeration of this size is laid out like an `int`.
    unsafe { field.cast::<c_int>().write(value) }
}

/// What a stream of a container holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MediaType {
    Video,
    Audio,
    Subtitle,
    Attachment,
    /// Data, or a type that is unknown.
    Other,
}

impl MediaType {
    pub(crate) fn of(stream: &av::Stream<'_>) -> Self {
        use sys::AVMediaType::*;
        // SAFETY: the wrapper keeps the stream alive, and a stream always has codec parameters.
        let found = unsafe { get(&raw const (*(*stream.as_ptr()).codecpar).codec_type) };
        let known = [
            (AVMEDIA_TYPE_VIDEO, Self::Video),
            (AVMEDIA_TYPE_AUDIO, Self::Audio),
            (AVMEDIA_TYPE_SUBTITLE, Self::Subtitle),
            (AVMEDIA_TYPE_ATTACHMENT, Self::Attachment),
        ];
        let matching = known.into_iter().find(|(code, _)| *code as c_int == found);
        matching.map_or(Self::Other, |(_, media_type)| media_type)
    }
}
