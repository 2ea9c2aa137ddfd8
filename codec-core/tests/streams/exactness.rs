//! Outside decoders give exactly the encoder's reconstruction, and the bytes never vary.

use std::fmt::Debug;

use codec_core::{Config, Cpu, Sample};
use fastrand::Rng;

use crate::{
    Encoded, PRESETS, TUNES,
    footage::{Footage, Scene},
    outside::assert_decoders_agree,
};

const SCENES: [Scene; 7] = [
    Scene::Noise,
    Scene::Moving(0.4),
    Scene::Flat,
    Scene::Moving(3.3),
    Scene::Text,
    Scene::Moving(31.0),
    Scene::Moving(1.3),
];

/// The case's number walks through CRFs, presets, tunes, merge levels and scenes; its seed picks the rest.
pub fn case<S: Sample + TryFrom<u32>>(number: usize) -> (Config, Footage<S>) {
    let mut rng = Rng::with_seed(number as u64 * 16 + u64::from(S::BIT_DEPTH));
    let mut config = Config::new(2 * rng.u32(8..110), 2 * rng.u32(8..80));
    config.crf = (number % 52) as f32;
    config.preset = PRESETS[(number + number / 5) % 5];
    config.tune = TUNES[number % 3];
    config.merge_level = 2 + (number % 5) as u8;
    config.picture_hash = rng.bool();
    config.keyframe_interval = [250, 250, 21, 2][rng.usize(0..4)];
    config.loss_resilient = number % 6 == 5;
    let mut footage = Footage::new(&config, SCENES[number % 7], rng.usize(1..36), rng.u64(..));
    footage.append(SCENES[rng.usize(0..7)], rng.usize(0..6), rng.u64(..));
    (config, footage)
}

/// `SWEEP_CASES` lengthens the sweep.
fn sweep<S: Sample + TryFrom<u32>>() {
    for number in 0..std::env::var("SWEEP_CASES").map_or(52, |cases| cases.parse().unwrap()) {
        let (config, footage) = case::<S>(number);
        assert_decoders_agree(
            &Encoded::new(&config, &footage),
            &format!("case {number}, {config:?}"),
        );
    }
}

#[test]
fn main_streams_decode_to_the_reconstruction() {
    sweep::<u8>();
}

#[test]
fn main_10_streams_decode_to_the_reconstruction() {
    sweep::<u16>();
}

#[test]
fn extreme_shapes_decode_to_the_reconstruction() {
    for (width, height) in [(16, 16), (18, 18), (8192, 16), (16, 4320), (66, 130)] {
        let config = Config::new(width, height);
        let footage = Footage::<u8>::new(&config, Scene::Moving(9.0), 6, 1);
        assert_decoders_agree(
            &Encoded::new(&config, &footage),
            &format!("{width}x{height}"),
        );
    }
}

#[test]
fn picture_order_counts_wrap_in_a_long_gop() {
    let mut config = Config::new(48, 32);
    config.keyframe_interval = 1000;
    let encoded = Encoded::new(
        &config,
        &Footage::<u8>::new(&config, Scene::Moving(0.1), 560, 2),
    );
    assert_eq!(encoded.keyframes(), [0]);
    assert_decoders_agree(&encoded, "560 pictures");
}

#[test]
fn bytes_depend_on_neither_threads_nor_instruction_set() {
    fn check<S: Sample + TryFrom<u32> + Debug>(number: usize) {
        let (mut config, footage) = case::<S>(number);
        let expected = Encoded::new(&config, &footage).bytes;
        for (threads, cpu) in [(1, Cpu::Scalar), (2, Cpu::detect()), (7, Cpu::detect())] {
            (config.threads, config.cpu) = (threads, cpu);
            assert!(
                Encoded::new(&config, &footage).bytes == expected,
                "case {number}, {config:?}"
            );
        }
    }
    for number in (0..52).step_by(5) {
        check::<u8>(number);
        check::<u16>(number + 1);
    }
}
