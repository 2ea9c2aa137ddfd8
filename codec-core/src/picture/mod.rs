//! Pictures: the public borrowed and owned types, and the codec's internal padded planes.

mod block;
mod grid;
mod plane;
mod sample;

use std::fmt;

pub(crate) use block::{Rect, Size, Square, Strided, StridedMut, precedes};
pub(crate) use grid::Grid;
pub(crate) use plane::{Frame, Plane};
pub use sample::Sample;

use crate::Error;

/// A borrowed 4:2:0 picture.
#[derive(Clone, Copy)]
pub struct Picture<'a, S> {
    size: Size,
    planes: [Strided<'a, S>; 3],
}

impl<'a, S: Sample> Picture<'a, S> {
    /// Wraps the planes Y, Cb and Cr. Strides count samples, not bytes.
    ///
    /// # Errors
    /// [`Error::InvalidPicture`] if a side is zero or odd, or a plane is too small for the size.
    pub fn new(
        width: u32,
        height: u32,
        planes: [&'a [S]; 3],
        strides: [usize; 3],
    ) -> Result<Self, Error> {
        if width == 0 || height == 0 || (width | height) & 1 != 0 {
            let reason = format!(
                "{width}x{height} is not a size of 4:2:0: both sides must be even and above 0"
            );
            return Err(Error::InvalidPicture(reason));
        }
        let size = Size::new(width as usize, height as usize);
        for (index, name) in ["Y", "Cb", "Cr"].into_iter().enumerate() {
            let Size { w, h } = size.of_plane(index);
            let (stride, len) = (strides[index], planes[index].len());
            if stride < w || len < stride.saturating_mul(h - 1).saturating_add(w) {
                let reason = format!(
                    "the {name} plane ({len} samples, stride {stride}) cannot hold {w}x{h}"
                );
                return Err(Error::InvalidPicture(reason));
            }
        }
        Ok(Self {
            size,
            planes: [0, 1, 2].map(|index| Strided::new(planes[index], strides[index])),
        })
    }

    /// Width in luma samples.
    pub fn width(&self) -> u32 {
        self.size.w as u32
    }

    /// Height in luma samples.
    pub fn height(&self) -> u32 {
        self.size.h as u32
    }

    /// Every row without its padding: all of Y, then Cb, then Cr, as in a raw YUV file.
    pub fn rows(&self) -> impl Iterator<Item = &'a [S]> + use<'a, S> {
        let Self { size, planes } = *self;
        (0..3).flat_map(move |index| planes[index].rows(size.of_plane(index)))
    }

    /// Crops to `window`, which is in luma samples.
    pub(crate) fn part(&self, window: Rect) -> Self {
        let view = |plane: usize| {
            let Rect { x, y, .. } = window.of_plane(plane);
            self.planes[plane].at(x, y)
        };
        Self {
            size: window.size(),
            planes: [0, 1, 2].map(view),
        }
    }

    /// The 64-bit XXH3 of [`rows`](Self::rows), with `u16` samples in little-endian order. For a
    /// correctly decoded picture it equals the encoder's [`Packet::hash`](crate::Packet::hash).
    pub fn hash(&self) -> u64 {
        S::hash_picture(self)
    }
}

impl<S> fmt::Debug for Picture<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Picture({}x{})", self.size.w, self.size.h)
    }
}

/// An owned 4:2:0 picture.
#[derive(Clone)]
pub struct PictureBuf<S> {
    size: Size,
    samples: Vec<S>,
}

impl<S: Sample> PictureBuf<S> {
    pub(crate) fn copy_of(picture: &Picture<'_, S>) -> Self {
        let mut samples = Vec::with_capacity(picture.size.area() * 3 / 2);
        picture
            .rows()
            .for_each(|row| samples.extend_from_slice(row));
        Self {
            size: picture.size,
            samples,
        }
    }

    /// Borrows the picture.
    pub fn as_picture(&self) -> Picture<'_, S> {
        let (luma, chroma) = self.samples.split_at(self.size.area());
        let (cb, cr) = chroma.split_at(chroma.len() / 2);
        let w = self.size.w;
        Picture {
            size: self.size,
            planes: [
                Strided::new(luma, w),
                Strided::new(cb, w / 2),
                Strided::new(cr, w / 2),
            ],
        }
    }
}

impl<S: Sample> fmt::Debug for PictureBuf<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_picture().fmt(f)
    }
}
