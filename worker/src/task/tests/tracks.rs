//! Audio, subtitles and chapters arrive, in sync, and nothing is left out unannounced.

use std::fs;

use protocol::{Audio, Container};

use super::rig::*;

#[test]
fn mp4_is_tagged_hvc1_has_its_index_in_front_and_starts_at_zero() {
    let rig = Rig::new(Container::Mp4);
    let source = rig.make(
        "source.mp4",
        &format!("{PICTURES} {TONE} -c:v libx264 -c:a aac"),
    );
    let output = rig.transcode(&source);
    assert_eq!(output.warnings, []);
    let video = &streams(&output.path, "v")[0];
    assert_eq!(video["codec_tag_string"], "hvc1");
    assert_eq!(
        (&video["start_time"], &video["duration"]),
        (&"0.000000".into(), &"2.000000".into())
    );
    let bytes = fs::read(&output.path).unwrap();
    let place = |name: &[u8]| bytes.windows(4).position(|found| found == name).unwrap();
    assert!(place(b"moov") < place(b"mdat"));
    assert!(decoded(&output.path, "-f s16le") == decoded(&source, "-f s16le"));
}

#[test]
fn audio_stays_in_sync_whether_copied_or_encoded_and_whichever_track_starts_first() {
    for container in [Container::Mp4, Container::Mkv] {
        let rig = Rig::new(container);
        for (name, inputs, codec) in [
            ("primed.mp4", format!("{PICTURES} {BEEP}"), "aac"),
            (
                "late.mkv",
                format!("{PICTURES} -itsoffset 0.5 {BEEP}"),
                "pcm_s16le",
            ),
            (
                "early.ts",
                format!("-itsoffset 0.4 {PICTURES} {BEEP}"),
                "aac",
            ),
            (
                "early.nut",
                format!("-itsoffset 0.4 {PICTURES} {BEEP}"),
                "pcm_alaw -ar 37800",
            ),
        ] {
            let source = rig.make(
                name,
                &format!("{inputs} -c:v libx264 -fps_mode passthrough -c:a {codec}"),
            );
            let (wanted, got) = (onset(&source), onset(&rig.transcode(&source).path));
            assert!(
                (wanted - got).abs() < 0.003,
                "{name} in {container}: {got} s, not {wanted} s"
            );
        }
    }
}

#[test]
fn gap_in_encoded_audio_becomes_silence() {
    let rig = Rig::new(Container::Mp4);
    let options = "-af aselect=not(between(t\\,0.3\\,0.7)) -c:v libx264 -c:a pcm_s16le";
    let output = rig.transcode(&rig.make("gap.mkv", &format!("{PICTURES} {BEEP} {options}")));
    assert!((onset(&output.path) - 1.0).abs() < 0.003);
    assert_eq!(
        output.codes(),
        ["timestamp_gap", "audio_converted", "audio_retimed"]
    );
}

#[test]
fn broken_packet_of_copied_audio_is_left_out_with_a_warning() {
    let rig = Rig::new(Container::Mp4);
    let source = rig.make(
        "source.ts",
        &format!("{PICTURES} {TONE} -c:v libx264 -c:a aac"),
    );
    let mut bytes = fs::read(&source).unwrap();
    // An ADTS header for mono at 48 kHz, which is given a sample rate that does not exist.
    let header = bytes
        .windows(4)
        .rposition(|bytes| bytes == [0xff, 0xf1, 0x4c, 0x40])
        .unwrap();
    bytes[header + 2] = 0x7c;
    let output = rig.transcode(&rig.write("damaged.ts", bytes));
    assert_eq!(output.codes(), ["source_damaged"]);
    assert_eq!(
        times(&output.path, "a").len(),
        times(&source, "a").len() - 1
    );
}

#[test]
fn every_audio_track_keeps_its_channels_language_and_disposition() {
    for (container, surround) in [(Container::Mp4, "aac"), (Container::Mkv, "flac")] {
        let rig = Rig::new(container);
        let options = "-map 0 -map 1 -map 1 -c:v libx264 -c:a:0 ac3 -c:a:1 flac -ac:a:1 6 \
            -metadata:s:a:0 language=fin -metadata:s:a:1 language=jpn -disposition:a:0 0 -disposition:a:1 default";
        let output = rig.transcode(&rig.make("two.mkv", &format!("{PICTURES} {TONE} {options}")));
        let describe = |track: &serde_json::Value| {
            let (language, default) =
                (&track["tags"]["language"], &track["disposition"]["default"]);
            format!(
                "{} {} {language} {default}",
                track["codec_name"], track["channels"]
            )
            .replace('"', "")
        };
        let tracks: Vec<_> = streams(&output.path, "a").iter().map(describe).collect();
        assert_eq!(
            tracks,
            ["ac3 1 fin 0".to_owned(), format!("{surround} 6 jpn 1")]
        );
    }
}

#[test]
fn audio_is_encoded_as_asked_in_sync_and_with_all_its_channels_or_left_out() {
    for container in [Container::Mp4, Container::Mkv] {
        let mut rig = Rig::new(container);
        let options = "-map 0 -map 1 -map 1 -c:v libx264 -c:a:0 alac -ar:a:0 44100 -c:a:1 ac3 -ac:a:1 6 -metadata:s:a:1 language=fin";
        let source = rig.make("two.mkv", &format!("{PICTURES} {BEEP} {options}"));
        for (audio, codec) in [(Audio::Aac, "aac"), (Audio::Opus, "opus")] {
            rig.settings.audio = audio;
            let output = rig.transcode(&source);
            assert_eq!(output.warnings, []);
            let [mono, surround] = streams(&output.path, "a").try_into().unwrap();
            assert!(mono["codec_name"] == codec && surround["codec_name"] == codec);
            assert!(
                surround["channel_layout"] == "5.1" && surround["tags"]["language"] == "fin",
                "{surround}"
            );
            let (wanted, got) = (onset(&source), onset(&output.path));
            assert!(
                (wanted - got).abs() < 0.003,
                "{codec} in {container}: {got} s, not {wanted} s"
            );
        }
        rig.settings.audio = Audio::None;
        let output = rig.transcode(&source);
        assert_eq!(
            (streams(&output.path, "a"), output.warnings),
            (vec![], vec![])
        );
    }
}

#[test]
fn encoded_audio_has_no_silence_at_the_seams() {
    let mut rig = Rig::new(Container::Mp4);
    rig.chunk = 5;
    let source = rig.make(
        "source.mkv",
        &format!("{PICTURES} {TONE} -c:v libx264 -c:a pcm_s16le"),
    );
    let samples = decoded(&rig.transcode(&source).path, "-f u8");
    let is_loud = |millisecond: &[u8]| millisecond.iter().any(|sample| sample.abs_diff(128) > 8);
    assert!(samples[..96_000].chunks(48).all(is_loud));
}

#[test]
fn bitmap_subtitles_are_kept_in_matroska_and_left_out_of_mp4_with_a_warning() {
    // Two PGS display sets that show nothing: a composition for 96x64, and an end.
    let set = |time: u32| {
        let segment = |kind: u8, body: &[u8]| {
            [
                b"PG",
                &time.to_be_bytes()[..],
                &[0; 4],
                &[kind, 0, body.len() as u8],
                body,
            ]
            .concat()
        };
        [
            segment(0x16, &[0, 96, 0, 64, 0x10, 0, 0, 0x80, 0, 0, 0]),
            segment(0x80, &[]),
        ]
        .concat()
    };
    for (container, kept, codes) in [
        (Container::Mkv, 1, &[][..]),
        (Container::Mp4, 0, &["track_dropped"]),
    ] {
        let rig = Rig::new(container);
        rig.write("bitmaps.sup", [set(9000), set(90_000)].concat());
        let source = rig.make(
            "source.mkv",
            &format!("{PICTURES} -f sup -i bitmaps.sup -map 0 -map 1 -c:v libx264 -c:s copy"),
        );
        let output = rig.transcode(&source);
        assert_eq!(
            (streams(&output.path, "s").len(), &output.codes()[..]),
            (kept, codes)
        );
    }
}

#[test]
fn thumbnail_that_is_not_marked_as_one_is_not_taken_for_the_video() {
    let rig = Rig::new(Container::Mp4);
    let inputs = format!("-f lavfi -i color=s=320x320:d=0.04 {PICTURES}");
    let source = rig.make(
        "two.mov",
        &format!("{inputs} -map 0 -map 1 -c:v:0 mjpeg -c:v:1 libx264"),
    );
    let video = rig.probe(&source).unwrap().video;
    assert_eq!((video.stream, video.width), (Some(1), 96));
}

#[test]
fn text_subtitles_chapters_title_and_creation_time_are_kept() {
    let subtitles =
        "1\n00:00:00,200 --> 00:00:00,700\nHello\n\n2\n00:00:01,000 --> 00:00:01,500\nAgain\n\n";
    let chapters = ";FFMETADATA1\ntitle=Tëst\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=10\ntitle=One\n\
        [CHAPTER]\nTIMEBASE=1/10\nSTART=10\nEND=20\ntitle=Two\n";
    for container in [Container::Mp4, Container::Mkv] {
        let rig = Rig::new(container);
        rig.write("text.srt", subtitles);
        rig.write("chapters.txt", chapters);
        for (name, codec) in [("source.mkv", "srt"), ("source.mp4", "mov_text")] {
            let options = format!(
                "-i text.srt -i chapters.txt -map_metadata 2 -metadata creation_time=2019-03-04T05:06:07Z -c:v libx264 -c:s {codec}"
            );
            let output = rig.transcode(&rig.make(name, &format!("{PICTURES} {options}")));
            assert_eq!(output.warnings, []);
            let text = String::from_utf8(decoded(&output.path, "-c:s text -f srt")).unwrap();
            assert_eq!(text, subtitles, "{name} in {container}");
            let file = ffprobe(&output.path, "-show_chapters -show_format");
            assert_eq!(file["format"]["tags"]["title"], "Tëst");
            assert_eq!(
                file["format"]["tags"]["creation_time"],
                "2019-03-04T05:06:07.000000Z"
            );
            assert_eq!(file["chapters"][1]["tags"]["title"], "Two");
            assert_eq!(file["chapters"][1]["start_time"], "1.000000");
        }
    }
}

#[test]
fn cover_art_and_a_second_video_are_left_out_with_a_warning() {
    let rig = Rig::new(Container::Mp4);
    let cover = rig.make("cover.png", "-f lavfi -i color=s=320x320 -frames:v 1");
    let options =
        "-map 0 -map 1 -map 1 -c:v libx264 -c:v:0 copy -disposition:v:0 attached_pic -s:v:2 32x32";
    let output = rig.transcode(&rig.make(
        "three.mp4",
        &format!("-i {} {PICTURES} {options}", cover.display()),
    ));
    assert_eq!(streams(&output.path, "v")[0]["width"], 96);
    let messages: Vec<_> = output
        .warnings
        .iter()
        .map(|warning| &warning.message)
        .collect();
    assert!(
        matches!(messages[..], [a, b] if a.contains("further video") && b.contains("cover art")),
        "{messages:?}"
    );
}

#[test]
fn aac_that_changes_on_the_way_is_encoded_whole_with_its_most_channels() {
    for (container, later, channels) in [
        (Container::Mp4, "-ac 6", 6),
        (Container::Mkv, "-ac 2 -ar 32000", 2),
    ] {
        let rig = Rig::new(container);
        let part = |options| {
            format!("-f lavfi -i testsrc2=s=96x64:r=5:d=2 {BEEP} -c:v libx264 -c:a aac {options}")
        };
        let source = rig.join("joined.ts", ["-ac 2", later].map(part));
        let output = rig.transcode(&source);
        let is_told = |warning: &protocol::Notice| warning.message.contains("channels change");
        assert!(output.warnings.iter().any(is_told), "{:?}", output.warnings);
        assert_eq!(streams(&output.path, "a")[0]["channels"], channels);
        assert!((onset(&source) - onset(&output.path)).abs() < 0.003);
        // The second beep is there, after its second of silence.
        let samples = decoded(&output.path, "-map 0:a -ac 1 -ar 48000 -f u8");
        let is_loud = |second: f64| {
            let stretch = &samples[(second * 48_000.0) as usize..][..480];
            stretch.iter().any(|sample| sample.abs_diff(128) > 16)
        };
        assert_eq!([2.5, 3.5, 3.9].map(is_loud), [false, true, true]);
    }
}

#[test]
fn mp3_at_a_rate_that_mp4_lacks_is_converted() {
    let rig = Rig::new(Container::Mp4);
    let source = rig.make(
        "old.avi",
        &format!("{PICTURES} {TONE} -c:a libmp3lame -ar 11025"),
    );
    let output = rig.transcode(&source);
    assert_eq!(output.codes(), ["audio_converted"]);
    assert_eq!(streams(&output.path, "a")[0]["sample_rate"], "11025");
}

#[test]
fn subtitles_that_overlap_keep_their_times_and_styles_in_mp4() {
    let srt = |cues: &[(&str, &str, &str)]| -> String {
        let cue = |(number, (from, to, text))| {
            format!("{number}\n00:00:0{from}00 --> 00:00:0{to}00\n{text}\n\n")
        };
        (1..).zip(cues.iter().copied()).map(cue).collect()
    };
    let rig = Rig::new(Container::Mp4);
    rig.write(
        "text.srt",
        srt(&[
            ("0,1", "1,2", "Café"),
            ("0,3", "0,8", "<i>Hello</i>"),
            ("1,0", "1,5", "Bye"),
            ("1,7", "1,9", "Alone"),
        ]),
    );
    let source = rig.make(
        "source.mkv",
        &format!("{PICTURES} -i text.srt -c:v libx264 -c:s srt"),
    );
    let output = rig.transcode(&source);
    assert_eq!(output.warnings, []);
    let text = String::from_utf8(decoded(&output.path, "-f srt")).unwrap();
    let wanted = srt(&[
        ("0,1", "0,3", "Café"),
        ("0,3", "0,8", "Café\n<i>Hello</i>"),
        ("0,8", "1,0", "Café"),
        ("1,0", "1,2", "Café\nBye"),
        ("1,2", "1,5", "Bye"),
        ("1,7", "1,9", "Alone"),
    ]);
    assert_eq!(text.replace('\r', ""), wanted);
}

#[test]
fn tags_are_put_as_mp4_wants_them_or_warned_of() {
    let rig = Rig::new(Container::Mp4);
    let tags = "-metadata:s:a language=de-CH -metadata DIRECTOR=Me -metadata genre=Drama \
        -metadata com.apple.quicktime.location.ISO6709=+48.5000+002.2500/";
    let output =
        rig.transcode(&rig.make("tags.mkv", &format!("{PICTURES} {TONE} -c:a aac {tags}")));
    assert_eq!(streams(&output.path, "a")[0]["tags"]["language"], "deu");
    let kept = &ffprobe(&output.path, "-show_format")["format"]["tags"];
    assert!(
        kept["genre"] == "Drama" && kept["location"] == "+48.5000+002.2500/",
        "{kept}"
    );
    assert_eq!(output.codes(), ["tags_dropped"]);
    assert!(output.warnings[0].message.ends_with("tags: director"));
}
