//! Seeded synthetic video.

use codec_core::{Config, Picture, Sample, Stereo};
use fastrand::Rng;

#[derive(Clone, Copy, Debug)]
pub enum Scene {
    /// Fresh noise over the whole range in every picture.
    Noise,
    /// One colour, which may be an extreme.
    Flat,
    /// Hard-edged black and white shapes, scrolling.
    Text,
    /// A page of fine print that stands still, but for one jump of this many samples after picture 3.
    Page(f32, f32),
    /// One texture that moves at this many samples a picture.
    Pan(f32),
    /// Textured layers that move apart at about this many samples a picture.
    Moving(f32),
}

pub struct Footage<S> {
    width: usize,
    height: usize,
    pub samples: Vec<S>,
}

impl<S: Sample + TryFrom<u32>> Footage<S> {
    pub fn new(config: &Config, scene: Scene, frames: usize, seed: u64) -> Self {
        let mut footage = Self {
            width: config.width as usize,
            height: config.height as usize,
            samples: Vec::new(),
        };
        footage.append(scene, frames, seed);
        footage
    }

    /// A stereo pair in the layout of `config`. The right eye sees the upper half of the scene
    /// moved by one even number of samples, and the lower half by another.
    pub fn pair(
        config: &Config,
        scene: Scene,
        frames: usize,
        seed: u64,
        shifts: [usize; 2],
    ) -> Self {
        let (width, height) = config.view_size().unwrap();
        let wide = Config::new(width + shifts[0].max(shifts[1]) as u32, height);
        let (whole, mut samples) = (Self::new(&wide, scene, frames, seed), Vec::new());
        for picture in whole.pictures() {
            let mut rows = picture.rows();
            for halved in [0, 1, 1] {
                let plane: Vec<_> = rows.by_ref().take(height as usize >> halved).collect();
                let row = |eye: usize, y: usize| {
                    let shift = eye * shifts[2 * y / plane.len()];
                    &plane[y][shift >> halved..][..width as usize >> halved]
                };
                for index in 0..2 * plane.len() {
                    samples.extend(match config.stereo {
                        Some(Stereo::SideBySide) => row(index % 2, index / 2),
                        _ => row(index / plane.len(), index % plane.len()),
                    });
                }
            }
        }
        Self {
            width: config.width as usize,
            height: config.height as usize,
            samples,
        }
    }

    pub fn append(&mut self, scene: Scene, frames: usize, seed: u64) {
        let mut rng = Rng::with_seed(seed);
        let lattice: Vec<f32> = (0..64 * 64).map(|_| rng.f32()).collect();
        let point =
            |x: f32, y: f32| lattice[(y as i32 & 63) as usize * 64 + (x as i32 & 63) as usize];
        let smooth = |x: f32, y: f32| {
            let (x, y) = (x + 4096.0, y + 4096.0);
            let row = |y| point(x, y) + (point(x + 1.0, y) - point(x, y)) * x.fract();
            row(y) + (row(y + 1.0) - row(y)) * y.fract()
        };
        let texture = |x: f32, y: f32| {
            0.6 * smooth(x / 37.0, y / 29.0)
                + 0.3 * smooth(x / 9.0, y / 11.0)
                + 0.1 * smooth(x / 2.0, y / 3.0)
        };
        let peak = ((1 << S::BIT_DEPTH) - 1) as f32;
        for time in (0..frames).map(|frame| frame as f32) {
            for (plane, step) in [(0.0, 1), (300.0, 2), (700.0, 2)] {
                for y in (0..self.height).step_by(step).map(|y| y as f32) {
                    for x in (0..self.width).step_by(step).map(|x| x as f32) {
                        let value = match scene {
                            Scene::Noise => rng.f32(),
                            Scene::Flat => (point(plane, 0.0) * 2.0 - 0.5).clamp(0.0, 1.0),
                            Scene::Text => point(x / 3.0 + plane, (y + 5.0 * time) / 2.0).round(),
                            Scene::Page(..) if plane > 0.0 => 0.5,
                            Scene::Page(across, down) => {
                                let jumped = f32::from(time > 3.0);
                                let dot = |at: f32, jump| ((at + jump * jumped) / 2.0) as u64;
                                let ink = seed ^ dot(x, across) << 16 ^ dot(y, down) << 32;
                                f32::from(Rng::with_seed(ink).u8(..4) > 0)
                            }
                            Scene::Pan(speed) => {
                                texture(x + 0.8 * speed * time + plane, y - 0.6 * speed * time)
                            }
                            Scene::Moving(speed)
                                if smooth((x - speed * time) / 41.0, y / 23.0) > 0.6 =>
                            {
                                texture(x - speed * time + plane, y + 500.0)
                            }
                            Scene::Moving(speed) => {
                                texture(x + 0.3 * speed * time + plane, y - 0.7 * speed * time)
                            }
                        };
                        self.samples
                            .push(S::try_from((value * peak).round() as u32).ok().unwrap());
                    }
                }
            }
        }
    }
}

impl<S: Sample> Footage<S> {
    pub fn pictures(&self) -> impl Iterator<Item = Picture<'_, S>> {
        let (width, area) = (self.width, self.width * self.height);
        self.samples.chunks(area * 3 / 2).map(move |frame| {
            let planes = [frame, &frame[area..], &frame[area * 5 / 4..]];
            Picture::new(
                width as u32,
                self.height as u32,
                planes,
                [width, width / 2, width / 2],
            )
            .unwrap()
        })
    }
}
