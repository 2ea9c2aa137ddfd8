//! Damaged and oversized streams get an error, and never a panic or a wrong picture that was hashed.

use codec_core::{Config, Decoder, Error};
use fastrand::Rng;

use crate::{
    Encoded, decode, decode_with,
    footage::{Footage, Scene},
    outside::x265,
    stereo,
};

fn encoded(picture_hash: bool, scheme: Option<&str>) -> Encoded<u8> {
    let mut config = Config::new(88, 72);
    config.picture_hash = picture_hash;
    config.research = scheme.map(|scheme| scheme.parse().unwrap());
    Encoded::new(&config, &Footage::new(&config, Scene::Moving(2.3), 9, 4))
}

fn mutated(stream: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut stream = stream.to_vec();
    // Half of the damage goes to the headers, which are few of the bytes.
    let reach = if rng.bool() { 200 } else { stream.len() };
    let (at, length) = (rng.usize(..reach), rng.usize(1..40));
    let run = at..stream.len().min(at + length);
    match rng.u8(..8) {
        0 => drop(stream.drain(run)),
        1 => rng.fill(&mut stream[run]),
        2 => stream[run].fill([0, 255][rng.usize(..2)]),
        3 => stream.extend_from_within(at..),
        _ => stream[at] ^= 1 << rng.u8(..8),
    }
    stream
}

/// `MUTATIONS` lengthens the test.
#[test]
fn mutated_streams_never_panic() {
    let rounds = std::env::var("MUTATIONS").map_or(400, |rounds| rounds.parse().unwrap());
    let schemes = [
        "ctb-temporal:storage=median",
        "split-list:figure=8+9",
        "median",
        "resilient",
    ];
    let ours = schemes
        .map(Some)
        .into_iter()
        .chain([None])
        .map(|scheme| encoded(false, scheme).bytes);
    let theirs = x265(
        "yuv420p10le",
        "rect=1:amp=1:tskip=1:tu-inter-depth=3:keyint=12:crf=36",
    );
    let pairs = [None, Some("inter-view")].map(|scheme| stereo::moving(scheme, |_| ()).bytes);
    for (seed, stream) in (0..).zip(ours.chain([theirs]).chain(pairs)) {
        let mut rng = Rng::with_seed(seed);
        let is_refused = |_: &usize| {
            decode_with(Decoder::with_max_area(1 << 20), &mutated(&stream, &mut rng)).is_err()
        };
        let refused = (0..rounds).filter(is_refused).count();
        assert!(
            refused > rounds / 2,
            "stream {seed}: only {refused} were refused"
        );
    }
}

#[test]
fn flipped_bit_in_a_hashed_picture_never_changes_it_unnoticed() {
    let Encoded { bytes, packets, .. } = encoded(true, None);
    let (intact, mut rng) = (decode(&bytes).unwrap(), Rng::with_seed(1));
    let mut end = bytes.len();
    for packet in packets.iter().rev() {
        // From after the slice's NAL header to before the hash's start code.
        let slice = end - packet.data.len() + 6..end - 60;
        for _ in 0..40 {
            let mut damaged = bytes.clone();
            damaged[rng.usize(slice.clone())] ^= 1 << rng.u8(..8);
            let pictures = decode(&damaged).unwrap_or_default();
            assert!(pictures.iter().all(|picture| intact.contains(picture)));
        }
        end -= packet.data.len();
    }
}

#[test]
fn stream_cut_within_a_picture_is_refused() {
    let Encoded { bytes, packets, .. } = encoded(false, None);
    let mut end = bytes.len();
    for packet in packets.iter().rev() {
        for kept in [5, 7, packet.data.len() - 1] {
            let outcome = decode(&bytes[..end - packet.data.len() + kept]);
            assert!(
                matches!(outcome, Err(Error::MalformedStream(_))),
                "picture {}, {kept} bytes",
                packet.index
            );
        }
        end -= packet.data.len();
    }
}

#[test]
fn errors_name_what_is_wrong() {
    let Encoded { bytes, packets, .. } = encoded(true, None);
    let headers = &bytes[..bytes.len() - packets.iter().map(|p| p.data.len()).sum::<usize>()];
    let with = |indices: &[usize]| {
        let chosen = indices.iter().map(|&index| &packets[index].data[..]);
        [headers]
            .into_iter()
            .chain(chosen)
            .collect::<Vec<_>>()
            .concat()
    };
    let mut wrong_hash = with(&[0]);
    *wrong_hash.iter_mut().nth_back(3).unwrap() ^= 0x10;
    for (stream, cause) in [
        (b"\0\0\0\x20ftypisom".to_vec(), "neither raw H.265"),
        (packets[0].data.clone(), "before its parameter sets"),
        (with(&[1]), "does not start with a keyframe"),
        (with(&[0, 2]), "picture 2, a reference picture is missing"),
        (wrong_hash, "picture 1, the samples do not have the MD5"),
        (
            b"\0\0\x02\x89RMX\x09hevc\n".to_vec(),
            "unsupported stream: it uses version 9",
        ),
        (
            b"\0\0\x02\x89RMX\x01mean\n".to_vec(),
            "unsupported stream: it uses the motion scheme \"mean\"",
        ),
    ] {
        let message = decode(&stream).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn oversized_pictures_and_endless_units_are_refused() {
    let stream = encoded(false, None).bytes;
    assert!(decode_with(Decoder::with_max_area(88 * 72), &stream).is_ok());
    let error = decode_with(Decoder::with_max_area(88 * 72 - 1), &stream).unwrap_err();
    assert_eq!(
        error,
        Error::OversizedStream("its pictures are 88x72".into())
    );

    let (mut decoder, megabyte) = (Decoder::new(), vec![7; 1 << 20]);
    decoder.send(&[0, 0, 1]);
    let accepted = (0..1000).take_while(|_| {
        decoder.send(&megabyte);
        decoder.receive().is_ok()
    });
    assert_eq!(accepted.count(), 192);
}
