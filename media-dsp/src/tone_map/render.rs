//! Renders a row of samples as an SDR display is to show it: in BT.709's R'G'B', from 0 to 1.
//!
//! Each step is a loop of its own over the row, so that those without a table are vectorised. They
//! use only the four basic operations, which IEEE 754 makes exact on every processor.

use std::array;

use super::{
    Signal, UnknownMatrix,
    colorimetry::{light_to_bt709, ycbcr_to_signals},
    transfer::{HLG_GAMMA, HLG_PEAK, LightTable, PowerTable, REFERENCE_WHITE, SDR_GAMMA},
};
use crate::Color;

/// Light up to this share of reference white is kept as it is: 81% of the SDR signal. A higher knee
/// keeps white brighter, and leaves fewer levels for the highlights.
const KNEE: f32 = 0.6;
/// HLG mostly comes ungraded from cameras, which put whole skies above reference white.
const HLG_KNEE: f32 = 0.4;
/// The peak in cd/m² of PQ that states none: that of most mastering displays.
const USUAL_PEAK: f64 = 1000.0;

/// The shares of red, green and blue in BT.709's luminance and luma.
pub(super) const BT709_WEIGHTS: [f32; 3] = [0.2126, 0.7152, 0.0722];

/// The red, green and blue of a row of pixels.
pub(super) type Row = [Vec<f32>; 3];

pub(super) struct Renderer {
    /// The samples of black and of no chroma.
    black: i64,
    neutral: i64,
    /// What a step of luma adds to each of the three signals, and what steps of Cb and Cr add.
    luma_step: i64,
    chroma_steps: [[i64; 2]; 3],
    light: LightTable,
    /// For HLG, the gain from scene light to display light, by the scene's luminance.
    system_gamma: Option<PowerTable>,
    to_bt709: [[f32; 3]; 3],
    knee: f32,
    /// How hard the tone curve bends above the knee, so as to reach 1 at the source's peak.
    bend: f32,
    gamma: PowerTable,
}

impl Renderer {
    pub(super) fn new(signal: Signal) -> Result<Self, UnknownMatrix> {
        let color = signal.color;
        let scale = if signal.has_ten_bits { 4 } else { 1 };
        let (black, luma_range, chroma_range) = match color.full_range {
            Some(true) => (0, 256 * scale - 1, 256 * scale - 1),
            _ => (16 * scale, 219 * scale, 224 * scale),
        };
        let step =
            |gain: f64, range: i64| (gain * LightTable::ONE as f64 / range as f64).round() as i64;
        let (knee, peak) = match color.transfer {
            Color::PQ => (KNEE, signal.peak_luminance.unwrap_or(USUAL_PEAK)),
            Color::HLG => (HLG_KNEE, HLG_PEAK),
            _ => (KNEE, REFERENCE_WHITE),
        };
        let peak = (peak / REFERENCE_WHITE).max(1.0) as f32;
        Ok(Self {
            black,
            neutral: 128 * scale,
            luma_step: step(1.0, luma_range),
            chroma_steps: ycbcr_to_signals(color)?
                .map(|[_, cb, cr]| [step(cb, chroma_range), step(cr, chroma_range)]),
            light: LightTable::new(color.transfer),
            system_gamma: (color.transfer == Color::HLG).then(|| PowerTable::new(HLG_GAMMA - 1.0)),
            to_bt709: light_to_bt709(color).map(|row| row.map(|part| part as f32)),
            knee,
            bend: 1.0 / (1.0 - knee) - 1.0 / (peak - knee),
            gamma: PowerTable::new(1.0 / SDR_GAMMA),
        })
    }

    /// Renders a row of luma with its rows of Cb and Cr. A chroma sample serves the pixels that it
    /// covers, with no interpolation, so chroma keeps its siting and its sharpness.
    pub(super) fn render<S: Copy + Into<i64>>(&self, samples: [&[S]; 3], row: &mut Row) {
        for channel in row.iter_mut() {
            channel.resize(samples[0].len(), 0.0);
        }
        self.linearize(samples, row);
        if let Some(system_gamma) = &self.system_gamma {
            self.scene_to_display(system_gamma, row);
        }
        let (to_bt709, knee, bend) = (self.to_bt709, self.knee, self.bend);
        for_each_pixel(row, |light| {
            let [red, green, blue] = to_bt709;
            let light = [dot(red, light), dot(green, light), dot(blue, light)];
            roll_off(into_gamut(light), knee, bend)
        });
        for channel in row {
            for value in channel {
                *value = self.gamma.get(*value);
            }
        }
    }

    fn linearize<S: Copy + Into<i64>>(&self, [luma, cb, cr]: [&[S]; 3], row: &mut Row) {
        let (luma_step, neutral) = (self.luma_step, self.neutral);
        for (channel, [cb_step, cr_step]) in row.iter_mut().zip(self.chroma_steps) {
            let zero = self.black * luma_step + neutral * (cb_step + cr_step);
            let samples = luma.as_chunks::<2>().0.iter().zip(cb).zip(cr);
            for (pair, ((luma, &cb), &cr)) in channel.as_chunks_mut().0.iter_mut().zip(samples) {
                let chroma = cb.into() * cb_step + cr.into() * cr_step - zero;
                let light = |luma: S| self.light.get(luma.into() * luma_step + chroma);
                *pair = [light(luma[0]), light(luma[1])];
            }
        }
    }

    /// HLG's OOTF (BT.2100, table 5).
    fn scene_to_display(&self, system_gamma: &PowerTable, row: &mut Row) {
        const PEAK: f32 = (HLG_PEAK / REFERENCE_WHITE) as f32;
        let weights = array::from_fn(|at| dot(BT709_WEIGHTS, self.to_bt709.map(|row| row[at])));
        for_each_pixel(row, |light @ [red, green, blue]| {
            let gain = PEAK * system_gamma.get(clip(dot(weights, light)));
            [red * gain, green * gain, blue * gain]
        });
    }
}

#[inline]
fn for_each_pixel([red, green, blue]: &mut Row, change: impl Fn([f32; 3]) -> [f32; 3]) {
    for ((red, green), blue) in red.iter_mut().zip(green.iter_mut()).zip(blue.iter_mut()) {
        [*red, *green, *blue] = change([*red, *green, *blue]);
    }
}

/// Moves a colour that BT.709 cannot show towards the grey of its own luminance, just until it can.
/// Clipping each channel would change its hue and luminance. Other colours stay as they are.
#[inline]
fn into_gamut(light @ [red, green, blue]: [f32; 3]) -> [f32; 3] {
    let grey = max(dot(BT709_WEIGHTS, light), PowerTable::LEAST);
    let saturation = grey / (grey - min(min(red, green), min(blue, 0.0)));
    let moved = |channel: f32| grey + (channel - grey) * saturation;
    [moved(red), moved(green), moved(blue)]
}

/// Applies the tone curve to the brightest channel and scales the others alike, which keeps the hue.
/// The curve is straight up to the knee, and goes on from there at the same slope as a hyperbola.
#[inline]
fn roll_off([red, green, blue]: [f32; 3], knee: f32, bend: f32) -> [f32; 3] {
    let brightest = max(max(red, green), max(blue, PowerTable::LEAST));
    let over = max(brightest - knee, 0.0);
    let shown = min(min(brightest, knee) + over / (1.0 + over * bend), 1.0);
    let gain = shown / brightest;
    let mapped = |channel: f32| clip(channel * gain);
    [mapped(red), mapped(green), mapped(blue)]
}

#[inline]
pub(super) fn dot(a: [f32; 3], b: [f32; 3]) -> f32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// Into the domain of a [`PowerTable`].
#[inline]
fn clip(light: f32) -> f32 {
    min(max(light, PowerTable::LEAST), 1.0)
}

// Each is one instruction. `f32::min` and `f32::max` take four, to treat a NaN that cannot arise here.
#[inline]
fn min(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

#[inline]
fn max(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}
