//! What the tunes, the frame rate and the colour description do to the spending of bits.

use codec_core::{Config, Ratio, Tune};
use fastrand::Rng;

use crate::{
    Encoded,
    footage::{Footage, Scene},
};

const SIDE: usize = 256;
const PICTURE: usize = SIDE * SIDE * 3 / 2;

/// A pan whose luma is passed through `change` with its row.
fn footage(
    config: &Config,
    pictures: usize,
    mut change: impl FnMut(usize, f32) -> f32,
) -> Footage<u8> {
    let mut footage = Footage::<u8>::new(config, Scene::Pan(0.7), pictures, 3);
    for picture in footage.samples.chunks_mut(PICTURE) {
        for (at, sample) in picture[..SIDE * SIDE].iter_mut().enumerate() {
            *sample = change(at / SIDE, f32::from(*sample)).round() as u8;
        }
    }
    footage
}

/// The mean squared error of luma in the upper half of the pictures, over that in the lower half.
fn upper_error_over_lower(config: &Config, footage: &Footage<u8>) -> f64 {
    let decoded = Encoded::new(config, footage).samples();
    let mut errors = [0.0; 2];
    for (at, (&a, &b)) in decoded.iter().zip(&footage.samples).enumerate() {
        if let Some(error) = errors.get_mut(at % PICTURE / (SIDE * SIDE / 2)) {
            *error += f64::from(a.abs_diff(b)).powi(2);
        }
    }
    errors[0] / errors[1]
}

#[test]
fn visual_tune_moves_errors_from_flat_areas_to_busy_ones() {
    let mut config = Config::new(SIDE as u32, SIDE as u32);
    let footage = footage(&config, 9, |row, value| {
        128.0 + (value - 128.0) * if row < SIDE / 2 { 0.2 } else { 1.0 }
    });
    let [visual, psnr] = [Tune::Visual, Tune::Psnr].map(|tune| {
        config.tune = tune;
        upper_error_over_lower(&config, &footage)
    });
    assert!(visual < 0.85 * psnr, "{visual}, {psnr}");
}

#[test]
fn shadows_get_more_bits_in_sdr_and_highlights_in_pq() {
    let mut config = Config::new(SIDE as u32, SIDE as u32);
    let footage = footage(&config, 9, |row, value| {
        value * 0.4 + if row < SIDE / 2 { 10.0 } else { 140.0 }
    });
    let [sdr, pq] = [1, 16].map(|transfer| {
        config.color.transfer = transfer;
        upper_error_over_lower(&config, &footage)
    });
    config.tune = Tune::Psnr;
    let even = upper_error_over_lower(&config, &footage);
    assert!(sdr < 0.97 * even && pq > 1.2 * even, "{sdr}, {even}, {pq}");
}

#[test]
fn grain_tune_keeps_grain_in_every_picture() {
    let (mut config, mut rng) = (Config::new(SIDE as u32, SIDE as u32), Rng::with_seed(1));
    let footage = footage(&config, 17, |_, value| {
        64.0 + value / 2.0 + 14.0 * (rng.f32() - 0.5)
    });
    let detail = |picture: &[u8]| {
        let steps = picture[..SIDE * SIDE]
            .array_windows()
            .map(|&[a, b, c]| (f64::from(a) + f64::from(c) - 2.0 * f64::from(b)).abs());
        steps.sum::<f64>()
    };
    let [grain, visual] = [Tune::Grain, Tune::Visual].map(|tune| {
        (config.tune, config.crf) = (tune, 22.0);
        let decoded = Encoded::new(&config, &footage).samples();
        let pairs = decoded.chunks(PICTURE).zip(footage.samples.chunks(PICTURE));
        let kept: Vec<_> = pairs
            .map(|(got, wanted)| detail(got) / detail(wanted))
            .collect();
        [f64::min, f64::max].map(|pick| kept.iter().copied().reduce(pick).unwrap())
    });
    assert!(grain[0] > 0.7 && grain[1] - grain[0] < 0.15, "{grain:?}");
    assert!(visual[1] < grain[0], "{visual:?}, {grain:?}");
}

#[test]
fn twice_the_frame_rate_is_coded_as_a_crf_higher_by_two_and_a_half() {
    let mut config = Config::new(SIDE as u32, SIDE as u32);
    let footage = footage(&config, 17, |_, value| value);
    let [usual, fast, coarse] = [(30, 26.0), (60, 26.0), (30, 28.4)].map(|(rate, crf)| {
        (config.frame_rate, config.crf) = (Ratio::new(rate, 1), crf);
        Encoded::new(&config, &footage).bytes.len() as f64
    });
    assert!(
        fast < 0.85 * usual && (fast / coarse - 1.0).abs() < 0.05,
        "{usual}, {fast}, {coarse}"
    );
}

#[test]
fn still_bar_does_not_make_the_picture_beside_it_finer() {
    let mut config = Config::new(SIDE as u32, SIDE as u32);
    config.tune = Tune::Psnr;
    let mut footage = Footage::<u8>::new(&config, Scene::Noise, 33, 1);
    for picture in footage.samples.chunks_mut(PICTURE) {
        picture
            .iter_mut()
            .for_each(|sample| *sample = 96 + *sample / 4);
        picture[..48 * SIDE].fill(16);
        picture[SIDE * SIDE..].fill(128);
    }
    let decoded = Encoded::new(&config, &footage).samples();
    // The keyframe's 16 rows that share their CTUs with the bar, and 16 that do not.
    let [beside, far] = [48, 176].map(|top| {
        let pairs = decoded
            .iter()
            .zip(&footage.samples)
            .skip(top * SIDE)
            .take(16 * SIDE);
        pairs
            .map(|(&a, &b)| f64::from(a.abs_diff(b)).powi(2))
            .sum::<f64>()
    });
    assert!(beside > 0.5 * far, "{beside}, {far}");
}

#[test]
fn tunes_are_written_and_parsed_by_name() {
    for (tune, name) in [
        (Tune::Visual, "visual"),
        (Tune::Psnr, "psnr"),
        (Tune::Grain, "grain"),
    ] {
        assert_eq!((tune.to_string(), name.parse()), (name.into(), Ok(tune)));
    }
    assert_eq!(Config::new(16, 16).tune, Tune::Visual);
    let error = "film".parse::<Tune>().unwrap_err().to_string();
    assert!(
        error.contains("it must be visual, psnr or grain"),
        "{error}"
    );
}
