//! Flashes, fades and small changes of brightness.

use codec_core::{Config, Sample, Tune, control::Cuts};

use crate::{
    Encoded,
    footage::{Footage, Scene},
    outside::assert_decoders_agree,
};

const PICTURES: usize = 33;

/// A slow pan in the middle half of the range, whose luma is then passed through `light` with the
/// number of its picture. Values are on the 8-bit scale.
fn lit<S>(config: &Config, light: impl Fn(usize, f32) -> f32) -> Footage<S>
where
    S: Sample + TryFrom<u32> + Into<u32>,
{
    let mut footage = Footage::<S>::new(config, Scene::Pan(0.6), PICTURES, 5);
    let (area, scale) = (
        (config.width * config.height) as usize,
        (1 << (S::BIT_DEPTH - 8)) as f32,
    );
    for (number, picture) in footage.samples.chunks_mut(area * 3 / 2).enumerate() {
        for sample in &mut picture[..area] {
            let value = light(number, 32.0 + (*sample).into() as f32 / scale / 2.0);
            *sample = S::try_from((value.clamp(0.0, 255.0) * scale).round() as u32)
                .ok()
                .unwrap();
        }
    }
    footage
}

fn steady_bytes(config: &Config) -> usize {
    Encoded::new(config, &lit::<u8>(config, |_, value| value))
        .bytes
        .len()
}

#[test]
fn flash_is_no_keyframe_no_anchor_and_no_cut() {
    let config = Config::new(256, 192);
    let flashes = [8, 16, 23, 24, 25];
    let footage = lit::<u8>(&config, |number, value| match flashes.contains(&number) {
        true => value + 90.0,
        false => value,
    });
    let encoded = Encoded::new(&config, &footage);
    assert_eq!(encoded.keyframes(), [0]);
    let first: Vec<_> = encoded.packets[..3]
        .iter()
        .map(|packet| packet.index)
        .collect();
    assert_eq!(first, [0, 15, 7]);
    let (bytes, steady) = (encoded.bytes.len(), steady_bytes(&config));
    assert!(bytes < steady * 13 / 10, "{bytes} against {steady}");
    assert_decoders_agree(&encoded, "flashes");
}

#[test]
fn few_pictures_of_another_scene_are_a_flash_and_more_are_a_cut() {
    let config = Config::new(256, 192);
    let picture = 256 * 192 * 3 / 2;
    for (length, cuts) in [(1, vec![]), (4, vec![]), (7, vec![10, 17])] {
        let mut footage = Footage::<u8>::new(&config, Scene::Pan(0.6), 24, 1);
        let other = Footage::<u8>::new(&config, Scene::Moving(0.6), length, 2);
        footage.samples[10 * picture..][..length * picture].copy_from_slice(&other.samples);
        let encoded = Encoded::new(&config, &footage);
        assert_eq!(encoded.keyframes()[1..], cuts);
        assert_decoders_agree(&encoded, "an inserted scene");

        let mut finder = Cuts::<u8>::new(&config).unwrap();
        footage.pictures().for_each(|picture| finder.send(&picture));
        assert_eq!(finder.finish(), cuts);
    }
}

#[test]
fn fade_costs_little_more_than_steady_light() {
    let mut config = Config::new(256, 192);
    // AQ would spend more on the dark end.
    config.tune = Tune::Psnr;
    let fade = |number: usize, value: f32| 16.0 + (value - 16.0) * (1.0 - number as f32 / 40.0);
    let encoded = Encoded::new(&config, &lit::<u8>(&config, fade));
    let (bytes, steady) = (encoded.bytes.len(), steady_bytes(&config));
    assert!(bytes < steady * 11 / 10, "{bytes} against {steady}");
    assert_decoders_agree(&encoded, "a fade");
    assert_decoders_agree(
        &Encoded::new(&config, &lit::<u16>(&config, fade)),
        "a fade of 10 bits",
    );
}

#[test]
fn step_of_two_levels_comes_on_time_at_every_preset() {
    let mut config = Config::new(256, 192);
    let footage = lit::<u8>(&config, |number, value| {
        value + if number < 11 { 0.0 } else { 2.0 }
    });
    let means = |samples: &[u8]| -> Vec<f64> {
        let mean = |picture: &[u8]| {
            picture[..256 * 192]
                .iter()
                .copied()
                .map(f64::from)
                .sum::<f64>()
                / (256.0 * 192.0)
        };
        samples.chunks(256 * 192 * 3 / 2).map(mean).collect()
    };
    for preset in crate::PRESETS {
        config.preset = preset;
        let (wanted, got) = (
            means(&footage.samples),
            means(&Encoded::new(&config, &footage).samples()),
        );
        let misses: Vec<_> = wanted
            .iter()
            .zip(got)
            .map(|(wanted, got)| got - wanted)
            .collect();
        assert!(
            misses.iter().all(|miss| miss.abs() < 0.7),
            "{preset}: {misses:.2?}"
        );
    }
}
