//! Research streams, and what survives the loss of a picture.

use codec_core::{Config, Cpu, Sample, lab::Study};

use crate::{
    Encoded, decode,
    exactness::case,
    footage::{Footage, Scene},
    outside::ffmpeg_shows_pictures,
};

/// Between them, these have every value of every option.
const SCHEMES: [&str; 21] = [
    "hevc",
    "ctb-temporal",
    "ctb-temporal:test=row,cell=4",
    "ctb-temporal:cell=8,storage=first-inter",
    "ctb-temporal:cell=32,storage=first-inter",
    "ctb-temporal:test=row,cell=64,storage=median",
    "split-list",
    "split-list:figure=7,offset=2",
    "split-list:figure=8,generators=mirrored+split",
    "split-list:figure=9,offset=4",
    "split-list:figure=8+9,generators=zero+offset,offset=8",
    "median",
    "median:skip=merge",
    "median:others=keep",
    "median:inherited=zero",
    "median:skip=merge,others=keep,inherited=zero",
    "resilient",
    "resilient:pruning=replace",
    "resilient:pruning=replace-by-clean",
    "resilient:pruning=spatial",
    "resilient:pruning=full",
];

fn moving(scheme: Option<&str>, change: impl FnOnce(&mut Config)) -> Encoded<u8> {
    let mut config = Config::new(200, 136);
    config.crf = 24.0;
    config.research = scheme.map(|scheme| scheme.parse().unwrap());
    change(&mut config);
    Encoded::new(&config, &Footage::new(&config, Scene::Moving(1.3), 25, 7))
}

fn study(scheme: Option<&str>, loss_resilient: bool) -> Study {
    Study::new(&moving(scheme, |config| config.loss_resilient = loss_resilient).bytes).unwrap()
}

#[test]
fn every_scheme_decodes_to_the_reconstruction() {
    fn check<S: Sample + TryFrom<u32>>(scheme: &str, number: usize) {
        let (mut config, footage) = case::<S>(number);
        config.research = Some(scheme.parse().unwrap());
        Encoded::new(&config, &footage).assert_decodes(&format!("case {number}, {config:?}"));
    }
    for (index, scheme) in SCHEMES.into_iter().enumerate() {
        check::<u8>(scheme, 14 * index + 3);
        check::<u16>(scheme, 3 * index + 20);
    }
}

#[test]
fn each_option_changes_the_pictures_bytes_and_neither_threads_nor_cpu_do() {
    let pictures = |scheme, change: fn(&mut Config)| -> Vec<u8> {
        let encoded = moving(Some(scheme), change);
        encoded.assert_decodes(scheme);
        encoded
            .packets
            .into_iter()
            .flat_map(|packet| packet.data)
            .collect()
    };
    let streams = SCHEMES.map(|scheme| pictures(scheme, |_| ()));
    for (index, scheme) in SCHEMES.into_iter().enumerate() {
        assert!(
            !streams[..index].contains(&streams[index]),
            "{scheme} repeats another"
        );
        if !scheme.contains(':') {
            let other = pictures(scheme, |config| {
                (config.threads, config.cpu) = (3, Cpu::Scalar)
            });
            assert!(other == streams[index], "{scheme}");
        }
    }
}

#[test]
fn research_stream_names_its_scheme_and_is_no_hevc_to_ffmpeg() {
    assert!(ffmpeg_shows_pictures("in.rmx", &moving(None, |_| ()).bytes));
    for (scheme, text) in [("hevc", "hevc"), ("resilient", "resilient:pruning=exempt")] {
        let stream = moving(Some(scheme), |_| ()).bytes;
        assert!(stream.starts_with(&[b"\0\0\0\x02\x89RMX\x01", text.as_bytes(), b"\n"].concat()));
        assert!(!ffmpeg_shows_pictures("in.rmx", &stream));
        assert!(!ffmpeg_shows_pictures("in.hevc", &stream));
    }
}

/// The file is nine pictures in each of [`SCHEMES`], with their MD5s. Never write it again.
#[test]
fn streams_of_format_version_1_still_decode() {
    let pictures = decode(include_bytes!("version-1.rmx")).unwrap();
    assert_eq!(pictures.len(), 21 * 9);
}

#[test]
fn loss_resilient_references_keep_their_motion_when_the_collocated_field_is_scrambled() {
    let [others, references] = study(None, true).scramble_collocated(1);
    assert!(
        references.right.is_all() && references.right.whole > 2000,
        "{references:?}"
    );
    assert!(
        others.parsed.is_all() && !others.right.is_all(),
        "{others:?}"
    );

    let [_, references] = study(None, false).scramble_collocated(1);
    assert!(references.right.ratio() < 0.9, "{references:?}");
}

#[test]
fn pictures_after_a_lost_one_parse_unless_pruning_looks_at_tainted_motion() {
    let parses = |scheme| {
        study(Some(scheme), false)
            .lose_each_reference()
            .parsed
            .is_all()
    };
    for scheme in [
        "resilient",
        "resilient:pruning=replace",
        "resilient:pruning=replace-by-clean",
        "hevc",
    ] {
        assert!(parses(scheme), "{scheme}");
    }
    for scheme in ["resilient:pruning=spatial", "resilient:pruning=full"] {
        assert!(!parses(scheme), "{scheme}");
    }
}
