//! A guard on compression: the bytes and PSNR of generated clips, against recorded values.
//!
//! A gain fails as a loss does, so that the table stays tight and a later loss cannot hide in it.

mod clips;

use codec_core::{Config, Preset, Preset::*, Sample};

use self::clips::{Clip, Clip::*, HEIGHT, WIDTH};
use crate::Encoded;

/// The share by which the bytes may differ from the record.
const BYTES_TOLERANCE: f64 = 0.01;
/// In dB.
const PSNR_TOLERANCE: f64 = 0.05;

/// Clip, preset and bit depth; then bytes, luma PSNR and chroma PSNR at the default CRF.
type Row = (Clip, Preset, u32, usize, f64, f64);

const RECORDED: &[Row] = &[
    (Pan, Fastest, 8, 3269, 38.081, 42.845),
    (Pan, Fast, 8, 2349, 37.167, 42.391),
    (Pan, Medium, 8, 2398, 37.302, 42.266),
    (Pan, Slow, 8, 2447, 37.395, 42.504),
    (Objects, Fastest, 8, 6680, 33.988, 39.246),
    (Objects, Fast, 8, 6032, 34.545, 39.751),
    (Objects, Medium, 8, 6064, 34.759, 39.822),
    (Objects, Slow, 8, 6118, 34.984, 39.946),
    (Noise, Fastest, 8, 7992, 30.392, 31.136),
    (Noise, Fast, 8, 3613, 30.604, 31.422),
    (Noise, Medium, 8, 3690, 30.661, 31.457),
    (Noise, Slow, 8, 3329, 30.698, 31.476),
    (Cut, Fastest, 8, 5302, 34.497, 39.746),
    (Cut, Fast, 8, 4938, 34.833, 40.230),
    (Cut, Medium, 8, 4934, 35.006, 40.355),
    (Cut, Slow, 8, 4891, 35.098, 40.449),
    (Text, Fastest, 8, 12827, 35.182, 53.419),
    (Text, Fast, 8, 8314, 38.494, 46.075),
    (Text, Medium, 8, 7956, 38.672, 60.307),
    (Text, Slow, 8, 7666, 39.096, 61.374),
    (Pan, Medium, 10, 2359, 37.476, 42.515),
];

/// Encodes a row's clip with its preset and bit depth, and returns the row with today's figures.
fn measure(&(clip, preset, depth, ..): &Row, change: fn(&mut Config)) -> Row {
    let mut config = Config::new(WIDTH, HEIGHT);
    config.preset = preset;
    change(&mut config);
    let (bytes, [luma, chroma]) = match depth {
        8 => bytes_and_psnr::<u8>(clip, &config),
        _ => bytes_and_psnr::<u16>(clip, &config),
    };
    (clip, preset, depth, bytes, luma, chroma)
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
    let &(clip, preset, depth, bytes, luma, chroma) = measured;
    let growth = bytes as f64 / recorded.3 as f64 - 1.0;
    let (luma, chroma) = (luma - recorded.4, chroma - recorded.5);
    let moved = growth.abs() > BYTES_TOLERANCE || luma.abs().max(chroma.abs()) > PSNR_TOLERANCE;
    moved.then(|| {
        format!(
            "{clip:?}, {preset}, {depth} bits: {:+.1}% bytes, {luma:+.2} dB luma, {chroma:+.2} dB chroma\n",
            100.0 * growth
        )
    })
}

#[test]
fn bytes_and_psnr_are_as_recorded() {
    let (mut drifts, mut table) = (String::new(), String::new());
    for recorded in RECORDED {
        let measured @ (clip, preset, depth, bytes, luma, chroma) = measure(recorded, |_| ());
        drifts.extend(drift(recorded, &measured));
        table +=
            &format!("    ({clip:?}, {preset:?}, {depth}, {bytes}, {luma:.3}, {chroma:.3}),\n");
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
    let is_noisy = |row: &&Row| (row.0, row.1) == (Noise, Medium);
    let with = RECORDED.iter().find(is_noisy).unwrap();
    let without = measure(with, |config| config.prefilter = false);
    println!("without the pre-filter: {without:?}");
    assert!(without.3 > with.3, "{without:?}");
    assert!(drift(with, &without).is_some() && drift(&without, with).is_some());
}
