//! A program that uses every public item of release e22688f. Never edit it.
//!
//! Functions are bound to pointers and fields to typed variables, so that the compiler compares
//! each signature and type with the released one.

use std::{
    fmt::{Debug, Display},
    panic::{RefUnwindSafe, UnwindSafe},
    str::FromStr,
};

use codec_core::{
    Color, Config, Cpu, Decoded, Decoder, Encoder, Error, MvScheme, Packet, Picture, PictureBuf,
    Preset, Ratio, Sample, Samples, Stereo,
};

type Fallible<T> = Result<T, Error>;

const WIDTH: u32 = 64;
const HEIGHT: u32 = 48;
const FRAMES: u32 = 12;
const PAL: Ratio = Ratio::new(25, 1);

// The traits of every type. This part only has to compile.
const _: () = {
    const fn data<T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const fn handle<T: Debug + Send + Unpin + 'static>() {}
    const fn copy<T: Copy>() {}
    const fn debug<T: Debug>() {}
    const fn default<T: Default>() {}
    const fn display<T: Display>() {}
    const fn eq<T: Eq>() {}
    const fn error<T: std::error::Error + 'static>() {}
    const fn from_str<T: FromStr<Err = Error>>() {}
    const fn partial_eq<T: PartialEq>() {}
    const fn supertraits<T: bytemuck::Pod + Default + Ord + Debug + Send + Sync + 'static>() {}

    macro_rules! have {
        ($($traits:ident: $($types:ty),+;)+) => { $($($traits::<$types>();)+)+ };
    }

    /// What code that is generic over the sample type may rely on.
    const fn generic<S: Sample>() {
        const fn shareable<T: Clone + Debug + Send + Sync + 'static>() {}
        have! {
            supertraits: S;
            shareable: Packet<S>, Picture<'static, S>, PictureBuf<S>;
            copy: Picture<'_, S>;
            handle: Encoder<S>;
        }
    }

    /// These two types can be named without a bound on their samples.
    const fn unbounded<S>() {
        debug::<Picture<'_, S>>();
        let _: Option<&PictureBuf<S>> = None;
    }

    have! {
        data: Color, Config, Cpu, Decoded, Error, MvScheme, Preset, Ratio, Samples, Stereo;
        data: Packet<u8>, Picture<'_, u8>, PictureBuf<u8>;
        data: Packet<u16>, Picture<'_, u16>, PictureBuf<u16>;
        handle: Decoder;
        copy: Color, Cpu, MvScheme, Preset, Ratio, Stereo;
        default: Color, Decoder, MvScheme, Preset;
        display: Cpu, Error, MvScheme, Preset, Ratio, Stereo;
        eq: Color, Cpu, Error, MvScheme, Preset, Ratio, Stereo;
        error: Error;
        from_str: Cpu, MvScheme, Preset, Stereo;
        partial_eq: Config;
        generic: u8, u16;
        unbounded: String;
    }
};

/// A slope that moves by one sample in each frame, as the planes Y, Cb and Cr one after the other.
fn frame<S: Sample + TryFrom<u32>>(number: u32) -> Vec<S> {
    let depth: u32 = S::BIT_DEPTH;
    let plane = |width: u32, height: u32| {
        (0..width * height).map(move |at| 20 + 2 * (at % width + number) + at / width)
    };
    let chroma = || plane(WIDTH / 2, HEIGHT / 2);
    (plane(WIDTH, HEIGHT).chain(chroma()).chain(chroma()))
        .map(|value| S::try_from(value << (depth - 8)).ok().unwrap())
        .collect()
}

fn picture<'a, S: Sample>(frame: &'a [S]) -> Picture<'a, S> {
    type New<'a, S> = fn(u32, u32, [&'a [S]; 3], [usize; 3]) -> Fallible<Picture<'a, S>>;
    let new: New<'a, S> = Picture::<'a, S>::new;
    let (width, area) = (WIDTH as usize, (WIDTH * HEIGHT) as usize);
    let planes = [&frame[..area], &frame[area..], &frame[area * 5 / 4..]];
    new(WIDTH, HEIGHT, planes, [width, width / 2, width / 2]).unwrap()
}

/// The rows outlive the `Picture` that they came from, and can go to another thread.
fn rows<'a, S: Sample>(picture: Picture<'a, S>) -> impl Iterator<Item = &'a [S]> + Send + Sync {
    Picture::rows(&picture)
}

fn shorten<'short, 'long: 'short, S>(picture: Picture<'long, S>) -> Picture<'short, S> {
    picture
}

/// The stream, and its packets in display order.
fn encode<S: Sample + TryFrom<u32>>(config: &Config) -> (Vec<u8>, Vec<Packet<S>>) {
    let new: fn(&Config) -> Fallible<Encoder<S>> = Encoder::<S>::new;
    let parameter_sets: fn(&Encoder<S>) -> &[u8] = Encoder::parameter_sets;
    let reorder_delay: fn(&Encoder<S>) -> u32 = Encoder::reorder_delay;
    let send: fn(&mut Encoder<S>, &Picture<'_, S>) -> Fallible<()> = Encoder::send;
    let finish: fn(&mut Encoder<S>) = Encoder::finish;
    let receive: fn(&mut Encoder<S>) -> Option<Packet<S>> = Encoder::receive;

    let (mut encoder, mut packets) = (new(config).unwrap(), Vec::new());
    let mut stream = parameter_sets(&encoder).to_vec();
    for number in 0..FRAMES {
        send(&mut encoder, &picture(&frame(number))).unwrap();
        packets.extend(std::iter::from_fn(|| receive(&mut encoder)));
    }
    finish(&mut encoder);
    packets.extend(std::iter::from_fn(|| receive(&mut encoder)));
    let late = send(&mut encoder, &picture(&frame(0)));
    assert_eq!(late, Err(Error::Finished));

    for (place, packet) in (0..).zip(&packets) {
        let (data, index): (&Vec<u8>, u64) = (&packet.data, packet.index);
        assert!(index + u64::from(reorder_delay(&encoder)) >= place);
        stream.extend(data);
    }
    packets.sort_by_key(|packet| packet.index);
    assert!((packets.iter().map(|packet| packet.index)).eq(0..FRAMES.into()));
    (stream, packets)
}

fn decode(mut decoder: Decoder, stream: &[u8]) -> Fallible<Vec<Decoded>> {
    let send: fn(&mut Decoder, &[u8]) = Decoder::send;
    let finish: fn(&mut Decoder) = Decoder::finish;
    let receive: fn(&mut Decoder) -> Fallible<Option<Decoded>> = Decoder::receive;

    for piece in stream.chunks(100) {
        send(&mut decoder, piece);
    }
    finish(&mut decoder);
    std::iter::from_fn(|| receive(&mut decoder).transpose()).collect()
}

/// The bit depth and the samples. The match has no wildcard, as the release allowed.
fn unpack(samples: Samples) -> (u32, Vec<u32>) {
    fn widen<S: Sample + Into<u32>>(owned: PictureBuf<S>) -> (u32, Vec<u32>) {
        let samples = rows(owned.as_picture()).flatten();
        (S::BIT_DEPTH, samples.map(|&sample| sample.into()).collect())
    }
    match samples {
        Samples::Eight(owned) => widen::<u8>(owned),
        Samples::Ten(owned) => widen::<u16>(owned),
    }
}

fn round_trip<S: Sample + TryFrom<u32> + Into<u32>>(
    depth: u32,
    wrap: fn(PictureBuf<S>) -> Samples,
) {
    let as_picture: fn(&PictureBuf<S>) -> Picture<'_, S> = PictureBuf::as_picture;
    let hash_of: fn(&Samples) -> u64 = Samples::hash;
    let new_decoder: fn() -> Decoder = Decoder::new;

    let mut color = Color::default();
    (color.primaries, color.transfer, color.matrix) = (9_u8, 16_u8, 9_u8);
    (color.full_range, color.chroma_location) = (true, Some(2_u8));
    let mut config = Config::new(WIDTH, HEIGHT);
    config.frame_rate = PAL;
    config.preset = Preset::Fast;
    config.crf = 18.0;
    config.merge_level = 2;
    config.prefilter = false;
    config.loss_resilient = true;
    config.keyframe_interval = 8;
    config.sample_aspect_ratio = Some(Ratio { num: 4, den: 3 });
    config.color = color;
    config.picture_hash = true;
    config.keep_reconstruction = true;
    config.threads = 2;
    config.cpu = Cpu::Scalar;

    let (stream, packets) = encode::<S>(&config);
    assert!(stream.starts_with(&[0, 0, 0, 1]));
    assert!(stream.len() < frame::<S>(0).len(), "{}", stream.len());
    let keyframes: Vec<bool> = packets.iter().map(|packet| packet.keyframe).collect();
    assert!(keyframes[0] && !keyframes[1]);
    assert!(keyframes.windows(8).all(|run| run.contains(&true)));

    let pictures = decode(new_decoder(), &stream).unwrap();
    assert_eq!(pictures.len(), packets.len());
    for (number, (decoded, packet)) in (0..).zip(pictures.into_iter().zip(packets)) {
        // Fields are moved out, which a `Drop` on either type would forbid.
        let (samples, second_view): (Samples, Option<Samples>) =
            (decoded.samples, decoded.second_view);
        let (hash, reconstruction): (u64, Option<PictureBuf<S>>) =
            (packet.hash, packet.reconstruction);
        let reconstruction = reconstruction.unwrap();
        assert!(second_view.is_none() && packet.second_hash.is_none());
        assert_eq!(hash_of(&samples), hash);
        assert_eq!(as_picture(&reconstruction).hash(), hash);
        let display: (Option<Ratio>, Option<Ratio>, Color) = (
            decoded.frame_rate,
            decoded.sample_aspect_ratio,
            decoded.color,
        );
        assert_eq!(display, (Some(PAL), Some(Ratio::new(4, 3)), color));

        let (output, source) = (unpack(samples), frame::<S>(number));
        assert_eq!(output, unpack(wrap(reconstruction)));
        assert_eq!((output.0, output.1.len()), (depth, source.len()));
        let pairs = output.1.iter().zip(&source);
        let error: u32 = pairs.map(|(&to, &from)| to.abs_diff(from.into())).sum();
        assert!(error >> (depth - 8) < 2 * source.len() as u32, "{error}");
    }

    (config.threads, config.cpu) = (1, Cpu::detect());
    assert_eq!(encode::<S>(&config).0, stream);
}

#[test]
fn encodes_and_decodes_at_both_depths() {
    round_trip::<u8>(8, Samples::Eight);
    round_trip::<u16>(10, Samples::Ten);
}

#[test]
fn encodes_and_decodes_two_views() {
    let view_size: fn(Stereo, u32, u32) -> Fallible<(u32, u32)> = Stereo::view_size;
    let coded_size: fn(&Config) -> Fallible<(u32, u32)> = Config::view_size;
    let base_view_only: fn(Decoder) -> Decoder = Decoder::base_view_only;

    for (layout, size) in [
        (Stereo::SideBySide, (32, 48)),
        (Stereo::TopBottom, (64, 24)),
    ] {
        let mut config = Config::new(WIDTH, HEIGHT);
        (config.stereo, config.keep_reconstruction) = (Some(layout), true);
        assert_eq!(view_size(layout, WIDTH, HEIGHT), Ok(size));
        assert_eq!(coded_size(&config), Ok(size));
        assert!(view_size(layout, 66, 50).is_err());

        let (stream, packets) = encode::<u8>(&config);
        let both = decode(Decoder::default(), &stream).unwrap();
        let base = decode(base_view_only(Decoder::new()), &stream).unwrap();
        assert_eq!([both.len(), base.len()], [packets.len(); 2]);
        for ((packet, both), base) in packets.into_iter().zip(both).zip(base) {
            let (hash, second): (Option<u64>, Option<PictureBuf<u8>>) =
                (packet.second_hash, packet.second_reconstruction);
            let second = second.unwrap();
            let second = second.as_picture();
            assert_eq!((second.width(), second.height()), size);
            assert_eq!(hash, Some(second.hash()));
            assert_eq!(hash, both.second_view.map(|view| view.hash()));
            assert_ne!(hash, Some(packet.hash));
            assert_eq!([both.samples.hash(), base.samples.hash()], [packet.hash; 2]);
            assert!(base.second_view.is_none());
        }
    }
}

#[test]
fn encodes_and_decodes_every_motion_scheme() {
    let is_standard: fn(&MvScheme) -> bool = MvScheme::is_standard;
    let check_views: fn(&MvScheme, bool) -> Fallible<()> = MvScheme::check_views;

    assert_eq!("hevc".parse(), Ok(MvScheme::default()));
    for (name, one_view, two_views) in [
        ("hevc", true, true),
        ("ctb-temporal:cell=32", true, false),
        ("split-list", true, false),
        ("median", true, false),
        ("resilient:pruning=replace", true, false),
        ("inter-view", false, true),
    ] {
        let scheme: MvScheme = name.parse().unwrap();
        assert_eq!(scheme.to_string().parse(), Ok(scheme));
        assert_eq!(is_standard(&scheme), name == "hevc");
        assert_eq!(check_views(&scheme, false).is_ok(), one_view);
        assert_eq!(check_views(&scheme, true).is_ok(), two_views);

        let mut config = Config::new(WIDTH, HEIGHT);
        config.research = Some(scheme);
        config.stereo = (!one_view).then_some(Stereo::SideBySide);
        let (stream, packets) = encode::<u8>(&config);
        let pictures = decode(Decoder::new(), &stream).unwrap();
        let hashes = pictures.iter().map(|decoded| decoded.samples.hash());
        assert!(
            hashes.eq(packets.iter().map(|packet| packet.hash)),
            "{name}"
        );
    }
}

#[test]
fn settings_keep_their_types_and_defaults() {
    let new: fn(u32, u32) -> Config = Config::new;
    let validate: fn(&Config) -> Fallible<()> = Config::validate;
    let new_ratio: fn(u32, u32) -> Ratio = Ratio::new;
    let detect: fn() -> Cpu = Cpu::detect;

    let config = new(640, 360);
    assert_eq!(validate(&config), Ok(()));
    assert_eq!((config.width, config.height), (640_u32, 360_u32));
    assert_eq!(config.stereo, None::<Stereo>);
    assert_eq!(config.frame_rate, new_ratio(30, 1));
    assert_eq!([config.preset, Preset::default()], [Preset::Medium; 2]);
    assert_eq!((config.crf, config.merge_level), (28_f32, 4_u8));
    assert_eq!((config.prefilter, config.loss_resilient), (true, false));
    assert_eq!(config.research, None::<MvScheme>);
    assert_eq!(config.keyframe_interval, 250_u32);
    assert_eq!(config.sample_aspect_ratio, None::<Ratio>);
    assert_eq!(config.color, Color::default());
    assert_eq!(
        [config.picture_hash, config.keep_reconstruction],
        [false; 2]
    );
    assert_eq!((config.threads, config.cpu), (1_usize, detect()));

    let color: Color = config.color;
    assert_eq!([color.primaries, color.transfer, color.matrix], [2_u8; 3]);
    assert_eq!((color.full_range, color.chroma_location), (false, None));

    // No `..`, as the release allowed. A constant can be a pattern, too.
    let Ratio { num, den } = PAL;
    assert_eq!((num, den), (25_u32, 1_u32));
    assert!(matches!(Ratio { num, den }, PAL));
    assert_eq!(PAL.to_string(), "25/1");
}

#[test]
fn variants_keep_their_names_and_numbers() {
    fn named<T: Copy + Debug + Display + FromStr<Err = Error> + Eq>(variants: &[(T, &str)]) {
        for &(variant, name) in variants {
            assert_eq!(variant.to_string(), name);
            assert_eq!(name.parse(), Ok(variant));
        }
        let refusal = "no such name".parse::<T>();
        assert!(matches!(refusal, Err(Error::InvalidSetting { .. })));
    }
    let presets = [
        (Preset::Fastest, "fastest"),
        (Preset::Fast, "fast"),
        (Preset::Medium, "medium"),
        (Preset::Slow, "slow"),
    ];
    let cpus = [(Cpu::Scalar, "scalar"), (Cpu::Avx2, "avx2")];
    let layouts = [
        (Stereo::SideBySide, "side-by-side"),
        (Stereo::TopBottom, "top-bottom"),
    ];
    named(&presets);
    named(&cpus);
    named(&layouts);
    assert_eq!(presets.map(|(preset, _)| preset as u8), [0, 1, 2, 3]);
    assert_eq!(cpus.map(|(cpu, _)| cpu as u8), [0, 1]);
    assert_eq!(layouts.map(|(layout, _)| layout as u8), [0, 1]);
}

#[test]
fn picture_gives_its_size_rows_and_hash() {
    let width: fn(&Picture<'static, u8>) -> u32 = Picture::width;
    let height: fn(&Picture<'static, u8>) -> u32 = Picture::height;
    let hash: fn(&Picture<'static, u8>) -> u64 = Picture::hash;

    let planes: [&[u8]; 3] = [&[1, 2, 3, 4, 99, 5, 6, 7, 8], &[9, 10], &[11, 12]];
    let padded = Picture::new(4, 2, planes, [5, 2, 2]).unwrap();
    assert_eq!((width(&padded), height(&padded)), (4, 2));
    let rows: Vec<&[u8]> = rows(shorten(padded)).collect();
    assert_eq!(
        rows,
        [&[1, 2, 3, 4][..], &[5, 6, 7, 8], &[9, 10], &[11, 12]]
    );
    assert_eq!(hash(&padded), xxhash_rust::xxh3::xxh3_64(&rows.concat()));

    let wide = Picture::<u16>::new(2, 2, [&[1, 2, 3, 0x104], &[5], &[0x306]], [2, 1, 1]);
    let little_endian = [1, 0, 2, 0, 3, 0, 4, 1, 5, 0, 6, 3];
    assert_eq!(
        wide.unwrap().hash(),
        xxhash_rust::xxh3::xxh3_64(&little_endian)
    );
}

#[test]
fn refusals_keep_their_variants() {
    let with_max_area: fn(u32) -> Decoder = Decoder::with_max_area;

    let mut config = Config::new(WIDTH, HEIGHT);
    let (stream, _) = encode::<u8>(&config);
    let oversized = decode(with_max_area(WIDTH * HEIGHT / 4), &stream);
    assert!(matches!(oversized, Err(Error::OversizedStream(_))));
    let malformed = decode(Decoder::new(), b"This is not a video stream.");
    assert!(matches!(malformed, Err(Error::MalformedStream(_))));
    let unsupported = decode(Decoder::new(), b"\0\0\0\x02\x89RMX\xffhevc\n");
    assert!(matches!(unsupported, Err(Error::UnsupportedStream(_))));
    let too_small = Picture::<u8>::new(2, 2, [&[0], &[0], &[0]], [2, 1, 1]);
    assert!(matches!(too_small, Err(Error::InvalidPicture(_))));

    config.merge_level = 200;
    let refusal = Encoder::<u8>::new(&config).unwrap_err();
    let Error::InvalidSetting { setting, reason } = refusal.clone() else {
        panic!("{refusal}");
    };
    let (setting, reason): (&'static str, String) = (setting, reason);
    assert_eq!(setting, "merge level");
    assert!(reason.contains("200") && refusal.to_string().contains(&reason));
    assert_eq!(refusal, Error::InvalidSetting { setting, reason });

    let with_text: [fn(String) -> Error; 4] = [
        Error::InvalidPicture,
        Error::MalformedStream,
        Error::UnsupportedStream,
        Error::OversizedStream,
    ];
    for variant in with_text {
        let boxed: Box<dyn std::error::Error + Send + Sync> = variant("the cause".into()).into();
        assert!(boxed.to_string().contains("the cause"));
    }
}
