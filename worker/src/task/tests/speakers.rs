//! Encoded audio has a standard layout, with each sound on its speaker and none lost.

use std::path::Path;

use protocol::{Audio, Container};

use super::{rig::*, rig_audio::STILL};

/// How long each channel of [`in_turn`] sounds, in samples.
const TURN: usize = 4800;

/// Input options for channels that hum one after the other, low enough for an LFE channel.
fn in_turn(channels: usize, layout: &str) -> String {
    let hum = |turn| format!("0.5*sin(400*t)*eq(floor(n/{TURN})\\,{turn})");
    let all: Vec<_> = (0..channels).map(hum).collect();
    let seconds = (channels * TURN) as f64 / 48_000.0;
    format!(
        "-f lavfi -i aevalsrc={}:c={layout}:s=48000:d={seconds}",
        all.join("|")
    )
}

/// The samples of an audio track, with its channels interleaved.
fn samples(path: &Path, track: usize) -> Vec<f32> {
    let bytes = decoded(path, &format!("-map 0:a:{track} -f f32le"));
    let (samples, _) = bytes.as_chunks();
    samples.iter().copied().map(f32::from_le_bytes).collect()
}

/// The track's layout, and then for each of the `turns` the numbers of the channels that sound.
fn heard(path: &Path, track: usize, turns: usize) -> String {
    let stream = &streams(path, "a")[track];
    if stream["codec_name"] == "aac" {
        assert_eq!(stream["extradata_size"], 5, "a PCE: {stream}");
    }
    let channels = stream["channels"].as_u64().unwrap() as usize;
    let samples = samples(path, track);
    let sounding = |turn: usize| -> String {
        let middle = &samples[(turn * TURN + TURN / 2) * channels..][..TURN / 6 * channels];
        let is_loud = |&channel: &usize| {
            let mut own = middle.iter().skip(channel).step_by(channels);
            own.any(|sample| sample.abs() > 0.15)
        };
        let loud = (0..channels).filter(is_loud);
        loud.map(|channel| channel.to_string()).collect()
    };
    let turns: Vec<_> = (0..turns).map(sounding).collect();
    format!(
        "{}: {}",
        stream["channel_layout"].as_str().unwrap(),
        turns.join(" ")
    )
}

#[test]
fn each_sound_plays_on_its_own_speaker_of_the_nearest_standard_layout() {
    let cases = [
        ("2.1", 3, "5.1: 0 1 3", "5.1: 0 1 3"),
        ("quad", 4, "5.0: 0 1 3 4", "quad: 0 1 2 3"),
        ("4.0", 4, "4.0: 0 1 2 3", "6.1: 0 1 2 4"),
        ("4.1", 5, "5.1: 0 1 2 3 45", "6.1: 0 1 2 3 4"),
        ("5.0(side)", 5, "5.0: 0 1 2 3 4", "5.0: 0 1 2 3 4"),
        ("5.1(side)", 6, "5.1: 0 1 2 3 4 5", "5.1: 0 1 2 3 4 5"),
        ("hexagonal", 6, "7.1: 0 1 2 6 7 45", "6.1: 0 1 2 5 6 4"),
        ("6.1", 7, "7.1: 0 1 2 3 45 6 7", "6.1: 0 1 2 3 4 5 6"),
        (
            "7.1(wide)",
            8,
            "5.1: 0 1 2 3 4 5 0 1",
            "5.1: 0 1 2 3 4 5 0 1",
        ),
    ];
    let mut rig = Rig::new(Container::Mp4);
    let inputs = cases.map(|(layout, channels, ..)| in_turn(channels, layout));
    let maps: Vec<_> = (0..=cases.len())
        .map(|input| format!("-map {input}"))
        .collect();
    let options = format!("{STILL} {} {} -c:a flac", inputs.join(" "), maps.join(" "));
    let source = rig.make("layouts.mkv", &options);
    for audio in [Audio::Aac, Audio::Opus] {
        rig.settings.audio = audio;
        let output = rig.transcode(&source);
        for (track, (layout, channels, aac, opus)) in cases.into_iter().enumerate() {
            let wanted = if audio == Audio::Aac { aac } else { opus };
            assert_eq!(heard(&output.path, track, channels), wanted, "{layout}");
        }
        let [merged] = &output.warnings[..] else {
            panic!("{:?}", output.warnings)
        };
        assert!(merged.message.starts_with("stream 9 has up to 8 channels"));
    }
}

#[test]
fn channels_without_named_speakers_are_all_heard() {
    let rig = Rig::new(Container::Mp4);
    // Matroska stores no layout for PCM.
    let inputs = [in_turn(3, "3.0"), in_turn(10, "0x3ff")].join(" ");
    let options = format!("{STILL} {inputs} -map 0 -map 1 -map 2 -c:a pcm_s16le");
    let output = rig.transcode(&rig.make("unnamed.mkv", &options));
    assert_eq!(heard(&output.path, 0, 3), "3.0: 0 1 2");
    assert_eq!(heard(&output.path, 1, 10), "7.1: 0 1 2 2 4 5 6 7 0 1");
}

#[test]
fn aac_with_a_custom_layout_is_copied_only_into_a_file_and_only_by_default() {
    let mut rig = Rig::new(Container::Mp4);
    let source = rig.make(
        "quad.mp4",
        &format!("{STILL} {} -c:a aac", in_turn(4, "quad")),
    );
    assert!(samples(&rig.transcode(&source).path, 0) == samples(&source, 0));
    rig.settings.audio = Audio::Aac;
    assert_eq!(heard(&rig.transcode(&source).path, 0, 4), "5.0: 0 1 3 4");

    let rig = Rig::new(Container::Hls);
    let (tracks, warnings) = rig.packaged_audio(&source);
    assert_eq!(heard(&tracks[0], 0, 4), "5.0: 0 1 3 4");
    assert!(
        warnings[0].message.contains("browsers refuse"),
        "{warnings:?}"
    );
}

#[test]
fn fallback_keeps_each_sound_on_its_side_and_its_level_and_never_clips() {
    let rig = Rig::new(Container::Hls);
    let loud = "-f lavfi -i aevalsrc=0.9*sin(400*t):c=5.1:s=48000:d=0.6";
    let options = format!(
        "{STILL} {} {loud} -map 0 -map 1 -map 2 -c:a ac3",
        in_turn(6, "5.1")
    );
    let (tracks, _) = rig.packaged_audio(&rig.make("surround.mkv", &options));
    assert_eq!(heard(&tracks[2], 0, 6), "stereo: 0 1 01 01 0 1");
    let peak = |samples: &[f32]| samples.iter().fold(0.0, |peak, one| one.abs().max(peak));
    let (left_alone, all_at_once) = (samples(&tracks[2], 0), samples(&tracks[3], 0));
    assert!((peak(&left_alone[TURN / 2..TURN]) - 0.5).abs() < 0.03);
    assert!(
        (0.8..1.0).contains(&peak(&all_at_once)),
        "{}",
        peak(&all_at_once)
    );
}
