//! What ffmpeg-next has no sound and safe API for, on FFmpeg 5.1 to 9. The only `unsafe` in the crate.
//!
//! Every pointer comes from a live ffmpeg-next wrapper or from an FFmpeg allocator, and no
//! function lets one escape. Enumerations are read as integers: see [`enums`].
#![allow(unsafe_code)]

mod decoder;
mod enums;
mod format;
mod frame;
mod packet;
mod parameters;
mod parser;
mod pixel_format;
mod resampler;
mod scaler;
mod stream;

use std::{
    ffi::{CStr, c_char, c_int},
    ptr, slice,
    sync::Once,
};

use ffmpeg_next::{self as av, ffi as sys};

pub(crate) use self::{
    decoder::{MAX_PIXELS, has_decoder, open_decoder},
    enums::MediaType,
    format::{
        end_fragment, find_stream_info, open_demuxer, prefer_codec_frame_rate, read_position,
    },
    frame::{copy_frame, new_frame, plane, plane_mut, plane_rows},
    packet::packet_side_data,
    parameters::{attachment_parameters, codec_name, codec_of, color_of, parameters_of},
    parser::HeaderParser,
    pixel_format::PixelFormat,
    resampler::{Resampler, audio_frame, layout_of},
    scaler::Scaler,
    stream::{
        add_stream_side_data, codec_frame_rate, finish_stream, indexed_end, stream_aspect_ratio,
        stream_side_data,
    },
};

fn check(code: c_int) -> Result<c_int, av::Error> {
    if code < 0 { Err(code.into()) } else { Ok(code) }
}

/// Like Rust's own allocations, FFmpeg's small ones are not expected to fail.
fn allocated<T>(pointer: *mut T) -> *mut T {
    assert!(!pointer.is_null(), "out of memory");
    pointer
}

/// A copy of `data` that FFmpeg may free, with the zeroed padding that its readers expect.
fn padded_copy(data: &[u8]) -> *mut u8 {
    let padding = sys::AV_INPUT_BUFFER_PADDING_SIZE as usize;
    // SAFETY: the new block is longer than `data` and cannot overlap it.
    unsafe {
        let copy = allocated(sys::av_mallocz(data.len() + padding)).cast();
        ptr::copy_nonoverlapping(data.as_ptr(), copy, data.len());
        copy
    }
}

/// # Safety
/// `data` is null, or points to `size` bytes that stay unchanged for `'a`.
unsafe fn bytes<'a>(data: *const u8, size: usize) -> Option<&'a [u8]> {
    // SAFETY: upheld by the caller.
    (!data.is_null()).then(|| unsafe { slice::from_raw_parts(data, size) })
}

/// # Safety
/// `text` is null, or a C string that is never changed or freed.
unsafe fn static_text(text: *const c_char) -> Option<&'static str> {
    // SAFETY: upheld by the caller.
    let text = (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) })?;
    text.to_str().ok()
}

/// Call before opening any FFmpeg context.
pub(crate) fn init() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        // It only fills a table of error texts, and cannot fail.
        let _ = ffmpeg_next::init();
        // Faults reach the user as errors and warnings. FFmpeg's log would only add noise, such
        // as a line for each picture that is decoded ahead of a chunk and thrown away.
        ffmpeg_next::log::set_level(ffmpeg_next::log::Level::Quiet);
    });
}

/// The versions of the linked libavcodec, libavformat and libswscale, on which output bytes may depend.
pub fn ffmpeg_version() -> String {
    use ffmpeg_next::{codec, format, software::scaling};
    let versions = [codec::version(), format::version(), scaling::version()].map(|version| {
        let [_, major, minor, micro] = version.to_be_bytes();
        format!("{major}.{minor}.{micro}")
    });
    versions.join("/")
}

/// Whether the linked libavformat is that of FFmpeg 6 or later, whose muxers place tracks differently.
pub(crate) fn is_ffmpeg_6_or_later() -> bool {
    let [_, major, ..] = av::format::version().to_be_bytes();
    major >= 60
}

pub(crate) fn dictionary<'a>(
    entries: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> av::Dictionary<'static> {
    let mut dictionary = av::Dictionary::new();
    for (key, value) in entries {
        dictionary.set(key, value);
    }
    dictionary
}
