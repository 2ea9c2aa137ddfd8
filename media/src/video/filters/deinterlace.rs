//! Runs the [deinterlacer](media_dsp::deinterlace) on FFmpeg's frames. libavfilter has such filters
//! too, but loading it would slow every start.

use ffmpeg_next::frame::Video;
use media_dsp::deinterlace::{self, Plane};

use crate::{
    Result,
    error::During,
    ffi::{self, PixelFormat},
};

/// Deinterlaces `current`, using the `previous` picture to detect motion. Returns `None` for a pixel
/// format whose samples are not whole bytes or words.
pub(super) fn progressive(current: &Video, previous: Option<&Video>) -> Result<Option<Video>> {
    let rebuild = match PixelFormat::of(current).traits().sample_bytes {
        None => return Ok(None),
        Some(1) => deinterlace::rebuild_bytes,
        Some(_) => deinterlace::rebuild_words,
    };
    let shape = |video: &Video| (PixelFormat::of(video), video.width(), video.height());
    let previous = previous.filter(|previous| shape(previous) == shape(current));
    let mut output = ffi::copy_frame(current).during("deinterlace a picture")?;
    let rebuilt = (0..current.planes()).try_for_each(|at| {
        let before = previous.and_then(|video| plane_of(video, at));
        let stride = output.stride(at);
        let target = (ffi::plane_mut(&mut output, at)?, stride);
        rebuild(
            plane_of(current, at)?,
            before,
            current.is_top_first(),
            target,
        )
    });
    Ok(rebuilt.map(|()| output))
}

fn plane_of(video: &Video, at: usize) -> Option<Plane<'_>> {
    Some(Plane {
        bytes: ffi::plane(video, at)?,
        stride: video.stride(at),
        height: ffi::plane_rows(video, at),
    })
}
