//! A package always has stereo AAC, and each of its audio tracks plays from its start to its end.

use std::{fs, path::Path};

use protocol::{Audio, Container};

use super::{
    rig::*,
    rig_audio::{PACKAGED_VIDEO, STILL},
};

/// Input options for three seconds of pictures.
const VIDEO: &str = "-f lavfi -i testsrc2=s=32x32:r=5:d=3";

fn describe(track: &Path) -> String {
    let stream = &streams(track, "a")[0];
    let fields = ["codec_name", "channels", "sample_rate"].map(|name| stream[name].to_string());
    fields.join(" ").replace('"', "")
}

/// The checksum of each packet of the first audio track.
fn packets(path: &Path) -> Vec<serde_json::Value> {
    let found = ffprobe(
        path,
        "-select_streams a:0 -show_data_hash crc32 -show_entries packet=data_hash",
    );
    let all = found["packets"].as_array().unwrap().iter();
    all.map(|packet| packet["data_hash"].clone()).collect()
}

/// When the track gets loud and when it ends, if it is played without a break from its first frame on.
fn onset_and_end(path: &Path) -> [f64; 2] {
    let samples = decoded(path, "-map 0:a:0 -ac 1 -ar 48000 -f u8");
    let loud = samples.iter().position(|sample| sample.abs_diff(128) > 32);
    let start = times(path, "a:0")[0];
    [loud.unwrap(), samples.len()].map(|count| start + count as f64 / 48_000.0)
}

fn assert_spans_the_video(track: &Path, onset: f64, tolerance: f64) {
    let (start, [loud, end]) = (times(track, "a:0")[0], onset_and_end(track));
    let name = describe(track);
    assert!(start <= 0.0, "{name} starts at {start}");
    assert!((2.99..3.04).contains(&end), "{name} ends at {end}");
    assert!(
        (loud - onset).abs() < tolerance,
        "{name}: {loud}, not {onset}"
    );
}

#[test]
fn track_that_some_browser_cannot_play_gets_a_stereo_aac_fallback() {
    let mut rig = Rig::new(Container::Hls);
    let options = "-map 0 -map 1 -map 1 -map 1 -map 1 -map 1 -c:a aac -c:a:1 ac3 -ac:a:2 6 \
        -ar:a:4 96000 -t 0.2";
    let mut bytes = fs::read(rig.make("lc.mp4", &format!("{STILL} {TONE} {options}"))).unwrap();
    // Newer FFmpeg cannot encode AAC Main, so the header of the fourth track is changed to say it.
    let is_mono_lc = |header: &[u8]| header == [0x11, 0x88, 0x56, 0xe5];
    let header = bytes.windows(4).rposition(is_mono_lc).unwrap();
    bytes[header] = 0x09;
    let source = rig.write("five.mp4", bytes);
    let (tracks, warnings) = rig.packaged_audio(&source);
    let originals = ["aac 1", "ac3 1", "aac 6", "aac 1", "aac 1"];
    let wanted = originals.iter().chain(&["aac 2"; 3]);
    assert_eq!(
        Vec::from_iter(tracks.iter().map(|track| describe(track))),
        Vec::from_iter(wanted.map(|track| format!("{track} 48000")))
    );
    assert!(matches!(&warnings[..], [one] if one.message.starts_with("stream 5 is encoded again")));
    let job = rig.encode(&source).unwrap();
    let streams = job.probe.audio.iter().map(|track| track.stream);
    assert_eq!(Vec::from_iter(streams), [1, 2, 3, 4, 5, 2, 3, 4]);

    rig.settings.audio = Audio::Opus;
    let (tracks, _) = rig.packaged_audio(&rig.make("one.mp4", &format!("{STILL} {TONE} -t 0.2")));
    assert_eq!(
        Vec::from_iter(tracks.iter().map(|track| describe(track))),
        ["opus 1 48000", "aac 2 48000"]
    );
}

#[test]
fn late_and_short_audio_is_padded_in_sync_and_a_copy_keeps_its_packets() {
    let rig = Rig::new(Container::Dash);
    for (name, codec, is_copied) in [
        ("aac.mkv", "aac -ac 6", true),
        ("aac.mp4", "aac -ar 44100", true),
        ("ac3.mkv", "ac3 -ac 6", true),
        ("eac3.mkv", "eac3 -ac 2", true),
        ("flac.mkv", "flac", false),
    ] {
        let inputs = format!("{VIDEO} -itsoffset 0.71 -t 1.5 {BEEP}");
        let source = rig.make(name, &format!("{inputs} -c:v libx264 -c:a {codec}"));
        let (tracks, warnings) = rig.packaged_audio(&source);
        for track in &tracks {
            assert_spans_the_video(track, onset_and_end(&source)[0], 0.002);
        }
        let (own, padded) = (packets(&source), packets(&tracks[0]));
        assert_eq!(
            padded.windows(own.len()).any(|run| run == own),
            is_copied,
            "{name}"
        );
        let told = &warnings.last().unwrap().message;
        assert!(
            told.contains("s before its start") && told.contains("s after its end"),
            "{name}: {told}"
        );
    }
}

#[test]
fn gap_in_copied_audio_is_filled_with_silent_packets() {
    let rig = Rig::new(Container::Hls);
    for (name, codec) in [("gap.ts", "aac"), ("gap.mkv", "ac3")] {
        let options = format!("{VIDEO} {BEEP} -c:v libx264 -c:a {codec}");
        let whole = rig.make(&format!("{codec}.mkv"), &options);
        let cut = "-c copy -bsf:a noise=drop=between(pts*tb\\,0.2\\,0.8)";
        rig.make("cut.mkv", &format!("-y -i {codec}.mkv {cut}"));
        // Without a delay, MPEG-TS gives every packet its own time.
        let source = rig.make(name, "-i cut.mkv -c copy -muxdelay 0");
        let (tracks, warnings) = rig.packaged_audio(&source);
        let wanted = onset(&whole) + times(&rig.path(PACKAGED_VIDEO), "v")[0];
        let [loud, end] = onset_and_end(&tracks[0]);
        assert!(
            (loud - wanted).abs() < 0.002 && end > 2.99,
            "{name}: {loud}, {wanted}, {end}"
        );
        let codes: Vec<_> = warnings.iter().map(|warning| &warning.code).collect();
        assert_eq!(codes, ["timestamp_gap", "audio_padded"]);
        assert!(warnings[1].message.contains("s in its gaps"));
    }
}

#[test]
fn copy_that_cannot_take_silent_packets_is_encoded_only_if_it_needs_them() {
    let mut rig = Rig::new(Container::Hls);
    rig.settings.audio = Audio::Opus;
    let short = rig.make("short.mkv", &format!("{VIDEO} {BEEP} -c:a libopus"));
    let (tracks, warnings) = rig.packaged_audio(&short);
    assert_eq!(describe(&tracks[0]), "opus 1 48000");
    assert_spans_the_video(&tracks[0], 1.0, 0.01);
    assert!(warnings[0].message.contains("silence cannot be added"));

    let whole = rig.make("whole.mkv", &format!("{VIDEO} {BEEP} -t 2 -c:a libopus"));
    let (tracks, warnings) = rig.packaged_audio(&whole);
    assert_eq!((packets(&tracks[0]), warnings), (packets(&whole), vec![]));
}

#[test]
fn damaged_packet_becomes_silence_in_a_package_and_fails_no_file() {
    let rig = Rig::new(Container::Hls);
    let source = rig.make("source.mp4", &format!("{VIDEO} {BEEP} -c:a aac"));
    let places = ffprobe(&source, "-select_streams a -show_entries packet=pos");
    let mut bytes = fs::read(&source).unwrap();
    for packet in [10, 11, 12] {
        let at: usize = places["packets"][packet]["pos"]
            .as_str()
            .unwrap()
            .parse()
            .unwrap();
        // A channel pair, which a mono track has no place for.
        bytes[at..at + 3].copy_from_slice(&[0x23, 0xff, 0xff]);
    }
    let damaged = rig.write("damaged.mp4", bytes);
    let (tracks, warnings) = rig.packaged_audio(&damaged);
    assert_spans_the_video(&tracks[0], 1.0, 0.002);
    assert!(
        warnings[0]
            .message
            .contains("3 packets that cannot be decoded")
    );
    for container in [Container::Mp4, Container::Mkv] {
        let rig = Rig::new(container);
        let kept = packets(&rig.transcode(&damaged).path);
        assert!(packets(&damaged).ends_with(&kept) && kept.len() > 90);
    }
}
