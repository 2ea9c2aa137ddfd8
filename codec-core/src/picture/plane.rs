//! Aligned sample planes, padded with a margin of repeated edge samples, and frames of three
//! planes.

use std::ops::Range;

use super::{Picture, Rect, Sample, Size, Strided, StridedMut};

const ALIGNMENT: usize = 64;
/// Kernels load whole vectors, and so may read this many samples past the last one that they use.
const OVERREAD: usize = 64;

pub struct Plane<S> {
    data: Vec<S>,
    /// Index of sample (0, 0).
    origin: usize,
    stride: usize,
    size: Size,
    margin: usize,
}

impl<S: Sample> Plane<S> {
    pub fn new(size: Size, margin: usize) -> Self {
        // A stride of an odd number of cache lines spreads a block's rows over all cache sets.
        let stride = ((size.w + 2 * margin).div_ceil(ALIGNMENT) | 1) * ALIGNMENT;
        let data = vec![S::default(); stride * (size.h + 2 * margin) + ALIGNMENT + OVERREAD];
        let corner = margin * stride + margin;
        let origin = corner
            + data[corner..]
                .as_ptr()
                .align_offset(ALIGNMENT)
                .min(ALIGNMENT);
        Self {
            data,
            origin,
            stride,
            size,
            margin,
        }
    }

    /// Writes to every page, so that the page faults happen here and not at first use.
    pub fn touch(&mut self) {
        const PAGE: usize = 4096;
        let pages = self.data.iter_mut().step_by(PAGE / size_of::<S>());
        pages.for_each(|sample| *sample = S::new(1));
    }

    pub fn size(&self) -> Size {
        self.size
    }

    #[inline(always)]
    pub fn view(&self, x: usize, y: usize) -> Strided<'_, S> {
        Strided::new(&self.data[self.origin + y * self.stride + x..], self.stride)
    }

    /// A view that may start in the margin.
    #[inline(always)]
    pub fn view_signed(&self, x: i32, y: i32) -> Strided<'_, S> {
        let start = self
            .origin
            .wrapping_add_signed(y as isize * self.stride as isize + x as isize);
        Strided::new(&self.data[start..], self.stride)
    }

    #[inline(always)]
    pub fn view_mut(&mut self, x: usize, y: usize) -> StridedMut<'_, S> {
        StridedMut::new(
            &mut self.data[self.origin + y * self.stride + x..],
            self.stride,
        )
    }

    /// Copies in `size` samples, and repeats the last column and row over the rest of the plane.
    fn fill_from(&mut self, source: Strided<'_, S>, size: Size) {
        let full = self.size;
        let mut target = self.view_mut(0, 0);
        for y in 0..full.h {
            let row = source.row(y.min(size.h - 1), size.w);
            let (visible, rest) = target.row(y, full.w).split_at_mut(size.w);
            visible.copy_from_slice(row);
            rest.fill(row[size.w - 1]);
        }
    }

    /// Pads `rows`: fills the margin to their left and right, and the top or bottom margin if they
    /// include the plane's first or last row.
    pub fn extend_edges(&mut self, rows: Range<usize>) {
        let (Size { w, h }, margin, stride) = (self.size, self.margin, self.stride);
        let (first, length) = (self.origin - margin, w + 2 * margin);
        for y in rows.clone() {
            let row = &mut self.data[first + y * stride..][..length];
            let (left, right) = (row[margin], row[margin + w - 1]);
            row[..margin].fill(left);
            row[margin + w..].fill(right);
        }
        let last = first + (h - 1) * stride;
        for distance in 1..=margin {
            if rows.start == 0 {
                self.data
                    .copy_within(first..first + length, first - distance * stride);
            }
            if rows.end == h {
                self.data
                    .copy_within(last..last + length, last + distance * stride);
            }
        }
    }
}

/// The planes Y, Cb and Cr of one picture at its coded size.
pub struct Frame<S> {
    pub planes: [Plane<S>; 3],
}

impl<S: Sample> Frame<S> {
    /// The luma margin of a reference picture. It holds the largest block, plus the interpolation
    /// taps on both sides.
    pub const REFERENCE_MARGIN: usize = 80;

    pub fn new(size: Size, margin: usize) -> Self {
        Self {
            planes: [0, 1, 2].map(|index| Plane::new(size.of_plane(index), margin >> index.min(1))),
        }
    }

    pub fn size(&self) -> Size {
        self.planes[0].size
    }

    pub fn fill_from(&mut self, picture: &Picture<'_, S>) {
        for (index, plane) in self.planes.iter_mut().enumerate() {
            plane.fill_from(picture.planes[index], picture.size.of_plane(index));
        }
    }

    /// Crops to `window`, which is in luma samples.
    pub fn cropped(&self, window: Rect) -> Picture<'_, S> {
        let whole = Picture {
            size: self.size(),
            planes: self.planes.each_ref().map(|plane| plane.view(0, 0)),
        };
        whole.part(window)
    }
}
