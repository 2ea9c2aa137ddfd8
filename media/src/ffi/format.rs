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

/// Opens `io` and reads its header, with the `demuxer` named or else with the one that FFmpeg's probe
/// chooses. Call [`find_stream_info`] next.
pub(crate) fn open_demuxer(
    mut io: StreamIo,
    demuxer: Option<&CStr>,
    options: av::Dictionary<'_>,
) -> Result<Input, av::Error> {
    // SAFETY: a failed open frees the context and leaves custom I/O alone. After any other, the
    // wrapper owns both. The dictionary is ours again after the call, whatever that left of it.
    unsafe {
        let mut context = allocated(sys::avformat_alloc_context());
        (*context).pb = io.as_mut_ptr();
        (*context).flags |= sys::AVFMT_FLAG_CUSTOM_IO;
        let format = demuxer.map_or(ptr::null(), |name| sys::av_find_input_format(name.as_ptr()));
        let mut options = options.disown();
        let opened = sys::avformat_open_input(&mut context, ptr::null(), format, &mut options);
        drop(av::Dictionary::own(options));
        check(opened)?;
        Ok(Input::wrap_with_custom_io(context, io))
    }
}

/// Reads the first packets, to fill in what the header does not say about each stream.
pub(crate) fn find_stream_info(input: &mut Input) -> Result<(), av::Error> {
    // SAFETY: the input is open and borrowed exclusively.
    check(unsafe { sys::avformat_find_stream_info(input.as_mut_ptr(), ptr::null_mut()) }).map(drop)
}

/// Lets the frame rate in a raw stream's own headers override the demuxer's default of 25. Call it
/// before [`find_stream_info`].
///
/// From FFmpeg 6.1 on, a raw demuxer reports its default as the stream's average rate, and nothing
/// corrects that. This moves the default to the codec's rate, where earlier versions have it. The
/// parser replaces it there, and libavformat then measures the average.
pub(crate) fn prefer_codec_frame_rate(input: &mut Input) {
    for index in 0..input.nb_streams() as usize {
        // SAFETY: the input is borrowed exclusively, and has this many streams, each with codec
        // parameters.
        unsafe {
            let stream = *(*input.as_mut_ptr()).streams.add(index);
            #[cfg(ffmpeg_6_1)]
            {
                (*(*stream).codecpar).framerate = (*stream).avg_frame_rate;
            }
            (*stream).avg_frame_rate = av::Rational(0, 1).into();
        }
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
