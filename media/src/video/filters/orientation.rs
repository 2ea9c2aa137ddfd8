//! Rotates and mirrors pictures by right angles.

use serde::{Deserialize, Serialize};

/// One of the eight rotations and mirror images: the axes are swapped first, and the result is then
/// mirrored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Orientation {
    pub(crate) transpose: bool,
    pub(crate) mirror_x: bool,
    pub(crate) mirror_y: bool,
}

impl Orientation {
    /// `None` if the matrix rotates by anything but a multiple of 90 degrees.
    pub(crate) fn of_matrix([a, b, _, c, d, ..]: [i32; 9]) -> Option<Self> {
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

/// Fills `out` with the rotated and mirrored plane. `[width, height]` is the size of the result.
pub(crate) fn orient_plane<S: Copy>(
    plane: &[S],
    stride: usize,
    orientation: Orientation,
    [width, height]: [usize; 2],
    out: &mut Vec<S>,
) {
    let (x_step, y_step) = if orientation.transpose {
        (stride, 1)
    } else {
        (1, stride)
    };
    out.clear();
    for y in 0..height {
        let y = if orientation.mirror_y {
            height - 1 - y
        } else {
            y
        };
        let line = &plane[y * y_step..];
        out.extend((0..width).map(|x| line[x * x_step]));
        if orientation.mirror_x {
            let start = out.len() - width;
            out[start..].reverse();
        }
    }
}
