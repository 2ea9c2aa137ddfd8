//! What ffmpeg-next has no safe API for, on FFmpeg 5.1 to 8. The only `unsafe` in the crate.
//!
//! Every pointer comes from a live ffmpeg-next wrapper or from an FFmpeg allocator, and no
//! function lets one escape.
#![allow(unsafe_code)]

mod contexts;
mod decoder;
mod packet;
mod parameters;

use std::{
    ffi::{CStr, c_int},
    ptr, slice,
    sync::Once,
};

use ffmpeg_next::{
    self as av, ffi as sys,
    format::context::{Input, StreamIo},
    packet::side_data::Type as AvSide,
};

pub(crate) use contexts::{HeaderParser, Resampler, Scaler, audio_frame};
pub(crate) use decoder::{MAX_PIXELS, has_decoder, open_decoder};
pub(crate) use packet::packet_side_data;
pub(crate) use parameters::{codec_of, color_of, parameters_of};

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

/// Opens `io` with the demuxer named, and does not probe it.
pub(crate) fn open_as(
    mut io: StreamIo,
    demuxer: &CStr,
    options: av::Dictionary<'_>,
) -> Result<Input, av::Error> {
    // SAFETY: a failed open frees the context and leaves custom I/O alone. After any other, the
    // wrapper owns both. The dictionary is ours again after the call, whatever that left of it.
    unsafe {
        let mut context = allocated(sys::avformat_alloc_context());
        (*context).pb = io.as_mut_ptr();
        (*context).flags |= sys::AVFMT_FLAG_CUSTOM_IO;
        let (format, mut options) = (
            sys::av_find_input_format(demuxer.as_ptr()),
            options.disown(),
        );
        let opened = sys::avformat_open_input(&mut context, ptr::null(), format, &mut options);
        drop(av::Dictionary::own(options));
        check(opened)?;
        let input = Input::wrap_with_custom_io(context, io);
        check(sys::avformat_find_stream_info(context, ptr::null_mut()))?;
        Ok(input)
    }
}

pub(crate) fn stream_side_data<'a>(stream: &'a av::Stream<'_>, kind: AvSide) -> Option<&'a [u8]> {
    // SAFETY: FFmpeg returns null or a block of the given size, owned by the borrowed stream.
    unsafe {
        #[cfg(ffmpeg_6_1)]
        {
            let codec = &*(*stream.as_ptr()).codecpar;
            let (all, count) = (codec.coded_side_data, codec.nb_coded_side_data);
            let found = sys::av_packet_side_data_get(all, count, kind.into()).as_ref()?;
            bytes(found.data, found.size)
        }
        #[cfg(not(ffmpeg_6_1))]
        {
            let mut size = 0;
            let data = sys::av_stream_get_side_data(stream.as_ptr(), kind.into(), &mut size);
            bytes(data, size)
        }
    }
}

/// Call it after `set_parameters`, which replaces side data from FFmpeg 6.1 on.
pub(crate) fn add_stream_side_data(stream: &mut av::StreamMut<'_>, kind: AvSide, data: &[u8]) {
    // SAFETY: FFmpeg allocates `data.len()` bytes, which the stream then owns.
    unsafe {
        #[cfg(ffmpeg_6_1)]
        let block = {
            let codec = &mut *(*stream.as_mut_ptr()).codecpar;
            let (all, count) = (&mut codec.coded_side_data, &mut codec.nb_coded_side_data);
            let entry = sys::av_packet_side_data_new(all, count, kind.into(), data.len(), 0);
            (*allocated(entry)).data
        };
        #[cfg(not(ffmpeg_6_1))]
        let block = sys::av_stream_new_side_data(stream.as_mut_ptr(), kind.into(), data.len());
        ptr::copy_nonoverlapping(data.as_ptr(), allocated(block), data.len());
    }
}

/// The container's sample aspect ratio, which overrides the codec's.
pub(crate) fn stream_aspect_ratio(stream: &av::Stream<'_>) -> av::Rational {
    // SAFETY: the wrapper keeps the stream alive.
    unsafe { (*stream.as_ptr()).sample_aspect_ratio.into() }
}

/// Sets the disposition, and repeats the codec's sample aspect ratio for the container.
pub(crate) fn finish_stream(stream: &mut av::StreamMut<'_>, disposition: c_int) {
    // SAFETY: the stream is borrowed exclusively, and always has codec parameters.
    unsafe {
        let stream = &mut *stream.as_mut_ptr();
        stream.disposition = disposition;
        stream.sample_aspect_ratio = (*stream.codecpar).sample_aspect_ratio;
    }
}

/// The offset just past the last packet that the container's index lists for the stream.
pub(crate) fn indexed_end(stream: &av::Stream<'_>) -> Option<i64> {
    // SAFETY: neither call changes the stream, and the entry is read before any other call.
    unsafe {
        let last = sys::avformat_index_get_entries_count(stream.as_ptr()) - 1;
        let entry = sys::avformat_index_get_entry(stream.as_ptr().cast_mut(), last).as_ref()?;
        Some(entry.pos.saturating_add(entry.size().into()))
    }
}

/// How far the demuxer has read.
pub(crate) fn read_position(input: &mut Input) -> i64 {
    const FROM_CURRENT: c_int = 1;
    // SAFETY: the input is borrowed exclusively, and FFmpeg checks its I/O context for null.
    unsafe { sys::avio_seek((*input.as_mut_ptr()).pb, 0, FROM_CURRENT) }
}

/// A plane of a planar picture, up to the end of its last visible row. ffmpeg-next's own slice
/// runs a whole stride further, which a cropped picture does not have.
pub(crate) fn plane(video: &av::frame::Video, index: usize) -> Option<&[u8]> {
    // SAFETY: FFmpeg gives the width of a row in bytes, and the frame has `rows` of them, each
    // `stride` after the last.
    unsafe {
        let frame = &*video.as_ptr();
        let stride = usize::try_from(frame.linesize[index])
            .ok()
            .filter(|&stride| stride > 0)?;
        let row = sys::av_image_get_linesize(video.format().into(), frame.width, index as c_int);
        let rows = video.plane_height(index) as usize;
        bytes(
            frame.data[index],
            stride * rows.checked_sub(1)? + usize::try_from(row).ok()?,
        )
    }
}

/// What the descriptor of a pixel format says about its samples.
#[derive(Clone, Copy, Default)]
pub(crate) struct PixelTraits {
    pub(crate) depth: c_int,
    pub(crate) rgb: bool,
    pub(crate) grey: bool,
    pub(crate) alpha: bool,
    /// Whether chroma is subsampled across, and down.
    pub(crate) subsampled: (bool, bool),
    /// 1 or 2, if each sample is a number of that many bytes in this machine's order.
    pub(crate) sample_bytes: Option<usize>,
}

pub(crate) fn pixel_traits(format: av::format::Pixel) -> PixelTraits {
    // SAFETY: descriptors are static.
    let Some(pixel) = (unsafe { sys::av_pix_fmt_desc_get(format.into()).as_ref() }) else {
        return PixelTraits::default();
    };
    let has = |flag| pixel.flags & flag as u64 != 0;
    let palette = has(sys::AV_PIX_FMT_FLAG_PAL);
    let is_plain = !palette
        && !has(sys::AV_PIX_FMT_FLAG_FLOAT | sys::AV_PIX_FMT_FLAG_BAYER)
        && has(sys::AV_PIX_FMT_FLAG_BE) == cfg!(target_endian = "big");
    PixelTraits {
        sample_bytes: match pixel.comp[0] {
            first if !is_plain || first.shift != 0 => None,
            first if first.depth == 8 => Some(1),
            first => (9..=16).contains(&first.depth).then_some(2),
        },
        depth: pixel.comp[0].depth,
        rgb: palette || has(sys::AV_PIX_FMT_FLAG_RGB),
        grey: !palette && pixel.nb_components <= 2,
        alpha: !palette && has(sys::AV_PIX_FMT_FLAG_ALPHA),
        subsampled: (pixel.log2_chroma_w > 0, pixel.log2_chroma_h > 0),
    }
}

/// Gives a subtitle encoder the styles that the decoder's events refer to.
pub(crate) fn copy_subtitle_header(from: &av::codec::Context, to: &mut av::codec::Context) {
    // SAFETY: the header has the stated size. The encoder frees its copy when it is dropped.
    unsafe {
        let (from, to) = (&*from.as_ptr(), &mut *to.as_mut_ptr());
        if let Some(header) = bytes(from.subtitle_header, from.subtitle_header_size as usize) {
            to.subtitle_header = padded_copy(header);
            to.subtitle_header_size = from.subtitle_header_size;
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

/// Has a fragmenting muxer write out the packets that it holds.
pub(crate) fn end_fragment(output: &mut av::format::context::Output) -> Result<(), av::Error> {
    // SAFETY: the context is live and has its header, and a null packet is how a flush is asked for.
    check(unsafe { sys::av_write_frame(output.as_mut_ptr(), ptr::null_mut()) }).map(drop)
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

pub(crate) fn dictionary<'a>(
    entries: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> av::Dictionary<'static> {
    let mut dictionary = av::Dictionary::new();
    for (key, value) in entries {
        dictionary.set(key, value);
    }
    dictionary
}
