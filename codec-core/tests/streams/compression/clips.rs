//! The clips of the compression guard. Only integers and a fixed hash make them, so they are the
//! same on every machine and with every version of a dependency.

use std::sync::OnceLock;

use codec_core::{Config, Sample};

use crate::footage::{Footage, Scene};

pub const WIDTH: u32 = 192;
pub const HEIGHT: u32 = 120;
const FRAMES: i32 = 25;
/// Positions are in sixteenths of a luma sample, so that motion falls between samples.
const SUBSAMPLES: i32 = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clip {
    /// A camera pans over a landscape with coarse and fine texture.
    Pan,
    /// Textured discs cross a still background, and hide each other.
    Objects,
    /// A slow pan with fresh sensor noise in every frame.
    Noise,
    /// The pan, and from the middle on the discs.
    Cut,
    /// Text scrolls in a window, beside a panel of text that stands still.
    Text,
}

impl Clip {
    pub fn footage<S: Sample + TryFrom<u32>>(self) -> Footage<S> {
        let mut footage = Footage::new(&Config::new(WIDTH, HEIGHT), Scene::Flat, 0, 0);
        let narrow = |&value: &u32| S::try_from(value >> (10 - S::BIT_DEPTH)).ok().unwrap();
        // Making a clip takes longer than a fast preset takes to encode it.
        static MADE: [OnceLock<Vec<u32>>; 5] = [const { OnceLock::new() }; 5];
        let samples = MADE[self as usize].get_or_init(|| self.samples());
        footage.samples.extend(samples.iter().map(narrow));
        footage
    }

    /// The whole clip as raw 10-bit YUV, in the limited range.
    fn samples(self) -> Vec<u32> {
        let mut samples = Vec::new();
        for frame in 0..FRAMES {
            for (plane, step) in [(0, 1), (1, 2), (2, 2)] {
                for y in (0..HEIGHT as i32).step_by(step) {
                    for x in (0..WIDTH as i32).step_by(step) {
                        samples.push(self.sample(plane, x, y, frame).clamp(64, 940) as u32);
                    }
                }
            }
        }
        samples
    }

    /// A 10-bit sample of a plane, at a luma position.
    fn sample(self, plane: i32, x: i32, y: i32, frame: i32) -> i32 {
        let (fine_x, fine_y) = (x * SUBSAMPLES, y * SUBSAMPLES);
        match self {
            Self::Pan => landscape(0, plane, fine_x + 27 * frame, fine_y + 7 * frame),
            Self::Objects => discs(plane, fine_x, fine_y, frame),
            Self::Noise => {
                // The sum of two even distributions is nearer to a sensor's noise than one.
                let noise = [100, 200].map(|seed| hash(seed + 3 * frame + plane, x, y) / 16);
                landscape(1, plane, fine_x + 9 * frame, fine_y) + noise[0] - noise[1]
            }
            Self::Cut if frame < FRAMES / 2 => Self::Pan.sample(plane, x, y, frame),
            Self::Cut => Self::Objects.sample(plane, x, y, frame),
            Self::Text if x < 64 => {
                [if is_ink(1, x, y) { 860 } else { 200 }, 580, 470][plane as usize]
            }
            Self::Text if plane > 0 => 512,
            Self::Text if is_ink(2, x, y + 3 * frame) => 100,
            Self::Text => 920,
        }
    }
}

/// A random number from 0 to 1023 for each seed and place.
fn hash(seed: i32, x: i32, y: i32) -> i32 {
    let mix = |state: u32, value: i32| {
        let state = (state ^ value.cast_unsigned()).wrapping_mul(0x9E37_79B1);
        (state ^ state >> 15)
            .wrapping_mul(0x2C1B_3C6D)
            .rotate_left(13)
    };
    (mix([seed, x, y].into_iter().fold(1, mix), 0) >> 22).cast_signed()
}

/// Value noise from -512 to 511: random values `cell` samples apart, interpolated bilinearly.
fn value_noise(seed: i32, cell: i32, x: i32, y: i32) -> i32 {
    let cell = cell * SUBSAMPLES;
    let blend = |from: i32, to: i32, at: i32| from + (to - from) * at.rem_euclid(cell) / cell;
    let (column, row) = (x.div_euclid(cell), y.div_euclid(cell));
    let across = |row| blend(hash(seed, column, row), hash(seed, column + 1, row), x);
    blend(across(row), across(row + 1), y) - 512
}

/// Smooth shading, with sharp-edged patches that are brighter and have fine texture.
fn landscape(seed: i32, plane: i32, x: i32, y: i32) -> i32 {
    let octave = |number, cell| value_noise(1000 + 16 * seed + number, cell, x, y);
    let in_patch = octave(0, 37) > 40;
    match (plane, in_patch) {
        (0, false) => 430 + octave(1, 53) / 2 + octave(2, 11) / 8 + octave(3, 3) / 24,
        (0, true) => 590 + octave(1, 53) / 3 + octave(4, 7) / 4 + octave(5, 2) / 7,
        _ => 490 + 50 * i32::from(in_patch) + octave(5 + plane, 29) / 5,
    }
}

fn discs(plane: i32, x: i32, y: i32, frame: i32) -> i32 {
    // From the front to the back: the first centre and the radius in samples, and the velocity.
    let discs = [
        ((30, 40), 18, (83, 22)),
        ((160, 50), 30, (-45, 9)),
        ((80, 110), 36, (6, -29)),
    ];
    for (seed, (centre, radius, velocity)) in (3..).zip(discs) {
        let across = x - centre.0 * SUBSAMPLES - velocity.0 * frame;
        let down = y - centre.1 * SUBSAMPLES - velocity.1 * frame;
        if across.pow(2) + down.pow(2) < (radius * SUBSAMPLES).pow(2) {
            return landscape(seed, plane, across, down);
        }
    }
    landscape(2, plane, x, y)
}

/// Lines of words in an alphabet of 26 glyphs. A glyph is 5x7 samples, in a cell of 7x12.
fn is_ink(seed: i32, x: i32, y: i32) -> bool {
    let (column, line, across, down) = (x / 7, y / 12, x % 7, y % 12);
    let glyph = hash(seed, column, line) % 32;
    let has_stroke = |direction, place| hash(glyph, direction, place) < 480;
    let on_stem = across % 2 == 0 && has_stroke(down / 4, across);
    let on_bar = down % 3 == 0 && has_stroke(2, down);
    glyph < 26 && across < 5 && down < 7 && (on_stem || on_bar)
}
