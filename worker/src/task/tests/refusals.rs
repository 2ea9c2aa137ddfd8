//! A bad source fails once, with a code and a message that name the cause.

use std::{fs, path::Path};

use protocol::Container;

use super::rig::*;

fn assert_refused(rig: &Rig, source: &Path, code: &str, words: &str) {
    let failure = rig
        .probe(source)
        .err()
        .unwrap_or_else(|| panic!("{source:?} was accepted"));
    assert_eq!(
        (failure.error.code.as_str(), failure.retryable),
        (code, false),
        "{source:?}"
    );
    assert!(
        failure.error.message.contains(words),
        "{source:?}: {}",
        failure.error.message
    );
}

#[test]
fn file_without_video_is_refused() {
    let rig = Rig::new(Container::Mp4);
    assert_refused(&rig, &rig.write("empty.mp4", ""), "empty_source", "empty");
    assert_refused(
        &rig,
        &rig.write("text.mp4", "Dear diary,\n".repeat(500)),
        "not_a_video",
        "not a video",
    );
    assert_refused(
        &rig,
        &rig.make("sound.flac", TONE),
        "no_video_track",
        "no video",
    );
}

#[test]
fn playlist_is_not_followed_to_another_file() {
    let rig = Rig::new(Container::Mp4);
    let video = rig.make("video.ts", PICTURES);
    let hls = format!(
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{}\n#EXT-X-ENDLIST\n",
        video.display()
    );
    let concat = format!("ffconcat version 1.0\nfile {}\n", video.display());
    for playlist in [
        rig.write("list.m3u8", hls),
        rig.write("list.ffconcat", concat),
    ] {
        assert_refused(&rig, &playlist, "not_a_video", "not a video");
    }
}

#[test]
fn half_copied_file_is_refused_unless_damage_is_tolerated() {
    for (name, options, is_padded, words) in [
        ("index-last.mp4", "", false, "index is missing"),
        ("index-first.mp4", "-movflags +faststart", false, "cut off"),
        (
            "fragments.mp4",
            "-movflags frag_keyframe+empty_moov -g 20",
            false,
            "cut off",
        ),
        ("whole.mkv", "", false, "cut off"),
        ("whole.avi", "", false, "cut off"),
        ("whole.y4m", "", false, "cut off"),
        ("whole.flv", "", false, "cut off"),
        ("whole.wmv", "-q:v 1", false, "cut off"),
        ("whole.mxf", "", false, "cut off"),
        (
            "padded.mp4",
            "-movflags +faststart",
            true,
            "unfinished download",
        ),
        ("padded.mkv", "", true, "unfinished download"),
        ("padded.wmv", "-q:v 1", true, "unfinished download"),
        ("padded.avi", "", true, "unfinished download"),
    ] {
        let mut rig = Rig::new(Container::Mp4);
        let long = "-f lavfi -i testsrc2=s=96x64:r=25:d=4";
        let mut bytes = fs::read(rig.make(name, &format!("{long} {options}"))).unwrap();
        let (whole, kept) = (bytes.len(), bytes.len() / 2);
        bytes.truncate(kept);
        bytes.resize(if is_padded { whole } else { kept }, 0);
        let source = rig.write(name, bytes);
        assert_refused(&rig, &source, "damaged_source", words);

        rig.settings.tolerate_damage = true;
        if name == "index-last.mp4" {
            assert_refused(&rig, &source, "damaged_source", words);
        } else {
            let output = rig.transcode(&source);
            assert!(
                output.warnings[0]
                    .message
                    .contains("the output ends with it"),
                "{name}: {:?}",
                output.warnings
            );
            assert!((20..70).contains(&times(&output.path, "v").len()), "{name}");
        }
    }
}

#[test]
fn source_beyond_a_limit_is_refused_by_name() {
    let rig = Rig::new(Container::Mp4);
    let tracks = format!(
        "{PICTURES} {TONE} -t 0.1 -map 0 {} -c:a pcm_u8",
        "-map 1 ".repeat(128)
    );
    let slides = "-f lavfi -i testsrc2=s=32x32:r=1/36000 -frames:v 6 -c:v ffv1";
    for (source, words) in [
        (rig.make("tracks.mkv", &tracks), "129 tracks"),
        (rig.make("long.mkv", slides), "hours, and the limit is 48"),
        (
            rig.write("huge.y4m", "YUV4MPEG2 W12000 H9000 F25:1 C420\nFRAME\n"),
            "12000x9000",
        ),
    ] {
        assert_refused(&rig, &source, "source_too_large", words);
    }
}

#[test]
fn recording_that_never_stated_its_length_is_not_taken_for_damaged() {
    let rig = Rig::new(Container::Mp4);
    let whole = rig.make("whole.mkv", &format!("{PICTURES} -c:v libx264"));
    for format in ["matroska", "avi", "mp4 -movflags frag_keyframe+empty_moov"] {
        let streamed = rig.write(
            "streamed",
            decoded(&whole, &format!("-c:v mpeg4 -f {format}")),
        );
        let probe = rig.probe(&streamed).unwrap();
        assert_eq!(
            (probe.index.times.len(), probe.warnings),
            (50, vec![]),
            "{format}"
        );
    }
}

#[test]
fn damage_that_players_ride_over_is_transcoded_with_a_warning_that_says_where() {
    let mut rig = Rig::new(Container::Mp4);
    rig.chunk = 25;
    let source = rig.make(
        "source.mp4",
        &format!("{PICTURES} -c:v libx264 -g 25 -bf 0 -sc_threshold 0"),
    );
    let place: usize = ffprobe(&source, "-show_packets")["packets"][40]["pos"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    let mut bytes = fs::read(&source).unwrap();
    bytes[place..][..16].fill(0xff);
    let output = rig.transcode(&rig.write("damaged.mp4", bytes));
    assert_eq!(output.codes(), ["source_damaged", "pictures_missing"]);
    assert!(
        output.warnings[0]
            .message
            .contains("between 1.000 s and 2.000 s, first near 1.640 s")
    );
    assert_eq!(times(&output.path, "v").len(), 49);
}

#[test]
fn index_that_lists_less_than_the_stated_duration_is_warned_of() {
    let rig = Rig::new(Container::Mp4);
    let mut bytes =
        fs::read(rig.make("source.mp4", &format!("{PICTURES} -c:v libx264 -bf 0"))).unwrap();
    // The only entry of the sample-to-chunk table, which counts the samples in the only chunk.
    let table = bytes.windows(4).rposition(|name| name == b"stsc").unwrap();
    bytes[table + 16..][..4].copy_from_slice(&10_u32.to_be_bytes());
    let [warning] = rig
        .probe(&rig.write("short.mp4", bytes))
        .unwrap()
        .warnings
        .try_into()
        .unwrap();
    assert!(
        warning
            .message
            .contains("claims 2.000 s, but ends at 0.360 s")
    );
}

#[test]
fn clock_that_jumps_back_where_no_container_allows_it_is_refused_rather_than_shuffled() {
    let rig = Rig::new(Container::Mp4);
    let part = fs::read(rig.make("part.flv", PICTURES)).unwrap();
    // The second file's tags follow its header of 13 bytes.
    let twice = [&part[..], &part[13..]].concat();
    assert_refused(
        &rig,
        &rig.write("twice.flv", twice),
        "unsupported_source",
        "jumps back",
    );
}

#[test]
fn size_that_the_encoder_does_not_take_is_refused_at_the_probe() {
    let rig = Rig::new(Container::Mp4);
    let source = rig.make("tiny.mkv", &format!("{PICTURES} -s 8x8 -c:v ffv1"));
    assert_refused(&rig, &source, "unsupported_source", "8x8");
}

#[test]
fn encrypted_file_is_refused_as_such() {
    let rig = Rig::new(Container::Mp4);
    let key = "0123456789abcdef".repeat(2);
    let options =
        format!("-encryption_scheme cenc-aes-ctr -encryption_key {key} -encryption_kid {key}");
    let source = rig.make("locked.mp4", &format!("{PICTURES} -c:v libx264 {options}"));
    assert_refused(&rig, &source, "unsupported_source", "encrypted");
}

#[test]
fn unknown_codec_is_not_taken_for_damage() {
    let rig = Rig::new(Container::Mp4);
    let mut bytes = fs::read(rig.make("known.mkv", &format!("{PICTURES} -c:v libvpx"))).unwrap();
    let name = bytes.array_windows().position(|name| name == b"V_VP8");
    bytes[name.unwrap() + 2] = b'Z';
    let source = rig.write("unknown.mkv", bytes);
    assert_refused(&rig, &source, "unsupported_source", "does not know");
}

#[test]
fn transport_stream_that_goes_on_in_another_stream_is_not_cut_short_silently() {
    let rig = Rig::new(Container::Mp4);
    let part = |options| format!("{PICTURES} -c:v libx264 {options}");
    let moved = "-output_ts_offset 2 -mpegts_start_pid 512";
    let source = rig.join("joined.ts", ["", moved].map(part));
    assert_refused(&rig, &source, "damaged_source", "goes on in stream 1");

    let together = rig.make("two.ts", &format!("{PICTURES} -map 0 -map 0"));
    assert_eq!(rig.transcode(&together).codes(), ["track_dropped"]);
}

#[test]
fn transport_stream_that_changes_its_codec_is_not_taken_for_damage() {
    for (name, options) in [("joined.ts", ""), ("joined.m2ts", "-mpegts_m2ts_mode 1")] {
        let mut rig = Rig::new(Container::Mp4);
        let part = |codec| format!("{PICTURES} -c:v {codec} {options}");
        let source = rig.join(name, ["libx264", "mpeg2video"].map(part));
        assert_refused(&rig, &source, "damaged_source", "from H.264 to MPEG-2");

        rig.settings.tolerate_damage = true;
        let output = rig.transcode(&source);
        assert_eq!(output.codes(), ["source_damaged"]);
        assert_same_pictures(&rig.path(&format!("0-{name}")), &output.path);
    }
}
