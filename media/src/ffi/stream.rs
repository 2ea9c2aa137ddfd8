//! The fields of a container's stream that ffmpeg-next does not expose.

use std::{ffi::c_int, ptr};

use ffmpeg_next::{self as av, ffi as sys, packet::side_data::Type as AvSide};

use super::{allocated, bytes};
use crate::Ratio;

pub(crate) fn stream_side_data<'a>(stream: &'a av::Stream<'_>, kind: AvSide) -> Option<&'a [u8]> {
    // SAFETY: FFmpeg returns null or a block of the given size, owned by the borrowed stream.
    unsafe {
        #[cfg(ffmpeg_6_1)]
        {
            let codec = (*stream.as_ptr()).codecpar;
            let (all, count) = ((*codec).coded_side_data, (*codec).nb_coded_side_data);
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
            let codec = (*stream.as_mut_ptr()).codecpar;
            let (all, count) = (
                &raw mut (*codec).coded_side_data,
                &raw mut (*codec).nb_coded_side_data,
            );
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
        let stream = stream.as_mut_ptr();
        (*stream).disposition = disposition;
        (*stream).sample_aspect_ratio = (*(*stream).codecpar).sample_aspect_ratio;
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

/// The frame rate that the codec's own headers state. libavformat exposes it from FFmpeg 6.1 on.
#[cfg(ffmpeg_6_1)]
pub(crate) fn codec_frame_rate(stream: &av::Stream<'_>) -> Option<Ratio> {
    // SAFETY: the wrapper keeps the stream alive, and a stream always has codec parameters.
    Ratio::known(unsafe { (*(*stream.as_ptr()).codecpar).framerate })
}

#[cfg(not(ffmpeg_6_1))]
pub(crate) fn codec_frame_rate(_: &av::Stream<'_>) -> Option<Ratio> {
    None
}
