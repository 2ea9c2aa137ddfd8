//! Two views in one stream: MV-HEVC, and the research scheme for it.

use codec_core::{Config, Cpu, Decoder, Sample, Stereo};
use fastrand::Rng;

use crate::{
    Encoded, decode, decode_with,
    footage::{Footage, Scene},
    outside::{new_ffmpeg, run, run_as},
};

fn stereo(layout: Stereo, width: u32, height: u32) -> Config {
    let mut config = match layout {
        Stereo::SideBySide => Config::new(2 * width, height),
        _ => Config::new(width, 2 * height),
    };
    config.stereo = Some(layout);
    config
}

/// The case's number walks through presets, merge levels and scenes; its seed picks the rest.
fn case<S: Sample + TryFrom<u32>>(number: usize) -> (Config, Footage<S>) {
    let mut rng = Rng::with_seed(number as u64);
    let layout = [Stereo::SideBySide, Stereo::TopBottom][rng.usize(..2)];
    let mut config = stereo(layout, 2 * rng.u32(8..100), 2 * rng.u32(8..70));
    config.crf = rng.u8(..=51).into();
    config.preset = crate::PRESETS[number % 5];
    config.tune = crate::TUNES[number % 3];
    config.merge_level = 2 + (number % 5) as u8;
    config.picture_hash = rng.bool();
    config.keyframe_interval = [250, 250, 13, 1][rng.usize(..4)];
    config.loss_resilient = number % 6 == 5;
    let scene = [Scene::Moving(1.3), Scene::Text, Scene::Moving(9.0)][number % 3];
    let shifts = [2 * rng.usize(..30), 2 * rng.usize(..5)];
    let mut footage = Footage::pair(&config, scene, rng.usize(1..24), rng.u64(..), shifts);
    // Unrelated halves, so that the second view has to lean on its own past.
    footage.append(Scene::Moving(2.0), rng.usize(..12), rng.u64(..));
    (config, footage)
}

/// A moving scene with two depths.
pub fn moving(scheme: Option<&str>, change: impl FnOnce(&mut Config)) -> Encoded<u8> {
    let mut config = stereo(Stereo::SideBySide, 136, 72);
    config.research = scheme.map(|scheme| scheme.parse().unwrap());
    change(&mut config);
    let mut footage = Footage::pair(&config, Scene::Moving(2.3), 9, 4, [14, 4]);
    // Each eye has noise of its own, or the second would never need its own past.
    let mut rng = Rng::with_seed(1);
    let grain: Vec<_> = (0..footage.samples.len() / 9)
        .map(|_| rng.u8(..9))
        .collect();
    for (sample, grain) in footage.samples.iter_mut().zip(grain.iter().cycle()) {
        *sample = u8::saturating_add(*sample, *grain);
    }
    Encoded::new(&config, &footage)
}

#[test]
fn ffmpeg_gives_each_eye_as_reconstructed_and_a_plain_decoder_the_left() {
    fn check<S: Sample + TryFrom<u32>>(ffmpeg: &str, number: usize) {
        let (config, footage) = case::<S>(number);
        let (encoded, case) = (
            Encoded::new(&config, &footage),
            format!("case {number}, {config:?}"),
        );
        encoded.assert_decodes(&case);
        let is = |view, bytes: &[u8]| {
            bytes == bytemuck::cast_slice::<S, u8>(&encoded.samples_of(&[view]))
        };
        for (view, eye) in ["left", "right"].into_iter().enumerate() {
            let command = format!(
                "ffmpeg -v error -err_detect crccheck+explode -f hevc -i in.hevc -map 0:v:0:vpos:{eye} -fps_mode passthrough -f rawvideo out"
            );
            assert!(
                is(view, &run_as(ffmpeg, &command, &encoded.bytes)),
                "{eye}: {case}"
            );
        }
        assert!(
            is(0, &run("libde265-dec265 -q -o out in.hevc", &encoded.bytes)),
            "{case}"
        );
        let base = decode_with(Decoder::new().base_view_only(), &encoded.bytes);
        assert!(is(0, &base.unwrap().concat()), "{case}");
    }
    let ffmpeg = new_ffmpeg();
    let cases = std::env::var("SWEEP_CASES").map_or(20, |cases| cases.parse().unwrap());
    for number in 0..cases {
        match number % 7 {
            3 => check::<u16>(&ffmpeg, number),
            _ => check::<u8>(&ffmpeg, number),
        }
    }
}

#[test]
fn base_view_is_the_left_eye_alone_and_a_shifted_right_eye_adds_little() {
    let config = stereo(Stereo::TopBottom, 640, 192);
    let pair = Footage::<u8>::pair(&config, Scene::Moving(1.3), 20, 5, [12, 12]);
    let both = Encoded::new(&config, &pair);

    let mono = Config::new(640, 192);
    let eye = |eye: usize| {
        let mut footage = Footage::<u8>::new(&mono, Scene::Flat, 0, 0);
        for frame in pair.samples.chunks(640 * 192 * 3) {
            let (luma, chroma) = frame.split_at(640 * 192 * 2);
            for plane in [luma].into_iter().chain(chroma.chunks(chroma.len() / 2)) {
                footage
                    .samples
                    .extend(plane.chunks(plane.len() / 2).nth(eye).unwrap());
            }
        }
        footage
    };
    let left = Encoded::new(&mono, &eye(0));
    assert!(both.samples_of(&[0]) == left.samples());
    let ratio = both.bytes.len() as f64 / left.bytes.len() as f64;
    assert!(ratio < 1.25, "{ratio}");

    let errors = [0, 1].map(|view| {
        let pairs = both.samples_of(&[view]).into_iter().zip(eye(view).samples);
        pairs
            .map(|(a, b)| f64::from(a.abs_diff(b)).powi(2))
            .sum::<f64>()
    });
    assert!(errors[1] < 1.2 * errors[0], "{errors:?}");
}

#[test]
fn inter_view_scheme_decodes_to_the_reconstruction() {
    for number in 0..20 {
        let (mut config, footage) = case::<u8>(number);
        let scheme = ["inter-view", "inter-view", "inter-view:fallback=none"][number % 3];
        config.research = Some(scheme.parse().unwrap());
        Encoded::new(&config, &footage).assert_decodes(&format!("case {number}, {config:?}"));
    }
}

#[test]
fn scheme_changes_the_second_view_alone_and_neither_threads_nor_cpu_change_anything() {
    let schemes = ["hevc", "inter-view", "inter-view:fallback=none"];
    let streams = schemes.map(|scheme| {
        let fine = |config: &mut Config| (config.crf, config.merge_level) = (16.0, 5);
        let (one, other) = (
            moving(Some(scheme), fine),
            moving(Some(scheme), |config| {
                fine(config);
                (config.threads, config.cpu) = (3, Cpu::Scalar);
            }),
        );
        assert!(one.bytes == other.bytes, "{scheme}");
        one.assert_decodes(scheme);
        [0, 1].map(|view| one.samples_of(&[view]))
    });
    for [a, b] in streams.array_windows() {
        assert!(a[0] == b[0] && a[1] != b[1]);
    }
}

/// The file is nine pairs in each fallback of `inter-view`, with their MD5s. Never write it again.
#[test]
fn stereo_streams_of_format_version_1_still_decode() {
    let pictures = decode(include_bytes!("version-1-stereo.rmx")).unwrap();
    assert_eq!(pictures.len(), 2 * 9 * 2);
}

#[test]
fn second_view_without_its_base_view_or_with_a_wrong_hash_is_refused() {
    let Encoded { bytes, packets, .. } = moving(Some("hevc"), |config| config.picture_hash = true);
    let last = &packets[packets.len() - 1].data;
    let second = last
        .array_windows()
        .position(|start| matches!(start, [0, 0, 2, _, 9]));
    let orphan = [&bytes[..bytes.len() - last.len()], &last[second.unwrap()..]].concat();
    let mut wrong_hash = bytes.clone();
    *wrong_hash.iter_mut().nth_back(3).unwrap() ^= 0x10;
    for (stream, cause) in [(orphan, "none of the base view"), (wrong_hash, "MD5")] {
        let message = decode(&stream).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn frame_that_gives_no_two_even_views_and_a_scheme_for_another_number_are_refused() {
    let refusal = |width, height, layout, scheme: &str| {
        let mut config = Config::new(width, height);
        (config.stereo, config.research) = (layout, scheme.parse().ok());
        config
            .validate()
            .err()
            .map(|error| error.to_string())
            .unwrap_or_default()
    };
    let (across, down) = (Some(Stereo::SideBySide), Some(Stereo::TopBottom));
    for (message, cause) in [
        (
            refusal(66, 32, across, ""),
            "66x32: a side-by-side frame must split into two even views",
        ),
        (refusal(64, 33, across, ""), "its height even"),
        (
            refusal(64, 34, down, ""),
            "its height must be a multiple of 4",
        ),
        (
            refusal(28, 32, across, ""),
            "14x32: each side must be from 16",
        ),
        (refusal(64, 32, None, "inter-view"), "needs a stereo source"),
        (refusal(64, 32, across, "median"), "hevc or inter-view"),
    ] {
        assert!(message.contains(cause), "{cause}: {message}");
    }
    assert_eq!(refusal(16384, 4320, across, ""), "");
}
