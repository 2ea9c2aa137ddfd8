//! The promises of the public interface.

use codec_core::{Config, Encoder, Error, Picture, Preset, Ratio};

use crate::{
    Encoded,
    footage::{Footage, Scene},
};

#[test]
fn bad_settings_are_named() {
    let refusal = |change: fn(&mut Config)| {
        let mut config = Config::new(64, 64);
        change(&mut config);
        Encoder::<u8>::new(&config).unwrap_err().to_string()
    };
    assert_eq!(
        refusal(|c| c.width = 65),
        "invalid picture size 65x64: both sides must be even"
    );
    assert_eq!(
        refusal(|c| c.height = 14),
        "invalid picture size 64x14: each side must be from 16 to 8192"
    );
    assert_eq!(
        refusal(|c| (c.width, c.height) = (8192, 4322)),
        "invalid picture size 8192x4322: the area must not exceed 8192x4320"
    );
    assert_eq!(
        refusal(|c| c.crf = f32::NAN),
        "invalid crf NaN: it must be from 0 to 51"
    );
    assert_eq!(
        refusal(|c| c.merge_level = 7),
        "invalid merge level 7: it must be from 2 to 6"
    );
    assert_eq!(
        refusal(|c| c.threads = 0),
        "invalid threads 0: it must be from 1 to 256"
    );
    assert_eq!(
        refusal(|c| c.frame_rate = Ratio::new(30, 0)),
        "invalid frame rate 30/0: both terms must be above 0"
    );
    assert_eq!(Config::new(8192, 4320).validate(), Ok(()));
}

#[test]
fn presets_are_read_as_they_are_written() {
    for name in ["fastest", "fast", "medium", "slow", "slower"] {
        assert_eq!(name.parse::<Preset>().unwrap().to_string(), name);
    }
    assert!("ultrafast".parse::<Preset>().is_err());
}

#[test]
fn refused_pictures_leave_the_stream_unchanged() {
    let (good, high) = (vec![512_u16; 32 * 32], vec![1024_u16; 32 * 32]);
    let picture = |side, cr| Picture::new(side, side, [&good, &good, cr], [32, 16, 16]);
    let mut encoder = Encoder::new(&Config::new(32, 32)).unwrap();
    assert!(
        picture(32, &good[..255])
            .unwrap_err()
            .to_string()
            .contains("the Cr plane")
    );
    assert!(
        encoder
            .send(&picture(16, &good).unwrap())
            .unwrap_err()
            .to_string()
            .contains("16x16")
    );
    assert!(
        encoder
            .send(&picture(32, &high).unwrap())
            .unwrap_err()
            .to_string()
            .contains("above 1023")
    );
    encoder.send(&picture(32, &good).unwrap()).unwrap();
    encoder.finish();
    assert_eq!(
        encoder.send(&picture(32, &good).unwrap()),
        Err(Error::Finished)
    );
    let packets: Vec<_> = std::iter::from_fn(|| encoder.receive())
        .map(|packet| (packet.index, packet.keyframe))
        .collect();
    assert_eq!(packets, [(0, true)]);
}

#[test]
fn stream_without_pictures_has_no_packets() {
    let mut encoder = Encoder::<u8>::new(&Config::new(32, 32)).unwrap();
    encoder.finish();
    assert!(encoder.receive().is_none());
}

#[test]
fn packet_hash_is_that_of_its_picture_and_no_other() {
    let config = Config::new(70, 50);
    let packets = Encoded::new(
        &config,
        &Footage::<u16>::new(&config, Scene::Moving(2.0), 5, 1),
    )
    .packets;
    for packet in &packets {
        let hash = packet.reconstruction.as_ref().unwrap().as_picture().hash();
        let matching: Vec<_> = packets
            .iter()
            .filter(|other| other.hash == hash)
            .map(|other| other.index)
            .collect();
        assert_eq!(matching, [packet.index]);
    }
}

#[test]
fn packets_are_the_same_if_collected_late_and_threads_stop_on_drop() {
    let mut config = Config::new(64, 64);
    config.threads = 3;
    let footage = Footage::<u8>::new(&config, Scene::Moving(1.0), 70, 1);
    let mut encoder = Encoder::new(&config).unwrap();
    footage
        .pictures()
        .for_each(|picture| encoder.send(&picture).unwrap());
    encoder.finish();
    for expected in &Encoded::new(&config, &footage).packets[..40] {
        assert_eq!(encoder.receive().unwrap().data, expected.data);
    }
    drop(encoder);
}
