//! Chooses the sizes at which a video is encoded.

use crate::{Error, PictureFormat, Ratio, Result, Warning, display::Turn};

/// The long and short sides of the screens that an automatic ladder is for.
const SCREENS: [(u32, u32); 6] = [
    (3840, 2160),
    (2560, 1440),
    (1920, 1080),
    (1280, 720),
    (854, 480),
    (640, 360),
];
/// A screen gets a rendition of its own if that has at most this share of the source's sides.
const WORTH_A_RUNG: f64 = 0.85;
/// Even sides may change the shape by this much before the samples' own shape makes up for it.
const SHAPE_TOLERANCE: f64 = 0.005;

/// The heights, as shown, that are wanted.
#[derive(Clone, Copy)]
pub enum Heights<'a> {
    /// The source's.
    Own,
    /// That, and those that fit the usual screens below it.
    Usual,
    /// These, from the greatest down. Any above the source's becomes that.
    AtMost(&'a [u32]),
    /// These, whatever the source's.
    Exactly(&'a [u32]),
}

fn even(side: f64) -> u32 {
    2 * (side / 2.0).round() as u32
}

impl PictureFormat {
    /// How a player turns the pictures.
    pub(crate) fn shown_turn(&self) -> Turn {
        self.display
            .matrix
            .and_then(Turn::of_matrix)
            .unwrap_or_default()
    }

    /// The format of each rendition, the largest first.
    pub fn renditions(&self, wanted: Heights<'_>) -> Result<(Vec<Self>, Option<Warning>)> {
        let (width, height) = self.size();
        let own = if self.shown_turn().transpose {
            width
        } else {
            height
        };
        let mut heights = match wanted {
            Heights::Own => vec![own],
            Heights::Exactly(heights) => heights.to_vec(),
            Heights::AtMost(heights) => heights.iter().map(|&height| height.min(own)).collect(),
            Heights::Usual => {
                let (long, short) = (f64::from(width.max(height)), f64::from(width.min(height)));
                let scales = SCREENS
                    .map(|screen| (f64::from(screen.0) / long).min(f64::from(screen.1) / short));
                let lower = scales
                    .into_iter()
                    .filter(|&scale| scale <= WORTH_A_RUNG && short * scale >= 16.0);
                [own]
                    .into_iter()
                    .chain(lower.map(|scale| even(f64::from(own) * scale)))
                    .collect()
            }
        };
        heights.dedup();
        let warning = match wanted {
            Heights::AtMost(&[greatest, ..]) if greatest > own => Some(Warning::new(
                "not_enlarged",
                format!(
                    "the source is {own} high, and is not enlarged to {greatest} without upscale"
                ),
            )),
            _ => None,
        };
        let formats = heights
            .into_iter()
            .map(|height| self.scaled(f64::from(height) / f64::from(own)));
        Ok((formats.collect::<Result<_>>()?, warning))
    }

    /// The format of this one's converted pictures, once they are scaled.
    fn scaled(&self, scale: f64) -> Result<Self> {
        let (mut format, from) = (self.clone(), self.size());
        let to = (
            even(f64::from(from.0) * scale),
            even(f64::from(from.1) * scale),
        );
        (format.source_size, format.window, format.turn) = (to, None, Turn::default());
        format.encoder_config().validate().map_err(|error| {
            Error::Unsupported(format!(
                "the source cannot be scaled to that height: {error}"
            ))
        })?;
        let stretch = f64::from(from.0 * to.1) / f64::from(from.1 * to.0);
        if (stretch - 1.0).abs() > SHAPE_TOLERANCE {
            let shape = self.display.sample_aspect_ratio.map_or(1.0, Ratio::to_f64) * stretch;
            format.display.sample_aspect_ratio =
                Some(Ratio::new((shape * 1000.0).round().max(1.0) as i32, 1000));
        }
        Ok(format)
    }
}
