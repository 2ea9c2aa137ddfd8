//! Subtitles keep their words, flags and fonts in MP4 and Matroska.

use protocol::Container;
use serde_json::Value;

use super::{package_rig::film, rig::*};

const STYLED: &str = "[Script Info]\nScriptType: v4.00+\n\n[V4+ Styles]\nFormat: Name, Fontname, Fontsize\n\
    Style: Default,Own Font,16\n\n[Events]\n\
    Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\n\
    Dialogue: 0,0:00:00.20,0:00:01.00,Default,,0,0,0,,{\\bord4}One\\hline\\N{\\i1}two\n\
    Dialogue: 1,0:00:00.20,0:00:01.00,Default,,0,0,0,,One\\hline\\N{\\i1}two\n\
    Dialogue: 0,0:00:01.00,0:00:01.80,Default,,0,0,0,,{\\p1}m 0 0 l 90 0 90 30{\\p0}\n";

#[test]
fn ass_keeps_its_font_in_matroska_and_only_its_words_in_mp4() {
    let mut rig = Rig::new(Container::Mkv);
    rig.write("styled.ass", STYLED);
    rig.write("own.ttf", "glyphs");
    let options =
        "-i styled.ass -attach own.ttf -metadata:s:t mimetype=font/ttf -c:v libx264 -c:s copy";
    let source = rig.make("styled.mkv", &format!("{PICTURES} {options}"));

    let output = rig.transcode(&source);
    assert_eq!(output.warnings, []);
    let attached = |path| {
        let entries = "-show_data -select_streams t -show_entries stream=extradata:stream_tags";
        ffprobe(path, entries)["streams"].clone()
    };
    let font = attached(&output.path);
    assert_eq!(font[0]["tags"]["filename"], "own.ttf");
    assert!(font[0]["extradata"].as_str().unwrap().contains("glyphs"));
    assert_eq!(font, attached(&source));

    rig.settings.container = Container::Mp4;
    let output = rig.transcode(&source);
    assert_eq!(output.codes(), ["track_dropped"]);
    let text = String::from_utf8(decoded(&output.path, "-f srt")).unwrap();
    assert_eq!(
        text.replace('\r', ""),
        "1\n00:00:00,200 --> 00:00:01,000\nOne\u{a0}line\n<i>two</i>\n\n"
    );
}

/// For each audio and subtitle track, the flags that say who it is for.
fn flags(path: &std::path::Path) -> Vec<String> {
    let of = |track: &Value| {
        let names = ["default", "forced", "hearing_impaired", "visual_impaired"];
        let set = names
            .into_iter()
            .filter(|name| track["disposition"][name] == 1);
        set.collect::<Vec<_>>().join("+")
    };
    (["a", "s"].iter().flat_map(|kind| streams(path, kind)))
        .map(|track| of(&track))
        .collect()
}

#[test]
fn tracks_keep_their_flags_and_gain_none() {
    for container in [Container::Mp4, Container::Mkv] {
        let rig = Rig::new(container);
        assert_eq!(
            flags(&rig.transcode(&film(&rig)).path),
            [
                "",
                "default",
                "visual_impaired",
                "default",
                "forced",
                "hearing_impaired"
            ],
            "{container}"
        );
        let optional = rig.make(
            "optional.mkv",
            "-i film.mkv -map 0:v -map 0:s:2 -c copy -disposition:s hearing_impaired",
        );
        assert_eq!(
            flags(&rig.transcode(&optional).path),
            ["hearing_impaired"],
            "{container}"
        );
    }
}
