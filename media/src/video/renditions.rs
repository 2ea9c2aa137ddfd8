//! Chooses the sizes at which a video is encoded.

use media_dsp::Orientation;

use super::format::PictureFormat;
use crate::{Error, Ratio, Result, Warning};

/// The long and short sides of the screens that an automatic ladder serves.
const SCREENS: [(u32, u32); 6] = [
    (3840, 2160),
    (2560, 1440),
    (1920, 1080),
    (1280, 720),
    (854, 480),
    (640, 360),
];
/// A screen gets its own rendition if fitting the source to it scales the sides by at most this
/// factor.
const MAX_RENDITION_SCALE: f64 = 0.85;
/// Rounding the sides to even numbers changes the aspect ratio. A change of more than this fraction
/// is corrected in the sample aspect ratio.
const ASPECT_TOLERANCE: f64 = 0.005;

/// The heights to encode at, measured as the video is displayed.
#[derive(Clone, Copy)]
pub enum Heights<'a> {
    /// The source's height only.
    Original,
    /// The source's height, and a rendition for each common screen that is smaller.
    Auto,
    /// These heights, in descending order. Any above the source's height is reduced to it.
    AtMost(&'a [u32]),
    /// These heights, even if that means upscaling.
    Exactly(&'a [u32]),
}

fn even(side: f64) -> u32 {
    2 * (side / 2.0).round() as u32
}

impl PictureFormat {
    /// The rotation that a player applies, from the display matrix.
    pub(crate) fn displayed_orientation(&self) -> Orientation {
        self.display
            .matrix
            .and_then(Orientation::of_matrix)
            .unwrap_or_default()
    }

    /// The format of each rendition, the largest first.
    pub fn renditions(&self, wanted: Heights<'_>) -> Result<(Vec<Self>, Option<Warning>)> {
        let (width, height) = self.size();
        let original = if self.displayed_orientation().transpose {
            width
        } else {
            height
        };
        let mut heights = match wanted {
            Heights::Original => vec![original],
            Heights::Exactly(heights) => heights.to_vec(),
            Heights::AtMost(heights) => {
                heights.iter().map(|&height| height.min(original)).collect()
            }
            Heights::Auto => {
                let (long, short) = (f64::from(width.max(height)), f64::from(width.min(height)));
                let scales = SCREENS
                    .map(|screen| (f64::from(screen.0) / long).min(f64::from(screen.1) / short));
                let lower = scales
                    .into_iter()
                    .filter(|&scale| scale <= MAX_RENDITION_SCALE && short * scale >= 16.0);
                [original]
                    .into_iter()
                    .chain(lower.map(|scale| even(f64::from(original) * scale)))
                    .collect()
            }
        };
        heights.dedup();
        let warning = match wanted {
            Heights::AtMost(&[greatest, ..]) if greatest > original => Some(Warning::new(
                "not_enlarged",
                format!(
                    "the source is {original} high, and is not enlarged to {greatest} without upscale"
                ),
            )),
            _ => None,
        };
        // Players guess the colours of untagged video from its size, so scaling would change them.
        let source = match heights == [original] {
            true => self.clone(),
            false => self.tagged(),
        };
        let formats = heights
            .into_iter()
            .map(|height| source.scaled(f64::from(height) / f64::from(original)));
        Ok((formats.collect::<Result<_>>()?, warning))
    }

    /// The format of converted pictures, at another size.
    pub(crate) fn with_size(&self, size: (u32, u32)) -> Self {
        let mut format = self.clone();
        (format.source_size, format.window, format.orientation) =
            (size, None, Orientation::default());
        format
    }

    /// The format that converted pictures have after they are scaled by `scale`.
    fn scaled(&self, scale: f64) -> Result<Self> {
        let from = self.size();
        let to = (
            even(f64::from(from.0) * scale),
            even(f64::from(from.1) * scale),
        );
        let mut format = self.with_size(to);
        format.encoder_config().validate().map_err(|error| {
            Error::Unsupported(format!(
                "the source cannot be scaled to that height: {error}"
            ))
        })?;
        let stretch = f64::from(from.0 * to.1) / f64::from(from.1 * to.0);
        if (stretch - 1.0).abs() > ASPECT_TOLERANCE {
            let sample_aspect_ratio =
                self.display.sample_aspect_ratio.map_or(1.0, Ratio::to_f64) * stretch;
            format.display.sample_aspect_ratio = Some(Ratio::new(
                (sample_aspect_ratio * 1000.0).round().max(1.0) as i32,
                1000,
            ));
        }
        Ok(format)
    }
}
