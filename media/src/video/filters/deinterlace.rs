//! A motion-adaptive deinterlacer: one progressive picture for each pair of fields, at the time of
//! the first field.
//!
//! The rows of the first field are kept. Where nothing moves, each other row is the mean of the
//! second fields before and after, which keeps all detail. Where something moves, it is
//! interpolated from the rows above and below. libavfilter has such filters too, but loading it
//! would slow every start.

use ffmpeg_next::frame::Video;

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
        Some(1) => rebuild::<u8>,
        Some(_) => rebuild::<u16>,
    };
    let shape = |video: &Video| (PixelFormat::of(video), video.width(), video.height());
    let previous = previous.filter(|previous| shape(previous) == shape(current));
    let mut output = ffi::copy_frame(current).during("deinterlace a picture")?;
    let rebuilt =
        (0..current.planes()).try_for_each(|plane| rebuild(current, previous, plane, &mut output));
    Ok(rebuilt.map(|()| output))
}

struct Rows<'a, T> {
    samples: &'a [T],
    stride: usize,
    width: usize,
}

impl<'a, T: bytemuck::Pod> Rows<'a, T> {
    fn of(video: &'a Video, plane: usize) -> Option<Self> {
        let samples: &[T] = bytemuck::try_cast_slice(ffi::plane(video, plane)?).ok()?;
        let stride = video.stride(plane) / size_of::<T>();
        Some(Self {
            samples,
            stride,
            width: samples.len() - stride * (ffi::plane_rows(video, plane) - 1),
        })
    }

    fn row(&self, y: usize) -> &'a [T] {
        &self.samples[y * self.stride..][..self.width]
    }
}

/// Replaces the second field's rows of one plane.
fn rebuild<T>(
    current: &Video,
    previous: Option<&Video>,
    plane: usize,
    output: &mut Video,
) -> Option<()>
where
    T: bytemuck::Pod + Into<i32> + TryFrom<i32>,
{
    let (now, before) = (
        Rows::<T>::of(current, plane)?,
        previous.and_then(|video| Rows::<T>::of(video, plane)),
    );
    let (height, stride) = (
        ffi::plane_rows(current, plane),
        output.stride(plane) / size_of::<T>(),
    );
    let target: &mut [T] = bytemuck::try_cast_slice_mut(ffi::plane_mut(output, plane)?).ok()?;
    let kept = usize::from(!current.is_top_first());
    let last_kept = height.checked_sub(1 + kept)? / 2 * 2 + kept;
    for y in (1 - kept..height).step_by(2) {
        let around =
            [-3, -1, 1, 3].map(|step| y.saturating_add_signed(step).clamp(kept, last_kept));
        let [far_above, above, below, far_below] = around.map(|y| now.row(y));
        let earlier = before
            .as_ref()
            .map(|rows| [around[1], y, around[2]].map(|y| rows.row(y)));
        let (own, target) = (now.row(y), &mut target[y * stride..][..now.width]);
        for (x, target) in target.iter_mut().enumerate() {
            let at = |row: &[T]| -> i32 { row[x].into() };
            let (up, down) = (at(above), at(below));
            // Cubic interpolation is sharper than linear. The clamp stops it from ringing.
            let cubic = (9 * (up + down) - at(far_above) - at(far_below) + 8) >> 4;
            let mut value = cubic.clamp(up.min(down), up.max(down));
            if let Some([old_up, old, old_down]) = earlier.map(|rows| rows.map(at)) {
                let woven = (old + at(own) + 1) >> 1;
                let motion = (old - at(own))
                    .abs()
                    .max((old_up - up).abs() + (old_down - down).abs())
                    / 2;
                value = value.clamp(woven - motion, woven + motion);
            }
            *target = T::try_from(value).unwrap_or(own[x]);
        }
    }
    Some(())
}
