//! Rotates and mirrors pictures by right angles.

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use serde::{Deserialize, Serialize};

/// One of the eight rotations and mirror images: the axes are swapped first, and the result is then
/// mirrored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Orientation {
    pub transpose: bool,
    pub mirror_x: bool,
    pub mirror_y: bool,
}

impl Orientation {
    /// `None` if the matrix rotates by anything but a multiple of 90 degrees.
    pub fn of_matrix([a, b, _, c, d, ..]: [i32; 9]) -> Option<Self> {
        // The point (x, y) is shown at (ax + cy, bx + dy).
        let (transpose, across, down) = match (a, b, c, d) {
            (_, 0, 0, _) => (false, a, d),
            (0, _, _, 0) => (true, c, b),
            _ => return None,
        };
        Some(Self {
            transpose,
            mirror_x: across < 0,
            mirror_y: down < 0,
        })
    }
}

/// Fills `out` with the rotated and mirrored plane. `size` is the width and height of the result.
pub fn orient_plane<P: Pod>(
    plane: &[P],
    stride: usize,
    orientation: Orientation,
    size: [usize; 2],
    out: &mut Vec<P>,
) {
    out.resize(size[0] * size[1], P::zeroed());
    let (plane, out) = (cast_slice(plane), cast_slice_mut(out));
    orient_bytes(size_of::<P>(), plane, stride, orientation, size, out);
}

fn orient_bytes(
    pixel_bytes: usize,
    plane: &[u8],
    stride: usize,
    orientation: Orientation,
    size: [usize; 2],
    out: &mut [u8],
) {
    let orient = match pixel_bytes {
        1 => orient::<1>,
        2 => orient::<2>,
        3 => orient::<3>,
        _ => unreachable!("a pixel is one sample, or RGB"),
    };
    orient(plane, stride, orientation, size, out);
}

fn orient<const PIXEL_BYTES: usize>(
    plane: &[u8],
    stride: usize,
    orientation: Orientation,
    [width, height]: [usize; 2],
    out: &mut [u8],
) {
    let (plane, _) = plane.as_chunks::<PIXEL_BYTES>();
    let (x_step, y_step) = if orientation.transpose {
        (stride, 1)
    } else {
        (1, stride)
    };
    for (y, row) in out.as_chunks_mut().0.chunks_exact_mut(width).enumerate() {
        let y = if orientation.mirror_y {
            height - 1 - y
        } else {
            y
        };
        let line = &plane[y * y_step..];
        for (x, pixel) in row.iter_mut().enumerate() {
            *pixel = line[x * x_step];
        }
        if orientation.mirror_x {
            row.reverse();
        }
    }
}
