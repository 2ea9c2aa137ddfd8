//! A two-dimensional array, with one value for each block of a picture.

use std::ops::{Index, IndexMut};

use super::{Rect, Size};

#[derive(Clone, Debug)]
pub struct Grid<T> {
    size: Size,
    values: Vec<T>,
}

impl<T: Copy> Grid<T> {
    pub fn new(size: Size, value: T) -> Self {
        Self {
            size,
            values: vec![value; size.area()],
        }
    }

    pub fn from_fn(size: Size, mut make: impl FnMut(usize, usize) -> T) -> Self {
        let mut values = Vec::with_capacity(size.area());
        size.positions().for_each(|(x, y)| values.push(make(x, y)));
        Self { size, values }
    }

    pub fn size(&self) -> Size {
        self.size
    }

    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// The value at `(x, y)`, with the coordinates clamped to the grid.
    #[inline(always)]
    pub fn nearest(&self, x: usize, y: usize) -> T {
        self[(x.min(self.size.w - 1), y.min(self.size.h - 1))]
    }

    pub fn rows(&self, area: Rect) -> impl Iterator<Item = &[T]> {
        (area.y..area.y + area.h).map(move |y| &self.values[y * self.size.w + area.x..][..area.w])
    }

    #[inline(always)]
    pub fn rows_mut(&mut self, area: Rect) -> impl Iterator<Item = &mut [T]> {
        let rows = self.values[area.y * self.size.w + area.x..].chunks_mut(self.size.w);
        rows.take(area.h).map(move |row| &mut row[..area.w])
    }

    #[inline(always)]
    pub fn fill(&mut self, area: Rect, value: T) {
        for y in area.y..area.y + area.h {
            self.values[y * self.size.w + area.x..][..area.w].fill(value);
        }
    }
}

impl<T> Index<(usize, usize)> for Grid<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, (x, y): (usize, usize)) -> &T {
        &self.values[y * self.size.w + x]
    }
}

impl<T> IndexMut<(usize, usize)> for Grid<T> {
    #[inline(always)]
    fn index_mut(&mut self, (x, y): (usize, usize)) -> &mut T {
        &mut self.values[y * self.size.w + x]
    }
}
