//! Frame packing: how a stereo source holds its two eyes in one frame.

use std::{fmt, str::FromStr};

use crate::{Error, picture::Rect};

/// Where the eyes are in a frame. The left one comes first, and becomes the base view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stereo {
    /// The left eye is the left half. Written `side-by-side`.
    SideBySide,
    /// The left eye is the upper half. Written `top-bottom`.
    TopBottom,
}

impl Stereo {
    /// The width and height of each view of a frame.
    ///
    /// # Errors
    /// [`Error::InvalidSetting`] if the views would not have even sides, which 4:2:0 needs.
    pub fn view_size(self, width: u32, height: u32) -> Result<(u32, u32), Error> {
        let (across, down, rule) = match self {
            Self::SideBySide => (
                2,
                1,
                "its width must be a multiple of 4, and its height even",
            ),
            Self::TopBottom => (
                1,
                2,
                "its height must be a multiple of 4, and its width even",
            ),
        };
        if width.is_multiple_of(2 * across) && height.is_multiple_of(2 * down) {
            return Ok((width / across, height / down));
        }
        Err(Error::invalid_setting(
            "picture size",
            &format!("{width}x{height}"),
            &format!("a {self} frame must split into two even views, so {rule}"),
        ))
    }

    /// The second view's rectangle in the packed frame, given the base view's.
    pub(crate) fn beside(self, base: Rect) -> Rect {
        match self {
            Self::SideBySide => Rect { x: base.w, ..base },
            Self::TopBottom => Rect { y: base.h, ..base },
        }
    }
}

impl fmt::Display for Stereo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::SideBySide => "side-by-side",
            Self::TopBottom => "top-bottom",
        })
    }
}

impl FromStr for Stereo {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let rule = "it must be side-by-side or top-bottom";
        [Self::SideBySide, Self::TopBottom]
            .into_iter()
            .find(|layout| layout.to_string() == name)
            .ok_or_else(|| Error::invalid_setting("stereo layout", &name, rule))
    }
}
