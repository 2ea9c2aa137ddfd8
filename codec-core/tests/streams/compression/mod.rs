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
    (Pan, Fastest, Psnr, 8, 3044, 37.752, 42.617),
    (Pan, Fast, Psnr, 8, 2286, 37.063, 42.147),
    (Pan, Medium, Psnr, 8, 2281, 37.084, 42.405),
    (Pan, Slow, Psnr, 8, 2297, 37.175, 42.521),
    (Objects, Fastest, Psnr, 8, 6038, 33.700, 39.009),
    (Objects, Fast, Psnr, 8, 5604, 34.249, 39.402),
    (Objects, Medium, Psnr, 8, 5591, 34.450, 39.595),
    (Objects, Slow, Psnr, 8, 5499, 34.530, 39.545),
    (Noise, Fastest, Psnr, 8, 7859, 30.371, 31.036),
    (Noise, Fast, Psnr, 8, 3173, 30.599, 31.457),
    (Noise, Medium, Psnr, 8, 3218, 30.652, 31.462),
    (Noise, Slow, Psnr, 8, 2814, 30.676, 31.463),
    (Cut, Fastest, Psnr, 8, 4998, 34.279, 39.662),
    (Cut, Fast, Psnr, 8, 4664, 34.671, 40.108),
    (Cut, Medium, Psnr, 8, 4628, 34.863, 40.156),
    (Cut, Slow, Psnr, 8, 4635, 34.920, 40.205),
    (Text, Fastest, Psnr, 8, 10975, 35.777, 50.762),
    (Text, Fast, Psnr, 8, 8427, 38.438, 46.011),
    (Text, Medium, Psnr, 8, 8015, 38.281, 60.279),
    (Text, Slow, Psnr, 8, 7677, 38.902, 61.360),
    (Pan, Medium, Psnr, 10, 2267, 37.187, 42.484),
    (Objects, Slower, Psnr, 8, 5282, 34.719, 39.921),
    (Noise, Slower, Psnr, 8, 2607, 30.660, 31.492),
    (Cut, Slower, Psnr, 10, 4482, 35.069, 40.650),
    (Pan, Medium, Visual, 8, 2110, 36.234, 41.730),
    (Objects, Medium, Visual, 8, 4368, 32.988, 38.619),
    (Noise, Medium, Visual, 8, 2650, 30.310, 31.397),
    (Cut, Medium, Visual, 8, 3857, 33.632, 39.506),
    (Text, Medium, Visual, 8, 7603, 31.286, 52.630),
    (Objects, Fastest, Visual, 8, 4942, 32.243, 38.017),
    (Objects, Slower, Visual, 8, 4243, 33.291, 38.962),
    (Pan, Medium, Visual, 10, 2106, 36.323, 42.145),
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
