//! A picture whose bit depth is known only at run time.

use bytemuck::cast_slice;
use codec_core::{Picture, Sample};

/// A 4:2:0 picture of either depth. The renditions of one job can differ in depth.
#[derive(Clone, Copy)]
pub enum AnyPicture<'a> {
    /// 8 bits.
    Eight(Picture<'a, u8>),
    /// 10 bits.
    Ten(Picture<'a, u16>),
}

/// A sample type, and the pictures that have it.
pub trait TypedSample: Sample {
    /// # Panics
    /// If the picture has the other depth.
    fn typed(picture: AnyPicture<'_>) -> Picture<'_, Self>;

    /// The reverse of [`typed`](Self::typed).
    fn untyped(picture: Picture<'_, Self>) -> AnyPicture<'_>;
}

impl TypedSample for u8 {
    fn typed(picture: AnyPicture<'_>) -> Picture<'_, Self> {
        match picture {
            AnyPicture::Eight(picture) => picture,
            AnyPicture::Ten(_) => panic!("a 10-bit picture where 8 bits are needed"),
        }
    }

    fn untyped(picture: Picture<'_, Self>) -> AnyPicture<'_> {
        AnyPicture::Eight(picture)
    }
}

impl TypedSample for u16 {
    fn typed(picture: AnyPicture<'_>) -> Picture<'_, Self> {
        match picture {
            AnyPicture::Eight(_) => panic!("an 8-bit picture where 10 bits are needed"),
            AnyPicture::Ten(picture) => picture,
        }
    }

    fn untyped(picture: Picture<'_, Self>) -> AnyPicture<'_> {
        AnyPicture::Ten(picture)
    }
}

impl<'a> AnyPicture<'a> {
    /// The width and the height.
    pub fn size(self) -> (u32, u32) {
        match self {
            Self::Eight(picture) => (picture.width(), picture.height()),
            Self::Ten(picture) => (picture.width(), picture.height()),
        }
    }

    /// As [`Picture::hash`].
    pub fn hash(self) -> u64 {
        match self {
            Self::Eight(picture) => picture.hash(),
            Self::Ten(picture) => picture.hash(),
        }
    }

    /// The bytes of [`Picture::rows`].
    pub(crate) fn rows(self) -> Vec<&'a [u8]> {
        match self {
            Self::Eight(picture) => picture.rows().collect(),
            Self::Ten(picture) => picture.rows().map(cast_slice).collect(),
        }
    }

    /// Copies a plane into `target`, whose rows are `stride` bytes apart. Where the target is
    /// narrower or lower than the plane, it gets the top left part.
    pub fn copy_plane(self, plane: usize, target: &mut [u8], stride: usize) {
        match self {
            Self::Eight(picture) => copy_plane(&picture, plane, target, stride),
            Self::Ten(picture) => copy_plane(&picture, plane, target, stride),
        }
    }

    /// The mean squared error of luma against a picture of the same size, on a scale where the peak
    /// is 1. `None` if their depths differ.
    pub fn squared_error(self, other: Self) -> Option<f64> {
        match (self, other) {
            (Self::Eight(a), Self::Eight(b)) => Some(squared_error(&a, &b)),
            (Self::Ten(a), Self::Ten(b)) => Some(squared_error(&a, &b)),
            _ => None,
        }
    }
}

fn copy_plane<S: Sample>(picture: &Picture<'_, S>, plane: usize, target: &mut [u8], stride: usize) {
    let height = picture.height() as usize;
    let starts = [0, height, height * 3 / 2, height * 2];
    let rows = picture.rows().take(starts[plane + 1]).skip(starts[plane]);
    for (line, row) in target.chunks_mut(stride).zip(rows.map(cast_slice)) {
        let length = row.len().min(line.len());
        line[..length].copy_from_slice(&row[..length]);
    }
}

fn squared_error<S: Sample + Into<u16>>(a: &Picture<'_, S>, b: &Picture<'_, S>) -> f64 {
    // The sum of this many squares of 10-bit differences fits an `i32`. With the differences in a
    // buffer, both loops are vectorised at their full width.
    const RUN: usize = 256;
    let run = |(a, b): (&[S], &[S])| {
        let mut differences = [0; RUN];
        for ((difference, &a), &b) in differences.iter_mut().zip(a).zip(b) {
            *difference = a.into().wrapping_sub(b.into()) as i16;
        }
        let square = |&difference: &i16| i32::from(difference) * i32::from(difference);
        differences.iter().map(square).sum::<i32>() as u64
    };
    let luma = a.rows().zip(b.rows()).take(a.height() as usize);
    let row = |(a, b): (&[S], &[S])| a.chunks(RUN).zip(b.chunks(RUN)).map(run).sum::<u64>();
    let peak = f64::from((1 << S::BIT_DEPTH) - 1);
    luma.map(row).sum::<u64>() as f64 / (f64::from(a.width() * a.height()) * peak * peak)
}
