//! Allocates video frames of any pixel format, and gives access to their planes.

use std::{ffi::c_int, slice};

use ffmpeg_next::{self as av, ffi as sys, frame::Video};

use super::{PixelFormat, allocated, bytes, check, enums};

/// A frame whose samples are yet to be written.
pub(crate) fn new_frame(
    format: PixelFormat,
    (width, height): (u32, u32),
) -> Result<Video, av::Error> {
    const ALIGNMENT: c_int = 32;
    let mut video = Video::empty();
    // SAFETY: the frame is new and ours alone, and FFmpeg checks the format and the size.
    unsafe {
        let frame = allocated(video.as_mut_ptr());
        (*frame).format = format.0;
        ((*frame).width, (*frame).height) = (width as c_int, height as c_int);
        check(sys::av_frame_get_buffer(frame, ALIGNMENT))?;
    }
    Ok(video)
}

/// A copy of the frame, with its own samples.
pub(crate) fn copy_frame(video: &Video) -> Result<Video, av::Error> {
    let mut copy = new_frame(PixelFormat::of(video), (video.width(), video.height()))?;
    // SAFETY: both frames are live, and have the same format and size.
    unsafe {
        check(sys::av_frame_copy(copy.as_mut_ptr(), video.as_ptr()))?;
        check(sys::av_frame_copy_props(copy.as_mut_ptr(), video.as_ptr()))?;
    }
    Ok(copy)
}

/// The number of rows in a plane. Planes 1 and 2 are chroma, which may be subsampled.
pub(crate) fn plane_rows(video: &Video, index: usize) -> usize {
    let descriptor = PixelFormat::of(video)
        .descriptor()
        .filter(|_| matches!(index, 1 | 2));
    let shift = descriptor.map_or(0, |descriptor| descriptor.log2_chroma_h);
    (video.height() as usize).div_ceil(1 << shift)
}

/// Where a plane starts, and its length up to the end of its last visible row. ffmpeg-next's own
/// slices include that row's whole stride, which a cropped picture does not have.
fn extent(video: &Video, index: usize) -> Option<(*mut u8, usize)> {
    // SAFETY: the wrapper owns the frame.
    let (data, stride) = unsafe {
        (
            (*video.as_ptr()).data[index],
            (*video.as_ptr()).linesize[index],
        )
    };
    let stride = usize::try_from(stride).ok().filter(|&stride| stride > 0)?;
    let (format, width) = (PixelFormat::of(video), video.width() as c_int);
    let row = enums::av_image_get_linesize(format.0, width, index as c_int);
    let length = stride * plane_rows(video, index).checked_sub(1)? + usize::try_from(row).ok()?;
    (!data.is_null()).then_some((data, length))
}

/// The bytes of a plane. `None` if the frame has no such plane, or stores it bottom-up.
pub(crate) fn plane(video: &Video, index: usize) -> Option<&[u8]> {
    let (data, length) = extent(video, index)?;
    // SAFETY: the extent lies within the plane, which the borrowed frame keeps alive.
    unsafe { bytes(data, length) }
}

/// As [`plane`], for writing. `None` too if another frame shares the samples.
pub(crate) fn plane_mut(video: &mut Video, index: usize) -> Option<&mut [u8]> {
    let (data, length) = extent(video, index)?;
    // SAFETY: the extent lies within the plane. The frame is borrowed exclusively, and is writable
    // only if it holds the only reference to its samples.
    unsafe {
        (sys::av_frame_is_writable(video.as_mut_ptr()) != 0)
            .then(|| slice::from_raw_parts_mut(data, length))
    }
}
