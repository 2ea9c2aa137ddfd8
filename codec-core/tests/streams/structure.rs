//! What streams signal, where keyframes fall, and that the tools do their job.

use codec_core::{Config, Encoder, Preset, Ratio, Tune};

use crate::{
    Encoded,
    footage::{Footage, Scene},
    outside::{assert_decoders_agree, probe},
};

fn psnr(a: &[u8], b: &[u8]) -> f64 {
    let error: f64 = a
        .iter()
        .zip(b)
        .map(|(&a, &b)| f64::from(a.abs_diff(b)).powi(2))
        .sum();
    10.0 * (255.0 * 255.0 * a.len() as f64 / error).log10()
}

#[test]
fn headers_carry_profile_level_size_shape_colour_and_rate() {
    let mut config = Config::new(642, 362);
    config.frame_rate = Ratio::new(60000, 1001);
    config.sample_aspect_ratio = Some(Ratio::new(20, 22));
    (
        config.color.primaries,
        config.color.transfer,
        config.color.matrix,
    ) = (9, 16, 9);
    (config.color.full_range, config.color.chroma_location) = (true, Some(2));
    let encoded = Encoded::new(&config, &Footage::<u16>::new(&config, Scene::Flat, 2, 0));
    let entries = "stream=profile,width,height,sample_aspect_ratio,level,color_range,color_space,color_transfer,\
                   color_primaries,chroma_location,r_frame_rate";
    assert_eq!(
        probe(&encoded.bytes, entries),
        ["Main 10,642,362,10:11,90,pc,bt2020nc,smpte2084,bt2020,topleft,60000/1001"]
    );
}

/// Firefox keeps one set of each kind when it switches renditions.
#[test]
fn stream_has_one_parameter_set_of_each_kind() {
    let encoder = Encoder::<u8>::new(&Config::new(64, 48)).unwrap();
    let starts = encoder.parameter_sets().array_windows();
    let kinds: Vec<_> = starts
        .filter_map(|&[a, b, c, header]| ([a, b, c] == [0, 0, 1]).then_some(header >> 1))
        .collect();
    assert_eq!(kinds, [32, 33, 34]);
}

#[test]
fn keyframes_fall_on_scene_cuts_and_at_the_interval() {
    let mut config = Config::new(320, 192);
    config.keyframe_interval = 20;
    let mut footage = Footage::<u8>::new(&config, Scene::Moving(2.0), 11, 1);
    footage.append(Scene::Moving(1.0), 25, 2);
    assert_eq!(Encoded::new(&config, &footage).keyframes(), [0, 11, 31]);
}

#[test]
fn steady_noise_is_no_scene_cut() {
    let config = Config::new(128, 128);
    assert_eq!(
        Encoded::new(&config, &Footage::<u8>::new(&config, Scene::Noise, 12, 1)).keyframes(),
        [0]
    );
}

#[test]
fn pictures_form_a_pyramid_within_the_reorder_delay() {
    let config = Config::new(192, 128);
    let encoded = Encoded::new(
        &config,
        &Footage::<u8>::new(&config, Scene::Moving(0.3), 33, 1),
    );
    let order: Vec<_> = encoded.packets.iter().map(|packet| packet.index).collect();
    assert_eq!(
        order[..18],
        [0, 16, 8, 4, 2, 1, 3, 6, 5, 7, 12, 10, 9, 11, 14, 13, 15, 32]
    );
    assert!(
        (0..)
            .zip(order)
            .all(|(place, index)| place <= index + u64::from(encoded.reorder_delay))
    );
    let types: String = probe(&encoded.bytes, "frame=pict_type")
        .iter()
        .map(|line| &line[..1])
        .collect();
    assert_eq!(&types[..17], "IBBBBBBBBBBBBBBBP");
}

#[test]
fn lower_rate_factor_buys_quality_with_bits() {
    let mut config = Config::new(192, 128);
    config.tune = Tune::Psnr;
    let footage = Footage::<u8>::new(&config, Scene::Moving(1.7), 9, 1);
    let points = [0.0, 12.0, 20.0, 28.0, 36.0, 51.0].map(|crf| {
        config.crf = crf;
        let encoded = Encoded::new(&config, &footage);
        (
            encoded.bytes.len(),
            psnr(&encoded.samples(), &footage.samples),
        )
    });
    assert!(
        points.is_sorted_by(|a, b| a.0 > b.0 && a.1 > b.1),
        "{points:?}"
    );
    assert!(points[0].1 > 55.0 && points[3].1 > 33.0, "{points:?}");
}

#[test]
fn prefilter_takes_grain_out_unless_switched_off() {
    let mut config = Config::new(128, 128);
    config.crf = 26.0;
    let clean = Footage::<u8>::new(&config, Scene::Pan(0.0), 9, 1);
    let mut grainy = Footage::<u8>::new(&config, Scene::Noise, 9, 2);
    for (sample, clean) in grainy.samples.iter_mut().zip(&clean.samples) {
        *sample = clean.saturating_add_signed((*sample / 15) as i8 - 8);
    }
    let [filtered, plain] = [true, false].map(|prefilter| {
        config.prefilter = prefilter;
        let encoded = Encoded::new(&config, &grainy);
        (
            encoded.bytes.len(),
            psnr(&encoded.samples(), &clean.samples),
        )
    });
    assert!(
        filtered.0 < plain.0 && filtered.1 > plain.1,
        "{filtered:?}, {plain:?}"
    );
}

#[test]
fn change_of_colour_alone_is_coded_at_every_preset() {
    let mut config = Config::new(128, 128);
    let (luma, picture) = (128 * 128, 128 * 128 * 3 / 2);
    let mut footage = Footage::<u8>::new(&config, Scene::Flat, 18, 3);
    let colours = Footage::<u8>::new(&config, Scene::Moving(7.0), 18, 4);
    for (own, other) in footage
        .samples
        .chunks_mut(picture)
        .zip(colours.samples.chunks(picture))
    {
        own[luma..].copy_from_slice(&other[luma..]);
    }
    for preset in crate::PRESETS {
        // At 18 the coarsest step is 20, whose rounding error in chroma alone leaves 37.7 dB.
        for (crf, least) in [(4.0, 50.0), (18.0, 37.7)] {
            (config.preset, config.crf) = (preset, crf);
            let decoded = Encoded::new(&config, &footage).samples();
            let pairs = decoded.chunks(picture).zip(footage.samples.chunks(picture));
            let worst = pairs.map(|(a, b)| psnr(a, b)).fold(f64::INFINITY, f64::min);
            assert!(worst > least, "{preset} at {crf}: {worst}");
        }
    }
}

#[test]
fn motion_is_followed_however_fast() {
    for speed in [0.7, 6.0, 23.0] {
        let mut config = Config::new(448, 320);
        let footage = Footage::<u8>::new(&config, Scene::Pan(speed), 9, 1);
        let predicted = Encoded::new(&config, &footage);
        config.keyframe_interval = 1;
        let intra = Encoded::new(&config, &footage);
        let quality = |encoded: &Encoded<u8>| psnr(&encoded.samples(), &footage.samples);
        let [predicted, intra] =
            [&predicted, &intra].map(|encoded| (encoded.bytes.len(), quality(encoded)));
        assert!(
            predicted.0 * 2 < intra.0 && predicted.1 > intra.1,
            "at {speed}: {predicted:?}, {intra:?}"
        );
    }
}

#[test]
fn long_scroll_is_no_cut_and_costs_only_what_it_uncovers() {
    let mut config = Config::new(640, 640);
    config.preset = Preset::Fastest;
    for (across, down) in [(0.0, 211.0), (206.0, 0.0)] {
        let encoded = Encoded::new(
            &config,
            &Footage::<u8>::new(&config, Scene::Page(across, down), 8, 1),
        );
        assert_eq!(encoded.keyframes(), [0]);
        // A third of the page is new.
        let (page, rest) = (
            encoded.packets[0].data.len(),
            encoded.bytes.len() - encoded.packets[0].data.len(),
        );
        assert!(rest < page * 4 / 10, "{page} bytes, and then {rest}");
    }
}

#[test]
fn streams_of_different_rate_factors_can_be_joined() {
    let mut config = Config::new(96, 64);
    let footage = Footage::<u8>::new(&config, Scene::Moving(2.0), 19, 1);
    let mut joined = Encoded::new(&config, &footage);
    config.crf = 14.0;
    for mut packet in Encoded::new(&config, &footage).packets {
        joined.bytes.extend(&packet.data);
        packet.index += 19;
        joined.packets.push(packet);
    }
    assert_decoders_agree(&joined, "two chunks under one set of parameters");
}

#[test]
fn keyframe_of_a_fade_keeps_its_own_brightness() {
    let mut config = Config::new(192, 128);
    config.crf = 34.0;
    let mut footage = Footage::<u8>::new(&config, Scene::Pan(0.0), 9, 3);
    let area = 192 * 128;
    for (time, frame) in (0..).zip(footage.samples.chunks_mut(area * 3 / 2)) {
        for sample in &mut frame[..area] {
            *sample = *sample / 4 + 16 + 3 * time;
        }
    }
    let mean =
        |samples: &[u8]| samples[..area].iter().copied().map(f64::from).sum::<f64>() / area as f64;
    let (wanted, got) = (
        mean(&footage.samples),
        mean(&Encoded::new(&config, &footage).samples()),
    );
    assert!((wanted - got).abs() < 0.5, "{got}, not {wanted}");
}
