//! The geometry of blocks, and strided views of their samples.

/// A width and a height, in samples or in blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    pub w: usize,
    pub h: usize,
}

impl Size {
    pub const fn new(w: usize, h: usize) -> Self {
        Self { w, h }
    }

    pub const fn square(side: usize) -> Self {
        Self::new(side, side)
    }

    pub const fn area(self) -> usize {
        self.w * self.h
    }

    /// This luma size in plane 0 (Y), 1 (Cb) or 2 (Cr).
    pub fn of_plane(self, plane: usize) -> Self {
        let shift = usize::from(plane > 0);
        Self::new(self.w >> shift, self.h >> shift)
    }

    /// How many blocks of `side` cover this size.
    pub fn in_blocks(self, side: usize) -> Self {
        Self::new(self.w.div_ceil(side), self.h.div_ceil(side))
    }

    /// Every `(x, y)`, row by row.
    pub fn positions(self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.h).flat_map(move |y| (0..self.w).map(move |x| (x, y)))
    }
}

/// A rectangle of samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rect {
    pub x: usize,
    pub y: usize,
    pub w: usize,
    pub h: usize,
}

impl Rect {
    pub const fn new(x: usize, y: usize, w: usize, h: usize) -> Self {
        Self { x, y, w, h }
    }

    pub const fn size(self) -> Size {
        Size::new(self.w, self.h)
    }

    /// This luma rectangle in plane 0 (Y), 1 (Cb) or 2 (Cr).
    pub fn of_plane(self, plane: usize) -> Self {
        let shift = usize::from(plane > 0);
        Self::new(
            self.x >> shift,
            self.y >> shift,
            self.w >> shift,
            self.h >> shift,
        )
    }

    /// The part that lies within a picture of `size`.
    pub fn clipped(self, size: Size) -> Self {
        Self {
            w: self.w.min(size.w - self.x),
            h: self.h.min(size.h - self.y),
            ..self
        }
    }

    /// Converts from samples to blocks of `side` samples. The top-left corner must be aligned to a
    /// block.
    #[inline(always)]
    pub fn in_blocks(self, side: usize) -> Self {
        Self::new(
            self.x / side,
            self.y / side,
            self.w.div_ceil(side),
            self.h.div_ceil(side),
        )
    }

    /// Splits the larger block of an asymmetric partition in two, so that all sides are powers of
    /// two. Any other block stays whole.
    #[inline(always)]
    pub fn pieces(self) -> (Self, Option<Self>) {
        let Self { x, y, w, h } = self;
        match (1 << w.ilog2(), 1 << h.ilog2()) {
            (first, _) if first < w => (
                Self::new(x, y, first, h),
                Some(Self::new(x + first, y, w - first, h)),
            ),
            (_, first) if first < h => (
                Self::new(x, y, w, first),
                Some(Self::new(x, y + first, w, h - first)),
            ),
            _ => (self, None),
        }
    }

    pub fn contains(self, x: usize, y: usize) -> bool {
        x.wrapping_sub(self.x) < self.w && y.wrapping_sub(self.y) < self.h
    }
}

/// A node of a quadtree: a square whose side is a power of two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Square {
    pub x: usize,
    pub y: usize,
    pub log2: usize,
}

impl Square {
    pub const fn new(x: usize, y: usize, log2: usize) -> Self {
        Self { x, y, log2 }
    }

    pub const fn side(self) -> usize {
        1 << self.log2
    }

    pub const fn size(self) -> Size {
        Size::square(self.side())
    }

    pub const fn rect(self) -> Rect {
        Rect::new(self.x, self.y, self.side(), self.side())
    }

    /// Quarter `index`, in z-order.
    pub const fn quarter(self, index: usize) -> Self {
        let log2 = self.log2 - 1;
        Self::new(
            self.x + ((index & 1) << log2),
            self.y + ((index >> 1) << log2),
            log2,
        )
    }

    /// This luma square in plane 0 (Y), 1 (Cb) or 2 (Cr).
    pub fn of_plane(self, plane: usize) -> Self {
        let shift = usize::from(plane > 0);
        Self::new(self.x >> shift, self.y >> shift, self.log2 - shift)
    }

    /// Whether all of it lies within a picture of `size`.
    pub const fn fits(self, size: Size) -> bool {
        self.x + self.side() <= size.w && self.y + self.side() <= size.h
    }

    /// Whether any of it lies within a picture of `size`.
    pub const fn touches(self, size: Size) -> bool {
        self.x < size.w && self.y < size.h
    }
}

/// A strided slice of samples, from a block's top-left corner to the end of its buffer. It has
/// nothing to do with the views of a stereo stream.
#[derive(Clone, Copy)]
pub struct Strided<'a, S> {
    pub data: &'a [S],
    pub stride: usize,
}

impl<'a, S: Copy> Strided<'a, S> {
    #[inline(always)]
    pub fn new(data: &'a [S], stride: usize) -> Self {
        Self { data, stride }
    }

    #[inline(always)]
    pub fn at(self, x: usize, y: usize) -> Self {
        Self::new(&self.data[y * self.stride + x..], self.stride)
    }

    #[inline(always)]
    pub fn row(self, y: usize, width: usize) -> &'a [S] {
        &self.data[y * self.stride..][..width]
    }

    #[inline(always)]
    pub fn rows(self, size: Size) -> impl Iterator<Item = &'a [S]> {
        (0..size.h).map(move |y| self.row(y, size.w))
    }
}

/// A writable [`Strided`].
pub struct StridedMut<'a, S> {
    pub data: &'a mut [S],
    pub stride: usize,
}

impl<'a, S: Copy> StridedMut<'a, S> {
    #[inline(always)]
    pub fn new(data: &'a mut [S], stride: usize) -> Self {
        Self { data, stride }
    }

    #[inline(always)]
    pub fn at(self, x: usize, y: usize) -> Self {
        Self::new(&mut self.data[y * self.stride + x..], self.stride)
    }

    #[inline(always)]
    pub fn reborrow(&mut self) -> StridedMut<'_, S> {
        StridedMut::new(self.data, self.stride)
    }

    #[inline(always)]
    pub fn row(&mut self, y: usize, width: usize) -> &mut [S] {
        &mut self.data[y * self.stride..][..width]
    }

    pub fn copy_from(&mut self, source: Strided<'_, S>, size: Size) {
        // A constant width compiles to a few moves; any other calls `memcpy` for each row.
        match size.w {
            4 => self.copy_rows(source, 4, size.h),
            8 => self.copy_rows(source, 8, size.h),
            16 => self.copy_rows(source, 16, size.h),
            32 => self.copy_rows(source, 32, size.h),
            64 => self.copy_rows(source, 64, size.h),
            width => self.copy_rows(source, width, size.h),
        }
    }

    #[inline(always)]
    fn copy_rows(&mut self, source: Strided<'_, S>, width: usize, height: usize) {
        for y in 0..height {
            self.row(y, width).copy_from_slice(source.row(y, width));
        }
    }
}

/// Whether luma position `a` is decoded before `b`. CTBs go in raster order, and the blocks of a
/// CTB in z-order (6.4.1).
#[inline(always)]
pub fn precedes(a: (usize, usize), b: (usize, usize)) -> bool {
    let (across, down) = (a.0 ^ b.0, a.1 ^ b.1);
    // The axis with the highest differing bit decides. The vertical axis wins a tie, and always
    // decides between CTB rows.
    if down < crate::syntax::CTB && down < across && down < (down ^ across) {
        a.0 < b.0
    } else {
        a.1 < b.1
    }
}
