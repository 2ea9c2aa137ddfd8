//! The calls on demuxers and muxers that ffmpeg-next lacks.

use std::{
    ffi::{CStr, c_int},
    ptr,
};

use ffmpeg_next::{
    self as av, ffi as sys,
    format::context::{Input, StreamIo},
};

use super::{allocated, check};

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

/// How far the demuxer has read.
pub(crate) fn read_position(input: &mut Input) -> i64 {
    const FROM_CURRENT: c_int = 1;
    // SAFETY: the input is borrowed exclusively, and FFmpeg checks its I/O context for null.
    unsafe { sys::avio_seek((*input.as_mut_ptr()).pb, 0, FROM_CURRENT) }
}

/// Has a fragmenting muxer write out the packets that it holds.
pub(crate) fn end_fragment(output: &mut av::format::context::Output) -> Result<(), av::Error> {
    // SAFETY: the context is live and has its header, and a null packet is how a flush is asked for.
    check(unsafe { sys::av_write_frame(output.as_mut_ptr(), ptr::null_mut()) }).map(drop)
}
