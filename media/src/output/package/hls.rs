//! The playlists of HLS (RFC 8216).

use super::{
    bandwidth::{self, Entry},
    groups::{AudioGroup, audio_groups},
    menu::Purpose,
    representation::{Representation, of_kind},
};
use crate::{
    Ratio,
    packets::{Color, Kind},
};

const HEAD: &str = "#EXTM3U\n#EXT-X-VERSION:7\n#EXT-X-INDEPENDENT-SEGMENTS\n";
const SUBTITLE_GROUP: &str = "subtitles";

/// Each file's name and text, with the master playlist last.
pub(super) fn playlists(representations: &[Representation]) -> Vec<(String, String)> {
    let target = bandwidth::target_duration(bandwidth::longest(representations.iter()));
    let tracks = (representations.iter()).map(|track| (name(track), media(track, target)));
    let keyframes = of_kind(representations, Kind::Video)
        .map(|video| (i_frames_name(video), i_frames(video, target)));
    (tracks.chain(keyframes))
        .chain([("master.m3u8".into(), master(representations, target))])
        .collect()
}

fn name(track: &Representation) -> String {
    format!("{}.m3u8", track.id)
}

fn i_frames_name(video: &Representation) -> String {
    format!("{}-iframes.m3u8", video.id)
}

fn media(track: &Representation, target: u64) -> String {
    match track.kind() {
        Kind::Subtitle => playlist(target, "", &track.entries(), &|number, _| {
            track.text_segment_name(number)
        }),
        _ => playlist(target, &map_tag(track), &track.entries(), &|number, _| {
            track.segment_name(number)
        }),
    }
}

/// The playlist for scrubbing. It has the start of each segment, up to the end of its keyframe.
fn i_frames(video: &Representation, target: u64) -> String {
    let tags = format!("#EXT-X-I-FRAMES-ONLY\n{}", map_tag(video));
    playlist(target, &tags, &i_frame_entries(video), &|number, bytes| {
        format!("#EXT-X-BYTERANGE:{bytes}@0\n{}", video.segment_name(number))
    })
}

fn i_frame_entries(video: &Representation) -> Vec<Entry> {
    let segments = video.entries().into_iter().zip(&video.keyframe_ends);
    (segments.map(|(entry, &bytes)| Entry { bytes, ..entry })).collect()
}

fn map_tag(track: &Representation) -> String {
    format!("#EXT-X-MAP:URI=\"{}\"\n", track.header_name())
}

/// `locate` gives the lines that say where the entry of a number and size is.
fn playlist(
    target: u64,
    tags: &str,
    entries: &[Entry],
    locate: &dyn Fn(usize, u64) -> String,
) -> String {
    let mut text =
        format!("{HEAD}#EXT-X-TARGETDURATION:{target}\n#EXT-X-PLAYLIST-TYPE:VOD\n{tags}");
    for (number, entry) in (1..).zip(entries) {
        let seconds = entry.microseconds as f64 / 1e6;
        text += &format!("#EXTINF:{seconds:.6},\n{}\n", locate(number, entry.bytes));
    }
    text + "#EXT-X-ENDLIST\n"
}

/// Every rendition is a variant with each group of audio. Those with stereo AAC come first, since
/// Apple's players start with the first variant that they can play.
fn master(representations: &[Representation], target: u64) -> String {
    let groups = audio_groups(representations);
    let subtitles: Vec<_> = of_kind(representations, Kind::Subtitle).collect();
    let mut text = String::from(HEAD);
    for group in &groups {
        text += &media_tags(representations, &group.id, &group.members);
    }
    text += &media_tags(representations, SUBTITLE_GROUP, &subtitles);
    let silent = groups.is_empty().then_some(None);
    for audio in groups.iter().map(Some).chain(silent) {
        for video in of_kind(representations, Kind::Video) {
            text += &variant(video, audio, &subtitles, target);
        }
    }
    for video in of_kind(representations, Kind::Video) {
        let entries = i_frame_entries(video);
        text += &format!(
            "#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH={},AVERAGE-BANDWIDTH={},CODECS=\"{}\",RESOLUTION={},\
             VIDEO-RANGE={},URI=\"{}\"\n",
            bandwidth::peak(&entries, target),
            bandwidth::average(&entries),
            video.codec(),
            resolution(video),
            video_range(video),
            i_frames_name(video),
        );
    }
    text
}

fn variant(
    video: &Representation,
    audio: Option<&AudioGroup<'_>>,
    subtitles: &[&Representation],
    target: u64,
) -> String {
    let choices = [
        &[video][..],
        audio.map_or(&[][..], |group| &group.members),
        subtitles,
    ];
    // The rate of the costliest combination that a viewer can choose.
    let total = |rate: &dyn Fn(&[Entry]) -> u64| -> u64 {
        let highest =
            |tracks: &&[&Representation]| tracks.iter().map(|track| rate(&track.entries())).max();
        choices.iter().filter_map(highest).sum()
    };
    let mut codecs = vec![video.codec()];
    let mut groups = String::new();
    if let Some(audio) = audio {
        codecs.extend(audio.codecs());
        groups += &format!(",AUDIO=\"{}\"", audio.id);
    }
    if !subtitles.is_empty() {
        groups += &format!(",SUBTITLES=\"{SUBTITLE_GROUP}\"");
    }
    format!(
        "#EXT-X-STREAM-INF:BANDWIDTH={},AVERAGE-BANDWIDTH={},CODECS=\"{}\",RESOLUTION={},\
         FRAME-RATE={:.3},VIDEO-RANGE={},CLOSED-CAPTIONS=NONE{groups}\n{}\n",
        total(&|entries| bandwidth::peak(entries, target)),
        total(&bandwidth::average),
        codecs.join(","),
        resolution(video),
        video.format.frame_rate.to_f64(),
        video_range(video),
        name(video),
    )
}

/// The size at which the video is shown, in square pixels.
fn resolution(video: &Representation) -> String {
    let (width, height) = video.format.size();
    let stretch = (video.format.display.sample_aspect_ratio).map_or(1.0, Ratio::to_f64);
    format!("{}x{height}", (f64::from(width) * stretch).round().max(1.0))
}

fn video_range(video: &Representation) -> &'static str {
    match video.format.color.transfer {
        Color::PQ => "PQ",
        Color::HLG => "HLG",
        _ => "SDR",
    }
}

/// The tags of a group's members.
fn media_tags(all: &[Representation], group: &str, members: &[&Representation]) -> String {
    let answer = |yes| if yes { "YES" } else { "NO" };
    let mut text = String::new();
    for track in members {
        let (kind, own) = match track.kind() {
            Kind::Audio => (
                "AUDIO",
                format!("CHANNELS=\"{}\"", track.track.codec.channels),
            ),
            _ => {
                let is_forced = track.purposes().contains(&Purpose::Forced);
                ("SUBTITLES", format!("FORCED={}", answer(is_forced)))
            }
        };
        let characteristics = match characteristics(track)[..] {
            [] => String::new(),
            ref some => format!("CHARACTERISTICS=\"{}\",", some.join(",")),
        };
        text += &format!(
            "#EXT-X-MEDIA:TYPE={kind},GROUP-ID=\"{group}\",NAME=\"{}\",LANGUAGE=\"{}\",DEFAULT={},\
             AUTOSELECT={},{characteristics}{own},URI=\"{}\"\n",
            track.label,
            track.language_tag(),
            answer(track.is_default(all)),
            answer(is_selectable(all, track, members)),
            name(track),
        );
    }
    text
}

fn characteristics(track: &Representation) -> Vec<&'static str> {
    let of = |purpose| match purpose {
        Purpose::Captions => Some(
            "public.accessibility.transcribes-spoken-dialog,\
             public.accessibility.describes-music-and-sound",
        ),
        Purpose::Description if track.kind() == Kind::Audio => {
            Some("public.accessibility.describes-video")
        }
        Purpose::ClearSpeech => Some("public.accessibility.enhances-speech-intelligibility"),
        Purpose::Description | Purpose::Forced | Purpose::Commentary => None,
    };
    track.purposes().into_iter().filter_map(of).collect()
}

/// Whether a player may choose the track by the viewer's preferences. It must be able to choose
/// the default, forced subtitles and aids to accessibility. Of the ordinary tracks in a language it
/// gets one, since it could not tell them apart.
fn is_selectable(
    all: &[Representation],
    track: &Representation,
    group: &[&Representation],
) -> bool {
    let is_marked = |track: &Representation| {
        track.purposes().contains(&Purpose::Forced) || !characteristics(track).is_empty()
    };
    let is_rival = |other: &&&Representation| {
        let is_ordinary = other.purposes().is_empty() || other.is_default(all) && !is_marked(other);
        is_ordinary && other.language == track.language
    };
    let chosen = (group.iter().filter(is_rival)).min_by_key(|other| !other.is_default(all));
    is_marked(track) || chosen.is_some_and(|chosen| chosen.number == track.number)
}
