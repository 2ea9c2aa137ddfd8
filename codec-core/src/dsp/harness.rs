//! Runs each kernel at every level that this processor has, on the same random and extreme input,
//! and compares the results or times them.

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

use fastrand::Rng;

use super::*;
use crate::reconstruct::residual::{LEVEL_SCALE, dequant_rule};

const STRIDE: usize = 96;
const AREA: usize = STRIDE * 80;

/// Compares every kernel with its scalar version on `rounds` inputs.
///
/// # Panics
/// If any differ.
pub fn check(rounds: u64) {
    for seed in 0..rounds {
        let mut harness = Harness {
            rng: Rng::with_seed(seed),
            timings: None,
        };
        harness.run::<u8>();
        harness.run::<u16>();
    }
}

/// The names of the levels that this processor has, from the lowest.
#[cfg(feature = "kernel-harness")]
pub fn levels() -> Vec<String> {
    Level::available()
        .map(|level| format!("{level:?}"))
        .collect()
}

/// Each kernel's name, and its time per call in nanoseconds at each of the [`levels`].
#[cfg(feature = "kernel-harness")]
pub fn time() -> Vec<(String, Vec<f64>)> {
    let mut harness = Harness {
        rng: Rng::with_seed(0),
        timings: Some(Vec::new()),
    };
    harness.run::<u8>();
    harness.run::<u16>();
    harness.timings.unwrap_or_default()
}

struct Harness {
    rng: Rng,
    timings: Option<Vec<(String, Vec<f64>)>>,
}

fn view<S: Copy>(samples: &[S]) -> Strided<'_, S> {
    Strided::new(&samples[1..], STRIDE)
}

fn view_mut<S: Copy>(samples: &mut [S]) -> StridedMut<'_, S> {
    StridedMut::new(&mut samples[3..], STRIDE)
}

impl Harness {
    /// Runs `kernel` on a copy of `state` for each level, and compares the states afterwards.
    fn compare<T: Clone + PartialEq>(
        &mut self,
        name: &str,
        state: &T,
        kernel: impl Fn(Dsp, &mut T),
    ) {
        let result = |level| {
            let mut state = state.clone();
            kernel(Dsp { level }, &mut state);
            state
        };
        let mut expected = result(Level::Scalar);
        for level in Level::available().skip(1) {
            assert!(result(level) == expected, "{name} differs in {level:?}");
        }
        if let Some(timings) = &mut self.timings {
            let fastest_batch = |level| {
                let dsp = Dsp { level };
                let batch = |_| {
                    let start = Instant::now();
                    (0..100).for_each(|_| kernel(black_box(dsp), black_box(&mut expected)));
                    start.elapsed()
                };
                (0..20)
                    .map(batch)
                    .min()
                    .unwrap_or(Duration::ZERO)
                    .as_secs_f64()
                    * 1e7
            };
            timings.push((
                name.to_owned(),
                Level::available().map(fastest_batch).collect(),
            ));
        }
    }

    /// A random test picture: noise, a mix of 0 and the peak value, one of those throughout, or
    /// nearly flat.
    fn samples<S: Sample>(&mut self) -> Vec<S> {
        let (rng, peak) = (&mut self.rng, S::PEAK);
        let (kind, level, spread) = (rng.u8(0..6), rng.i32(-4..peak + 4), rng.i32(1..peak / 16));
        let mut sample = || match kind {
            0 => rng.i32(0..=peak),
            1 => peak * rng.i32(0..2),
            2 => peak * (level & 1),
            _ => level + rng.i32(0..=spread),
        };
        (0..AREA).map(|_| S::clip(sample())).collect()
    }

    fn words<const N: usize>(&mut self) -> [i16; N] {
        let (kind, shift) = (self.rng.u8(0..3), self.rng.u32(0..14));
        [0; N].map(|_| match kind {
            0 => [i16::MIN, i16::MAX][self.rng.usize(0..2)],
            1 if self.rng.u8(0..32) > 0 => 0,
            _ => self.rng.i16(..) >> shift,
        })
    }

    fn run<S: Sample>(&mut self) {
        let (a, b) = (self.samples::<S>(), self.samples::<S>());
        self.distortion(&a, &b);
        self.inter(&a, &b);
        self.intra(&a);
        self.transforms(&a, &b);
        self.filters(&a, &b);
    }

    fn compare_sized<S: Sample, T: Clone + PartialEq>(
        &mut self,
        name: &str,
        size: Size,
        state: &T,
        kernel: impl Fn(Dsp, &mut T),
    ) {
        self.compare(
            &format!("{name} {}x{} {}-bit", size.w, size.h, S::BIT_DEPTH),
            state,
            kernel,
        );
    }

    /// The square block sizes. Their rectangular halves are included when comparing, but not when
    /// timing.
    fn sizes(&self, smallest: usize) -> Vec<Size> {
        let sides = [4, 8, 16, 32, 64]
            .into_iter()
            .filter(|&side| side >= smallest);
        let shapes = sides.flat_map(|side| [(side, side), (side, side / 2), (side / 2, side)]);
        let wanted =
            |&(w, h): &(usize, usize)| w == h || self.timings.is_none() && w.min(h) >= smallest;
        shapes
            .filter(wanted)
            .map(|(w, h)| Size::new(w, h))
            .collect()
    }

    fn distortion<S: Sample>(&mut self, a: &[S], b: &[S]) {
        let (a, b) = (view(a), view(b).at(2, 1));
        self.compare_sized::<S, _>("satd", Size::square(4), &0, |dsp, out| {
            *out = dsp.satd(a, b, Size::square(4))
        });
        for size in self.sizes(4) {
            self.compare_sized::<S, _>("sse", size, &0, |dsp, out| *out = dsp.sse(a, b, size));
        }
        for side in [4, 8, 16] {
            self.compare_sized::<S, _>("energies", Size::square(side), &[0; 3], |dsp, out| {
                *out = dsp.energies(a, b, side)
            });
            self.compare_sized::<S, _>("texture_change", Size::square(side), &0, |dsp, out| {
                *out = dsp.texture_change(a, b, side)
            });
        }
        for size in self.sizes(8) {
            self.compare_sized::<S, _>("sad", size, &0, |dsp, out| *out = dsp.sad(a, b, size));
            self.compare_sized::<S, _>("satd", size, &0, |dsp, out| *out = dsp.satd(a, b, size));
            self.compare_sized::<S, _>(
                "satd_cells",
                size,
                &(0, [0; 64], [2000; 64]),
                |dsp, (total, cells, least)| {
                    *total = dsp.satd_cells(a, b, size, CellScores { cells, least })
                },
            );
        }
        if !S::WIDE {
            let (window, range) = (self.samples::<u8>(), Size::new(32, 24));
            let block = view(&window).at(self.rng.usize(0..48), self.rng.usize(0..32));
            self.compare("sad_around 8x8", &[0; 4], |dsp, out| {
                *out = dsp.sad_around(block, view(&window))
            });
            self.compare("full_search 32x24", &(0, 0), |dsp, out| {
                *out = dsp.full_search(block, view(&window), range)
            });
        }
    }

    fn inter<S: Sample>(&mut self, a: &Vec<S>, b: &[S]) {
        for (filter, smallest) in [(Filter::Luma, 8), (Filter::Chroma, 4)] {
            for size in self.sizes(smallest) {
                // Timing uses the slowest case: a fractional position in both directions.
                let least = u8::from(self.timings.is_some());
                let mut fraction = || {
                    self.rng.u8(least..1 << filter.fraction_bits()) * self.rng.u8(least..4).min(1)
                };
                let sources = [&a[..], b].map(|samples| SubpelBlock {
                    view: view(samples),
                    filter,
                    fraction_x: fraction(),
                    fraction_y: fraction(),
                });
                self.compare_sized::<S, _>(
                    &format!("predict_uni {filter:?}"),
                    size,
                    a,
                    |dsp, out| dsp.predict_uni(sources[0], size, view_mut(out)),
                );
                self.compare_sized::<S, _>(
                    &format!("predict_bi {filter:?}"),
                    size,
                    a,
                    |dsp, out| dsp.predict_bi(sources, size, view_mut(out)),
                );
                let (second, shift) = (self.rng.bool().then_some(sources[1]), self.rng.u32(4..15));
                let blend = Blend {
                    gains: [true, second.is_some()]
                        .map(|used| i16::from(used) * self.rng.i16(-127..256)),
                    offset: self.rng.i32(-S::PEAK..S::PEAK) << shift,
                    shift,
                };
                self.compare_sized::<S, _>(
                    &format!("predict_weighted {filter:?}"),
                    size,
                    a,
                    |dsp, out| dsp.predict_weighted(sources[0], second, blend, size, view_mut(out)),
                );
            }
        }
    }

    fn intra<S: Sample>(&mut self, a: &Vec<S>) {
        let line = |start: usize| {
            std::array::from_fn(|i| a[if i == 0 { 0 } else { start + i }].get() as i16)
        };
        let edge = IntraNeighbours {
            above: line(0),
            left: line(STRIDE),
        };
        for log2 in 2..=5 {
            let size = Size::square(1 << log2);
            self.compare_sized::<S, _>("smooth_edge", size, &[[0; 65]; 2], |dsp, out| {
                let mut smoothed = IntraNeighbours::ZERO;
                dsp.smooth_edge(&edge, log2, &mut smoothed);
                out[0][..=2 << log2].copy_from_slice(&smoothed.above[..=2 << log2]);
                out[1][..=2 << log2].copy_from_slice(&smoothed.left[..=2 << log2]);
            });
            self.compare_sized::<S, _>("predict_planar", size, a, |dsp, out| {
                dsp.predict_planar(&edge, log2, view_mut(out))
            });
            for mode in (2..35).step_by(if self.timings.is_some() { 13 } else { 1 }) {
                let name = format!("predict_angular {mode}");
                self.compare_sized::<S, _>(&name, size, a, |dsp, out| {
                    dsp.predict_angular(&edge, log2, mode, view_mut(out))
                });
            }
        }
    }

    fn transforms<S: Sample>(&mut self, a: &Vec<S>, b: &[S]) {
        for (log2, sine) in [(2, true), (2, false), (3, false), (4, false), (5, false)] {
            let (kind, side, coefficients) = (
                Transform::new(log2, sine),
                1 << log2,
                Coefficients(self.words()),
            );
            let (size, scan, qp) = (
                Size::square(side),
                Scan::ALL[self.rng.usize(0..3)],
                self.rng.u32(0..4 + 6 * S::BIT_DEPTH),
            );
            self.compare_sized::<S, _>(
                &format!("forward {kind:?}"),
                size,
                &Coefficients::ZERO,
                |dsp, out| dsp.forward(view(a), view(b), kind, out),
            );
            let extent = Size::new(
                self.rng.usize(1..=side).next_multiple_of(8).min(side),
                2 * self.rng.usize(1..=side / 2),
            );
            self.compare_sized::<S, _>(&format!("inverse_add {kind:?}"), extent, a, |dsp, out| {
                dsp.inverse_add(&coefficients, extent, kind, view_mut(out))
            });

            let factors = Coefficients(self.words().map(|word| word & i16::MAX));
            self.compare_sized::<S, _>("weigh", size, &coefficients, |dsp, out| {
                dsp.weigh(out, log2, &factors)
            });
            let scale = ((1 << 20) / LEVEL_SCALE[qp as usize % 6]) as i16;
            let dead_zone = (self.rng.i16(0..) >> self.rng.u32(0..15)).max(1);
            let rule = QuantParams {
                scale,
                shift: 29 + qp / 6 - S::BIT_DEPTH - log2 as u32,
                dead_zone,
                group_dead_zone: dead_zone.saturating_add(dead_zone / 4),
            };
            self.compare_sized::<S, _>(
                "quantize",
                size,
                &(0, [QuantizedGroup::default(); 64]),
                |dsp, out| {
                    out.0 = dsp.quantize(&coefficients, log2, scan, &rule, &mut out.1);
                },
            );
            let (levels, rule) = (self.words(), dequant_rule(qp, log2, S::BIT_DEPTH));
            self.compare_sized::<S, _>("dequantize", size, &[0; 128], |dsp, out| {
                dsp.dequantize(&levels, scan, rule, StridedMut::new(out, side))
            });
        }
    }

    fn filters<S: Sample>(&mut self, a: &Vec<S>, b: &[S]) {
        let depth = S::BIT_DEPTH - 8;
        for direction in [Direction::Vertical, Direction::Horizontal] {
            let mut four = |most: i16| [0; 4].map(|_| self.rng.i16(0..=most) << depth);
            let thresholds = DeblockThresholds {
                tc: four(24),
                beta: four(64),
            };
            self.compare_sized::<S, _>(
                &format!("deblock_luma {direction:?}"),
                Size::new(16, 8),
                a,
                |dsp, out| dsp.deblock_luma(view_mut(out), direction, &thresholds),
            );
            self.compare_sized::<S, _>(
                &format!("deblock_chroma {direction:?}"),
                Size::square(8),
                a,
                |dsp, out| dsp.deblock_chroma(view_mut(out), direction, thresholds.tc),
            );
        }
        let mut side = || {
            if self.timings.is_some() {
                64
            } else {
                self.rng.usize(1..=96).min(64)
            }
        };
        let size = Size::new(side(), side());
        let (widened, class, band) = (
            Size::new(size.w.next_multiple_of(16), size.h),
            self.rng.usize(0..4),
            self.rng.usize(0..32),
        );
        let offsets = [0; 4].map(|_| self.rng.i8(-31..=31));
        self.compare_sized::<S, _>(
            "edge_statistics",
            size,
            &[SaoStats::default(); 4],
            |dsp, out| *out = dsp.edge_statistics(view(a), view(b), size, class),
        );
        self.compare_sized::<S, _>("offset_edges", widened, a, |dsp, out| {
            dsp.offset_edges(view(b), widened, class, offsets, view_mut(out))
        });
        self.compare_sized::<S, _>("offset_bands", widened, a, |dsp, out| {
            dsp.offset_bands(view_mut(out), widened, band, offsets)
        });
        let half = size.in_blocks(2);
        self.compare_sized::<S, _>("halve", half, &vec![0; AREA], |dsp, out| {
            dsp.halve(view(a), half, view_mut(out))
        });
    }
}

#[test]
fn levels_agree_on_random_and_extreme_input() {
    check(300);
}
