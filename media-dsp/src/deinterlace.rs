//! A motion-adaptive deinterlacer: one progressive picture for each pair of fields, at the time of
//! the first field.
//!
//! The rows of the first field are kept. Where nothing moves, each other row is the mean of the
//! second fields before and after, which keeps all detail. Where something moves, it is
//! interpolated from the rows above and below.

/// One plane of a picture that has both fields.
#[derive(Clone, Copy)]
pub struct Plane<'a> {
    /// From its first sample to its last.
    pub bytes: &'a [u8],
    /// In bytes.
    pub stride: usize,
    /// In rows.
    pub height: usize,
}

/// A copy of the current plane, and its stride in bytes.
pub type Target<'a> = (&'a mut [u8], usize);

/// Replaces the second field's rows in `target`, for samples of one byte. `None` if the plane has no
/// row of the first field.
pub fn rebuild_bytes(
    current: Plane<'_>,
    previous: Option<Plane<'_>>,
    is_top_first: bool,
    target: Target<'_>,
) -> Option<()> {
    rebuild::<u8>(current, previous, is_top_first, target)
}

/// As [`rebuild_bytes`], for samples of two bytes. Also `None` if they are not aligned.
pub fn rebuild_words(
    current: Plane<'_>,
    previous: Option<Plane<'_>>,
    is_top_first: bool,
    target: Target<'_>,
) -> Option<()> {
    rebuild::<u16>(current, previous, is_top_first, target)
}

struct Rows<'a, T> {
    samples: &'a [T],
    stride: usize,
    width: usize,
}

impl<'a, T: bytemuck::Pod> Rows<'a, T> {
    fn of(plane: Plane<'a>) -> Option<Self> {
        let samples: &[T] = bytemuck::try_cast_slice(plane.bytes).ok()?;
        let stride = plane.stride / size_of::<T>();
        Some(Self {
            samples,
            stride,
            width: samples.len() - stride * (plane.height - 1),
        })
    }

    fn row(&self, y: usize) -> &'a [T] {
        &self.samples[y * self.stride..][..self.width]
    }
}

fn rebuild<T>(
    current: Plane<'_>,
    previous: Option<Plane<'_>>,
    is_top_first: bool,
    (target, stride): Target<'_>,
) -> Option<()>
where
    T: bytemuck::Pod + Into<i32> + TryFrom<i32>,
{
    let (now, before) = (Rows::<T>::of(current)?, previous.and_then(Rows::<T>::of));
    let (height, stride) = (current.height, stride / size_of::<T>());
    let target: &mut [T] = bytemuck::try_cast_slice_mut(target).ok()?;
    let kept = usize::from(!is_top_first);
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
