//! What the manifests of a package offer a player.

use protocol::{Container, Ladder};

use super::{package_rig::*, rig::*};

/// The values of an attribute in some XML, in order.
fn values<'a>(xml: &'a str, attribute: &str) -> Vec<&'a str> {
    let opening = format!(" {attribute}=\"");
    let rests = xml.split(&opening).skip(1);
    rests.map(|rest| rest.split('"').next().unwrap()).collect()
}

#[test]
fn hls_has_a_group_for_each_audio_format_and_says_what_each_track_is_for() {
    let rig = Rig::new(Container::Hls);
    let package = Package::of(&rig, &film(&rig));
    assert_eq!(
        package.tags(
            "MEDIA",
            &[
                "GROUP-ID",
                "NAME",
                "LANGUAGE",
                "DEFAULT",
                "AUTOSELECT",
                "CHANNELS",
                "URI"
            ]
        ),
        [
            "audio Japanese ja NO YES 2 audio1.m3u8",
            "audio German de YES YES 2 audio2-aac.m3u8",
            "audio Audio 3 (audio description) und NO YES 2 audio3.m3u8",
            "audio-ac3-6ch Japanese ja NO YES 2 audio1.m3u8",
            "audio-ac3-6ch German de YES YES 6 audio2.m3u8",
            "audio-ac3-6ch Audio 3 (audio description) und NO YES 2 audio3.m3u8",
            "subtitles English en YES YES - subtitles1.m3u8",
            "subtitles German (forced) de NO YES - subtitles2.m3u8",
            "subtitles English (SDH) en NO YES - subtitles3.m3u8",
        ]
    );
    assert_eq!(
        package.tags("MEDIA", &["FORCED", "CHARACTERISTICS"])[5..],
        [
            "- public.accessibility.describes-video",
            "NO -",
            "YES -",
            "NO public.accessibility.transcribes-spoken-dialog,public.accessibility.describes-music-and-sound",
        ]
    );
    let video = &package.tags("I-FRAME-STREAM-INF", &["CODECS"])[0];
    assert!(video.starts_with("hvc1.1.6.L"), "{video}");
    assert_eq!(
        package.tags("STREAM-INF", &["AUDIO", "CODECS"]),
        [
            format!("audio {video},mp4a.40.2"),
            format!("audio-ac3-6ch {video},ac-3,mp4a.40.2")
        ]
    );

    let cue = "\na &lt; b &amp; <i>c</i>\n";
    assert!(package.text("subtitles1.vtt").contains(cue));
    let segments = [1, 2, 3].map(|number| package.text(&format!("subtitles1-{number}.vtt")));
    assert_eq!(segments.map(|text| text.contains(cue)), [true, true, false]);
    assert_eq!(
        segments[2],
        "WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:0,LOCAL:00:00:00.000\n\n"
    );
}

#[test]
fn dash_lists_stereo_aac_first_and_gives_each_track_its_roles() {
    let rig = Rig::new(Container::Dash);
    let package = Package::of(&rig, &film(&rig));
    let sets = package.text("manifest.mpd").split("<AdaptationSet").skip(2);
    let describe = |set: &str| {
        let (head, rest) = set.split_once("<Representation").unwrap();
        format!(
            "{} {}",
            values(rest, "id")[0],
            values(head, "value").join(" ")
        )
    };
    assert_eq!(
        sets.map(describe).collect::<Vec<_>>(),
        [
            "audio1 alternate",
            "audio2-aac main",
            "audio3 description 1 description alternate",
            "audio2 ac3-6ch main",
            "subtitles1 subtitle main",
            "subtitles2 forced-subtitle",
            "subtitles3 caption 2 caption",
        ]
    );
}

#[test]
fn each_codec_of_a_ladder_has_its_own_names_range_and_adaptation_set() {
    let mut rig = Rig::new(Container::Hls);
    rig.settings.codec = "hevc,av1,h264".parse().unwrap();
    rig.settings.ladder = Some(Ladder::Heights(vec![128, 64]));
    rig.chunk = 5;
    let source = rig.make(
        "wide.mkv",
        "-f lavfi -i testsrc2=s=192x128:r=25:d=0.4 -pix_fmt yuv420p10le -c:v libx264 \
         -vf setsar=4/3,setparams=color_primaries=bt2020:color_trc=smpte2084:colorspace=bt2020nc",
    );
    let job = rig.encode(&source).unwrap();
    let package = Package::stitched(&rig, &job);
    let variants = package.tags(
        "I-FRAME-STREAM-INF",
        &["URI", "RESOLUTION", "VIDEO-RANGE", "CODECS"],
    );
    let wanted = [
        "128p-iframes.m3u8 256x128 PQ hvc1.2.4.L",
        "64p-iframes.m3u8 128x64 PQ hvc1.2.4.L",
        "128p-av1-iframes.m3u8 256x128 PQ av01.0.00M.10",
        "64p-av1-iframes.m3u8 128x64 PQ av01.0.00M.10",
        "128p-h264-iframes.m3u8 256x128 SDR avc1.6400",
        "64p-h264-iframes.m3u8 128x64 SDR avc1.6400",
    ];
    assert_eq!(variants.len(), wanted.len());
    for (variant, wanted) in variants.iter().zip(wanted) {
        assert!(variant.starts_with(wanted), "{variant}");
    }

    rig.settings.container = Container::Dash;
    let package = Package::stitched(&rig, &job);
    let sets = package.text("manifest.mpd").split("<AdaptationSet").skip(1);
    let describe = |set| format!("{:?} {}", &values(set, "id")[1..], values(set, "value")[1]);
    assert_eq!(
        sets.map(describe).collect::<Vec<_>>(),
        [
            r#"["128p", "64p"] 16"#,
            r#"["128p-av1", "64p-av1"] 16"#,
            r#"["128p-h264", "64p-h264"] 1"#
        ]
    );
}

#[test]
fn i_frame_playlist_gives_exactly_the_first_picture_of_each_segment() {
    let rig = Rig::new(Container::Hls);
    let package = Package::of(&rig, &rig.make("source.mp4", PICTURES));
    let ranges = (package.text("64p-iframes.m3u8").lines())
        .filter_map(|line| line.strip_prefix("#EXT-X-BYTERANGE:")?.strip_suffix("@0"));
    let header = &package.0["64p-init.mp4"];
    let mut shown = Vec::new();
    for (number, length) in (1..).zip(ranges) {
        let segment = &package.0[&format!("64p-{number}.m4s")];
        let file = rig.write("one.mp4", [&header[..], segment].concat());
        let first = &ffprobe(&file, "-show_packets")["packets"][0];
        let field = |name: &str| first[name].as_str().unwrap().parse::<f64>().unwrap();
        assert_eq!(
            (field("pos") + field("size") - header.len() as f64).to_string(),
            length
        );
        shown.push(field("pts_time"));
    }
    assert_near(&shown, &[0.0, 0.68, 1.36], 1e-3);
}
