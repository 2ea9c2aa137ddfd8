//! Blocks whose bounds are checked once, so that a kernel's loads and stores need no checks.

use std::marker::PhantomData;

use bytemuck::Pod;

use crate::picture::{Size, Strided, StridedMut};

#[inline(always)]
fn check_extent(len: usize, stride: usize, size: Size) {
    // The first test bounds the terms of the second, which therefore cannot overflow.
    let small = (stride | size.w | size.h.wrapping_sub(1)) >> 31 == 0;
    assert!(
        small && (size.h - 1) * stride + size.w <= len,
        "a block exceeds its buffer"
    );
}

/// A block whose extent has been checked against its buffer.
///
/// Its unsafe methods require that all they read lies within that extent.
#[derive(Clone, Copy)]
pub struct Reader<'a, S> {
    start: *const S,
    stride: usize,
    buffer: PhantomData<&'a [S]>,
}

impl<'a, S: Copy> Reader<'a, S> {
    #[inline(always)]
    pub fn new(view: Strided<'a, S>, size: Size) -> Self {
        check_extent(view.data.len(), view.stride, size);
        Self {
            start: view.data.as_ptr(),
            stride: view.stride,
            buffer: PhantomData,
        }
    }

    #[inline(always)]
    pub fn at(self, x: usize, y: usize) -> Self {
        Self {
            start: self.start.wrapping_add(y * self.stride + x),
            ..self
        }
    }

    /// The first bytes, as a `T`.
    #[inline(always)]
    pub unsafe fn read<T: Pod>(self) -> T {
        // SAFETY: the caller keeps the read within the checked extent, and any bytes are a `T`.
        unsafe { self.start.cast::<T>().read_unaligned() }
    }
}

/// A writable block whose extent has been checked against its buffer.
///
/// Its unsafe methods require that all they write lies within that extent.
#[derive(Clone, Copy)]
pub struct Writer<'a, S> {
    start: *mut S,
    stride: usize,
    buffer: PhantomData<&'a mut [S]>,
}

impl<'a, S: Copy> Writer<'a, S> {
    #[inline(always)]
    pub fn new(view: StridedMut<'a, S>, size: Size) -> Self {
        check_extent(view.data.len(), view.stride, size);
        Self {
            start: view.data.as_mut_ptr(),
            stride: view.stride,
            buffer: PhantomData,
        }
    }

    #[inline(always)]
    pub fn at(self, x: usize, y: usize) -> Self {
        Self {
            start: self.start.wrapping_add(y * self.stride + x),
            ..self
        }
    }

    #[inline(always)]
    pub fn reader(self) -> Reader<'a, S> {
        Reader {
            start: self.start,
            stride: self.stride,
            buffer: PhantomData,
        }
    }

    /// Overwrites the first bytes with those of `value`.
    #[inline(always)]
    pub unsafe fn write<T: Pod>(self, value: T) {
        // SAFETY: the caller keeps the write within the checked extent.
        unsafe { self.start.cast::<T>().write_unaligned(value) }
    }
}
