//! Our decoder on another encoder's streams, and its API.

use codec_core::{Config, Decoder, Error, Ratio};

use crate::{
    Encoded, decode,
    footage::{Footage, Scene},
    outside::{FFMPEG_DECODE, run, x265},
};

#[test]
fn tools_that_our_encoder_never_uses_decode_as_in_ffmpeg() {
    let shapes = "rect=1:amp=1:limit-modes=0:rd=5:early-skip=0:tu-inter-depth=4:tu-intra-depth=4";
    for (pixels, settings) in [
        (
            "yuv420p",
            &format!("{shapes}:tskip=1:crf=22:max-merge=5:hash=1")[..],
        ),
        ("yuv420p10le", &format!("{shapes}:tskip=1:crf=30:qg-size=8")),
        (
            "yuv420p",
            "weightp=1:weightb=1:scaling-list=default:tskip=1",
        ),
        (
            "yuv420p",
            "rect=1:ref=5:bframes=0:temporal-mvp=0:signhide=0:qp=40",
        ),
        (
            "yuv420p",
            "keyint=9:open-gop=1:scenecut=0:temporal-layers=1:deblock=3,-2",
        ),
        (
            "yuv420p",
            "no-deblock=1:sao=0:cbqpoffs=12:crqpoffs=12:log2-max-poc-lsb=4:crf=45",
        ),
    ] {
        let stream = x265(pixels, settings);
        let pictures = decode(&stream).unwrap_or_else(|error| panic!("{settings}: {error}"));
        assert_eq!(pictures.len(), 30, "{settings}");
        assert!(
            pictures.concat() == run(FFMPEG_DECODE, &stream),
            "{settings}"
        );
    }
}

#[test]
fn stream_that_starts_at_an_open_gop_leaves_out_its_leading_pictures() {
    let stream = x265(
        "yuv420p",
        "keyint=10:open-gop=1:scenecut=0:b-adapt=0:bframes=3:repeat-headers=1:hash=1",
    );
    let vps = stream
        .array_windows()
        .rposition(|start| *start == [0, 0, 1, 0x40]);
    let pictures = decode(&stream[vps.unwrap()..]).unwrap();
    assert!(pictures == decode(&stream).unwrap()[20..]);
}

#[test]
fn missing_features_are_named() {
    for (pixels, settings, feature) in [
        ("yuv420p", "pools=2:wpp=1:ctu=32", "coding units other than"),
        ("yuv420p", "cu-lossless=1", "lossless"),
        ("yuv444p", "crf=40", "chroma format"),
        ("yuv420p12le", "crf=40", "bit depth"),
    ] {
        let error = decode(&x265(pixels, settings)).unwrap_err();
        assert!(
            matches!(&error, Error::UnsupportedStream(text) if text.contains(feature)),
            "{error}"
        );
    }
}

#[test]
fn pictures_come_with_their_description_however_the_bytes_arrive() {
    let mut config = Config::new(34, 18);
    config.frame_rate = Ratio::new(30000, 1001);
    config.sample_aspect_ratio = Some(Ratio::new(10, 11));
    (config.color.transfer, config.color.full_range) = (16, true);
    config.color.chroma_location = Some(2);
    let stream = Encoded::new(
        &config,
        &Footage::<u8>::new(&config, Scene::Pan(1.0), 40, 1),
    )
    .bytes;
    let (mut decoder, mut pictures) = (Decoder::new(), Vec::new());
    for byte in stream {
        decoder.send(&[byte]);
        pictures.extend(std::iter::from_fn(|| decoder.receive().unwrap()));
    }
    assert!(pictures.len() >= 34, "{} before the end", pictures.len());
    decoder.finish();
    pictures.extend(std::iter::from_fn(|| decoder.receive().unwrap()));
    assert_eq!(pictures.len(), 40);
    let last = &pictures[39];
    assert_eq!(
        (last.frame_rate, last.sample_aspect_ratio, last.color),
        (
            Some(config.frame_rate),
            config.sample_aspect_ratio,
            config.color
        )
    );
    decoder.send(&[0]);
    assert_eq!(decoder.receive().unwrap_err(), Error::Finished);
}

#[test]
fn joined_streams_may_differ_in_size_and_depth() {
    let (small, large) = (Config::new(16, 16), Config::new(80, 24));
    let first = Encoded::new(&small, &Footage::<u8>::new(&small, Scene::Noise, 3, 1));
    let second = Encoded::new(&large, &Footage::<u16>::new(&large, Scene::Noise, 2, 1));
    let pictures = decode(&[first.bytes, second.bytes].concat()).unwrap();
    let sizes: Vec<_> = pictures.iter().map(Vec::len).collect();
    assert_eq!(sizes, [384, 384, 384, 5760, 5760]);
}
