//! A guard on compression: the bytes and PSNR of generated clips, against recorded values.
//!
//! A gain fails as a loss does, so that the table stays tight and a later loss cannot hide in it.

mod clips;

use codec_core::{Config, Preset, Preset::*, Sample, Tune, Tune::*};

use self::clips::{Clip, Clip::*, HEIGHT, WIDTH};
use crate::Encoded;

/// The share by which the bytes may differ from the record.
const BYTES_TOLERANCE: f64 = 0.01;
/// In dB.
const PSNR_TOLERANCE: f64 = 0.05;

/// Clip, preset, tune and bit depth; then bytes, luma PSNR and chroma PSNR at the default CRF.
type Row = (Clip, Preset, Tune, u32, usize, f64, f64);

const RECORDED: &[Row] = &[
    (Pan, Fastest, Psnr, 8, 3087, 37.840, 43.020),
    (Pan, Fast, Psnr, 8, 2317, 37.062, 42.729),
    (Pan, Medium, Psnr, 8, 2343, 37.173, 42.941),
    (Pan, Slow, Psnr, 8, 2353, 37.195, 42.848),
    (Objects, Fastest, Psnr, 8, 6218, 33.757, 39.367),
    (Objects, Fast, Psnr, 8, 5723, 34.282, 39.710),
    (Objects, Medium, Psnr, 8, 5703, 34.453, 39.916),
    (Objects, Slow, Psnr, 8, 5550, 34.530, 39.827),
    (Noise, Fastest, Psnr, 8, 9354, 30.413, 31.073),
    (Noise, Fast, Psnr, 8, 3553, 30.630, 31.479),
    (Noise, Medium, Psnr, 8, 3752, 30.658, 31.481),
    (Noise, Slow, Psnr, 8, 2844, 30.649, 31.508),
    (Cut, Fastest, Psnr, 8, 5145, 34.292, 39.846),
    (Cut, Fast, Psnr, 8, 4675, 34.617, 40.145),
    (Cut, Medium, Psnr, 8, 4645, 34.780, 40.504),
    (Cut, Slow, Psnr, 8, 4687, 34.881, 40.552),
    (Text, Fastest, Psnr, 8, 10912, 35.964, 51.172),
    (Text, Fast, Psnr, 8, 8452, 38.487, 47.201),
    (Text, Medium, Psnr, 8, 8026, 38.706, 55.598),
    (Text, Slow, Psnr, 8, 7662, 38.957, 54.637),
    (Pan, Medium, Psnr, 10, 2348, 37.291, 43.031),
    (Objects, Slower, Psnr, 8, 5312, 34.809, 40.161),
    (Noise, Slower, Psnr, 8, 2666, 30.662, 31.522),
    (Cut, Slower, Psnr, 10, 4568, 35.109, 40.861),
    (Pan, Medium, Visual, 8, 2413, 37.199, 42.983),
    (Objects, Medium, Visual, 8, 5003, 33.798, 39.359),
    (Noise, Medium, Visual, 8, 3610, 30.502, 31.425),
    (Cut, Medium, Visual, 8, 4502, 34.513, 40.343),
    (Text, Medium, Visual, 8, 8222, 33.641, 60.410),
    (Objects, Fastest, Visual, 8, 5699, 32.953, 38.722),
    (Objects, Slower, Visual, 8, 4796, 34.156, 39.677),
    (Pan, Medium, Visual, 10, 2408, 37.287, 43.128),
    (Noise, Medium, Grain, 8, 30883, 30.233, 30.985),
];

/// Encodes a row's clip with its settings, and returns the row with today's figures.
fn measure(&(clip, preset, tune, depth, ..): &Row, change: fn(&mut Config)) -> Row {
    let mut config = Config::new(WIDTH, HEIGHT);
    (config.preset, config.tune) = (preset, tune);
    change(&mut config);
    let (bytes, [luma, chroma]) = match depth {
        8 => bytes_and_psnr::<u8>(clip, &config),
        _ => bytes_and_psnr::<u16>(clip, &config),
    };
    (clip, preset, tune, depth, bytes, luma, chroma)
}

fn bytes_and_psnr<S>(clip: Clip, config: &Config) -> (usize, [f64; 2])
where
    S: Sample + TryFrom<u32> + Into<u32>,
{
    let source = clip.footage::<S>();
    let encoded = Encoded::new(config, &source);
    let output = encoded.samples();
    assert_eq!(output.len(), source.samples.len());

    let area = (WIDTH * HEIGHT) as usize;
    let (mut squared_errors, mut counts) = ([0_u64; 2], [0_u64; 2]);
    for (index, (&from, &to)) in source.samples.iter().zip(&output).enumerate() {
        let is_chroma = usize::from(index % (area * 3 / 2) >= area);
        squared_errors[is_chroma] += u64::from(u32::abs_diff(from.into(), to.into()).pow(2));
        counts[is_chroma] += 1;
    }
    let peak = f64::from((1 << S::BIT_DEPTH) - 1);
    let psnr = |part: usize| {
        let mean = squared_errors[part].max(1) as f64 / counts[part] as f64;
        10.0 * (peak * peak / mean).log10()
    };
    (encoded.bytes.len(), [0, 1].map(psnr))
}

/// Says how a row has moved, if that is by more than the tolerance.
fn drift(recorded: &Row, measured: &Row) -> Option<String> {
    let &(clip, preset, tune, depth, bytes, luma, chroma) = measured;
    let growth = bytes as f64 / recorded.4 as f64 - 1.0;
    let (luma, chroma) = (luma - recorded.5, chroma - recorded.6);
    let moved = growth.abs() > BYTES_TOLERANCE || luma.abs().max(chroma.abs()) > PSNR_TOLERANCE;
    moved.then(|| {
        format!(
            "{clip:?}, {preset}, {tune}, {depth} bits: {:+.1}% bytes, {luma:+.2} dB luma, {chroma:+.2} dB chroma\n",
            100.0 * growth
        )
    })
}

#[test]
fn bytes_and_psnr_are_as_recorded() {
    let (mut drifts, mut table) = (String::new(), String::new());
    for recorded in RECORDED {
        let measured @ (clip, preset, tune, depth, bytes, luma, chroma) = measure(recorded, |_| ());
        drifts.extend(drift(recorded, &measured));
        table += &format!(
            "    ({clip:?}, {preset:?}, {tune:?}, {depth}, {bytes}, {luma:.3}, {chroma:.3}),\n"
        );
    }
    assert!(
        drifts.is_empty(),
        "compression has changed:\n{drifts}\nIf that is meant, put this in {}:\n\n\
         const RECORDED: &[Row] = &[\n{table}];\n",
        file!()
    );
}

#[test]
fn guard_notices_a_tool_that_is_turned_off_and_one_that_is_turned_on() {
    let is_noisy = |row: &&Row| (row.0, row.1, row.2) == (Noise, Medium, Psnr);
    let with = RECORDED.iter().find(is_noisy).unwrap();
    let without = measure(with, |config| config.prefilter = false);
    println!("without the pre-filter: {without:?}");
    assert!(without.4 > with.4, "{without:?}");
    assert!(drift(with, &without).is_some() && drift(&without, with).is_some());
}
