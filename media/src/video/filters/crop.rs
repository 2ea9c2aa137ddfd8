//! Crops pictures to the part that their container says to show.

use serde::{Deserialize, Serialize};

use crate::Ratio;

/// The part of a picture that is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CropWindow {
    /// The top left corner. Both coordinates are even, so that chroma is cropped at the same place
    /// as luma.
    pub(crate) corner: (u32, u32),
    pub(crate) size: (u32, u32),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Crop {
    /// The uncropped picture size that the container states.
    pub(crate) whole: (u32, u32),
    pub(crate) window: CropWindow,
    /// Matroska's display size describes the cropped picture, but FFmpeg may apply it to the whole
    /// one. This ratio replaces FFmpeg's.
    pub(crate) sample_aspect_ratio: Option<Ratio>,
}

/// For one axis: the uncropped length, and the start and length of the part that is shown.
pub(crate) type Span = [u64; 3];

impl Crop {
    /// `None` if the crop removes nothing, or does not fit the picture.
    pub(crate) fn new(spans: [Span; 2]) -> Option<Self> {
        let fits = |&[whole, start, length]: &Span| {
            whole <= u16::MAX.into() && length > 0 && start.saturating_add(length) <= whole
        };
        let [across, down] = spans;
        let pair = |part: usize| (across[part] as u32, down[part] as u32);
        let corner = (pair(1).0 & !1, pair(1).1 & !1);
        (spans.iter().all(fits) && pair(0) != pair(2)).then(|| Self {
            whole: pair(0),
            window: CropWindow {
                corner,
                size: pair(2),
            },
            sample_aspect_ratio: None,
        })
    }
}

/// Moves the start of each 4:2:0 plane to the window's top left corner.
pub(super) fn crop_planes<S>(planes: &mut [&[S]; 3], strides: [usize; 3], window: CropWindow) {
    let (left, top) = window.corner;
    for (at, plane) in planes.iter_mut().enumerate() {
        let [left, top] = [left, top].map(|edge| edge as usize >> usize::from(at > 0));
        *plane = &plane[top * strides[at] + left..];
    }
}
