//! Known light is coded by the formulas of BT.2100, and the result compared with SDR's codes.

use codec_core::Picture;
use media_dsp::{AnyPicture, TypedSample};

use super::*;
use crate::video::display::DisplayMetadata;

/// BT.709's red, green and blue in BT.2020's, as BT.2087 prints them.
const BT709_TO_BT2020: [[f64; 3]; 3] = [
    [0.6274, 0.3293, 0.0433],
    [0.0691, 0.9195, 0.0114],
    [0.0164, 0.0880, 0.8956],
];
const BT2020_LUMA: [f64; 3] = [0.2627, 0.6780, 0.0593];
const BT709_LUMA: [f64; 3] = [0.2126, 0.7152, 0.0722];

fn format(transfer: u8) -> PictureFormat {
    let color = Color {
        primaries: Color::BT2020,
        transfer,
        matrix: Color::BT2020,
        ..Color::default()
    };
    PictureFormat::plain((16, 16), Depth::Ten, color)
}

fn weigh(weights: [f64; 3], values: [f64; 3]) -> f64 {
    weights.iter().zip(values).map(|(a, b)| a * b).sum()
}

fn pq(nits: f64) -> f64 {
    let power = (nits / 10_000.0).powf(0.159_301_757_812_5);
    ((0.835_937_5 + 18.851_562_5 * power) / (1.0 + 18.687_5 * power)).powf(78.843_75)
}

/// Y', Cb and Cr from 0 to 1 and from -½ to ½.
fn ycbcr(weights: [f64; 3], signals: [f64; 3]) -> [f64; 3] {
    let luma = weigh(weights, signals);
    let difference = |at: usize| (signals[at] - luma) / (2.0 - 2.0 * weights[at]);
    [luma, difference(2), difference(0)]
}

fn limited([luma, cb, cr]: [f64; 3]) -> [f64; 3] {
    [16.0 + 219.0 * luma, 128.0 + 224.0 * cb, 128.0 + 224.0 * cr]
}

fn ten_bits(ycbcr: [f64; 3]) -> [u16; 3] {
    limited(ycbcr).map(|code| (4.0 * code).round() as u16)
}

/// The HDR10 samples of BT.2020 light in cd/m².
fn hdr10(nits: [f64; 3]) -> [u16; 3] {
    ten_bits(ycbcr(BT2020_LUMA, nits.map(pq)))
}

fn in_bt2020(bt709: [f64; 3]) -> [f64; 3] {
    BT709_TO_BT2020.map(|row| weigh(row, bt709))
}

fn with_flat<S: TypedSample, T>(samples: [S; 3], take: impl FnOnce(AnyPicture<'_>) -> T) -> T {
    let planes = samples.map(|sample| [sample; 64]);
    let planes = planes.each_ref().map(|plane| &plane[..]);
    take(S::untyped(Picture::new(8, 8, planes, [8; 3]).unwrap()))
}

/// The mean Y', Cb and Cr that a flat picture is mapped to.
fn mapped<S: TypedSample>(mapper: &mut ToneMapper, samples: [S; 3]) -> [f64; 3] {
    let all: Vec<u8> = with_flat(samples, |picture| {
        let rows = mapper.map(picture).rows();
        rows.flatten().copied().collect()
    });
    [&all[..64], &all[64..80], &all[80..]]
        .map(|plane| plane.iter().map(|&code| f64::from(code)).sum::<f64>() / plane.len() as f64)
}

/// The linear BT.709 light that a flat picture is shown with.
fn shown(mapper: &mut ToneMapper, samples: [u16; 3]) -> [f64; 3] {
    let pixels = with_flat(samples, |picture| mapper.map_to_image(picture).pixels);
    pixels[0].map(|code| (f64::from(code) / 255.0).powf(2.4))
}

#[track_caller]
fn assert_near(got: [f64; 3], wanted: [f64; 3], tolerance: f64) {
    let is_near = (got.iter().zip(wanted)).all(|(got, wanted)| (got - wanted).abs() <= tolerance);
    assert!(is_near, "{got:?} is not {wanted:?}");
}

const SDR_COLORS: [[f64; 3]; 7] = [
    [0.0; 3],
    [0.05; 3],
    [0.5; 3],
    [0.75; 3],
    [0.76, 0.58, 0.50],
    [0.20, 0.75, 0.25],
    [0.25, 0.30, 0.70],
];

fn nits_of_sdr(signals: [f64; 3]) -> [f64; 3] {
    signals.map(|signal| 203.0 * signal.powf(2.4))
}

#[test]
fn sdr_carried_in_pq_keeps_its_levels_and_colours() {
    let mut mapper = format(Color::PQ).tone_mapper().unwrap();
    for signals in SDR_COLORS {
        let got = mapped(&mut mapper, hdr10(in_bt2020(nits_of_sdr(signals))));
        assert_near(got, limited(ycbcr(BT709_LUMA, signals)), 1.0);
    }
    assert_eq!(mapped(&mut mapper, hdr10([0.0; 3])), [16.0, 128.0, 128.0]);
    let white = mapped(&mut mapper, hdr10([203.0; 3]));
    assert_near(white, [216.5, 128.0, 128.0], 0.5);
}

#[test]
fn hlg_is_shown_like_the_same_light_in_pq_below_the_knee_and_at_the_peak() {
    let [mut hlg, mut pq] =
        [Color::HLG, Color::PQ].map(|transfer| format(transfer).tone_mapper().unwrap());
    let oetf = |light: f64| match light <= 1.0 / 12.0 {
        true => (3.0 * light).sqrt(),
        false => 0.178_832_77 * (12.0 * light - 0.284_668_92).ln() + 0.559_910_73,
    };
    for nits in [[2.0; 3], [26.0; 3], [1000.0; 3], [60.0, 35.0, 20.0]] {
        let gain = (weigh(BT2020_LUMA, nits) / 1000.0).powf(-0.2 / 1.2) / 1000.0;
        let samples = ten_bits(ycbcr(BT2020_LUMA, nits.map(|light| oetf(light * gain))));
        assert_near(mapped(&mut hlg, samples), mapped(&mut pq, hdr10(nits)), 1.0);
    }
}

#[test]
fn any_range_depth_matrix_and_primaries_give_the_same_colour() {
    let signals = [0.76, 0.58, 0.40];
    let (nits, wanted) = (nits_of_sdr(signals), limited(ycbcr(BT709_LUMA, signals)));
    let wide = in_bt2020(nits);
    let mapper = |change: &dyn Fn(&mut PictureFormat)| {
        let mut format = format(Color::PQ);
        change(&mut format);
        format.tone_mapper().unwrap()
    };

    let [luma, cb, cr] = ycbcr(BT2020_LUMA, wide.map(pq)).map(|part| 1023.0 * part);
    let samples = [luma, 512.0 + cb, 512.0 + cr].map(|code| code.round() as u16);
    let mut full = mapper(&|format| format.color.full_range = Some(true));
    assert_near(mapped(&mut full, samples), wanted, 1.0);

    let samples = hdr10(wide).map(|code| ((code + 2) / 4) as u8);
    let mut shallow = mapper(&|format| format.depth = Depth::Eight);
    assert_near(mapped(&mut shallow, samples), wanted, 3.0);

    let mut untagged = mapper(&|format| (format.color.primaries, format.color.matrix) = (2, 2));
    assert_near(mapped(&mut untagged, hdr10(wide)), wanted, 1.0);

    for matrix in [1, 12] {
        let mut narrow =
            mapper(&|format| (format.color.primaries, format.color.matrix) = (1, matrix));
        let samples = ten_bits(ycbcr(BT709_LUMA, nits.map(pq)));
        assert_near(mapped(&mut narrow, samples), wanted, 1.0);
    }

    let to_p3 = [
        [0.8225, 0.1775, 0.0],
        [0.0332, 0.9668, 0.0],
        [0.0171, 0.0724, 0.9105],
    ];
    let samples = hdr10(to_p3.map(|row| weigh(row, nits)));
    let mut p3 = mapper(&|format| format.color.primaries = 12);
    assert_near(mapped(&mut p3, samples), wanted, 1.0);

    let to_lms = [
        [0.4121, 0.5239, 0.0640],
        [0.1667, 0.7205, 0.1128],
        [0.0242, 0.0754, 0.9004],
    ];
    let to_ictcp = [
        [0.5, 0.5, 0.0],
        [1.6138, -3.3235, 1.7097],
        [4.3782, -4.2456, -0.1326],
    ];
    let lms = to_lms.map(|row| pq(weigh(row, wide)));
    let samples = ten_bits(to_ictcp.map(|row| weigh(row, lms)));
    let mut ictcp = mapper(&|format| format.color.matrix = 14);
    assert_near(mapped(&mut ictcp, samples), wanted, 1.0);
}

#[test]
fn gradient_rises_to_the_peak_without_bands() {
    let mut mapper = format(Color::PQ).tone_mapper().unwrap();
    let level = |code: u16| mapped(&mut mapper, [code, 512, 512])[0];
    let levels: Vec<f64> = (64..=hdr10([1000.0; 3])[0]).map(level).collect();
    assert_eq!((levels[0], levels[levels.len() - 1]), (16.0, 235.0));
    // At the knee, a step of 10-bit PQ is itself nearly a step of 8-bit SDR.
    for pair in levels.windows(2) {
        assert!((0.0..1.25).contains(&(pair[1] - pair[0])), "{pair:?}");
    }
    assert!(levels.windows(12).all(|run| run[11] > run[0]));
}

#[test]
fn highlights_keep_their_hue() {
    let mut mapper = format(Color::PQ).tone_mapper().unwrap();
    let mut last = 0.0;
    for nits in [100.0, 200.0, 400.0, 4000.0] {
        let orange = [nits, 0.4 * nits, 0.1 * nits];
        let light @ [red, green, blue] = shown(&mut mapper, hdr10(in_bt2020(orange)));
        let hue = (green - blue) / (red - blue);
        assert!((hue - 1.0 / 3.0).abs() < 0.015, "{nits}: {light:?}");
        assert!(weigh(BT709_LUMA, light) > last, "{nits}: {light:?}");
        last = weigh(BT709_LUMA, light);
    }
}

#[test]
fn colours_outside_bt709_keep_their_luminance() {
    let mut mapper = format(Color::PQ).tone_mapper().unwrap();
    for nits in [[60.0, 0.0, 0.0], [0.0, 60.0, 0.0], [0.0, 60.0, 60.0]] {
        let light = shown(&mut mapper, hdr10(nits));
        let ratio = 203.0 * weigh(BT709_LUMA, light) / weigh(BT2020_LUMA, nits);
        assert!((ratio - 1.0).abs() < 0.03, "{nits:?}: {light:?}");
        assert!(light.contains(&0.0), "{nits:?}: {light:?}");
    }
}

#[test]
fn stated_peak_becomes_white_unless_it_is_absurd() {
    let level = |max_cll, mastering, nits| {
        let mut format = format(Color::PQ);
        format.display = DisplayMetadata::of_peaks(max_cll, mastering);
        mapped(&mut format.tone_mapper().unwrap(), hdr10([nits; 3]))[0]
    };
    for (max_cll, mastering, peak) in [
        (203, 1000, 203.0),
        (600, 1000, 600.0),
        (0, 4000, 4000.0),
        (9000, 600, 600.0),
        (0, 0, 1000.0),
        (1, 1, 1000.0),
        (65_535, 200_000, 1000.0),
    ] {
        assert!(level(max_cll, mastering, peak) > 234.5, "{max_cll}");
        assert!(level(max_cll, mastering, peak / 2.0) < 234.5, "{max_cll}");
    }
}

#[test]
fn any_samples_give_legal_ones() {
    for transfer in [Color::PQ, Color::HLG] {
        let mut mapper = format(transfer).tone_mapper().unwrap();
        let codes = [0, 64, 512, 1023, u16::MAX];
        for at in 0..125 {
            let samples = [at % 5, at / 5 % 5, at / 25].map(|at| codes[at]);
            let [luma, cb, cr] = mapped(&mut mapper, samples);
            assert!((16.0..=235.0).contains(&luma), "{samples:?}");
            assert!(cb.min(cr) >= 16.0 && cb.max(cr) <= 240.0, "{samples:?}");
        }
    }
}

#[test]
fn bytes_are_the_same_on_every_machine() {
    let noise = |at: u32| (at.wrapping_mul(2_654_435_761) >> 22) as u16;
    let samples: Vec<u16> = (0..3 * 66 * 34).map(noise).collect();
    let planes = [0, 1, 2].map(|plane| &samples[plane * 66 * 34..]);
    let picture = Picture::new(66, 34, planes, [66; 3]).unwrap();
    let hashes = [Color::PQ, Color::HLG].map(|transfer| {
        let mut mapper = format(transfer).tone_mapper().unwrap();
        mapper.map(AnyPicture::Ten(picture)).hash()
    });
    assert_eq!(hashes, [15432142575745090596, 12339242686500351691]);
}

#[test]
fn matrix_that_cannot_be_converted_is_named() {
    let mut format = format(Color::PQ);
    format.color.matrix = 15;
    let error = format.tone_mapper().err().unwrap().to_string();
    assert!(error.contains("colour matrix (code 15"), "{error}");
}

#[test]
fn tone_mapped_format_has_no_trace_of_hdr() {
    let mut hdr = format(Color::PQ);
    hdr.display = DisplayMetadata::of_peaks(1000, 1000);
    let sdr = hdr.tone_mapped();
    assert!(hdr.is_hdr() && !hdr.keyframe_sei().is_empty());
    assert!(!sdr.is_hdr() && sdr.keyframe_sei().is_empty());
    let color = sdr.encoder_config().color;
    assert_eq!([color.primaries, color.transfer, color.matrix], [1; 3]);
    assert_eq!((sdr.depth, sdr.size()), (Depth::Eight, hdr.size()));
}
