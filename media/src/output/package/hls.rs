//! The playlists of HLS (RFC 8216).

use ffmpeg_next::format::stream::Disposition;

use super::representation::{Representation, default_audio, of_kind};
use crate::packets::{Color, Kind};

const HEAD: &str = "#EXTM3U\n#EXT-X-VERSION:7\n#EXT-X-INDEPENDENT-SEGMENTS\n";

/// Each file's name and text, with the master playlist last.
pub(super) fn playlists(representations: &[Representation]) -> Vec<(String, String)> {
    let timed = representations
        .iter()
        .filter(|representation| representation.kind() != Kind::Subtitle);
    let longest = timed.map(Representation::longest).fold(0.0, f64::max);
    let media = representations
        .iter()
        .map(|representation| (name(representation), media(representation, longest)));
    media
        .chain([("master.m3u8".into(), master(representations))])
        .collect()
}

fn name(representation: &Representation) -> String {
    format!("{}.m3u8", representation.id)
}

fn media(representation: &Representation, longest: f64) -> String {
    let entry = |seconds: f64, name: String| format!("#EXTINF:{seconds:.6},\n{name}\n");
    let (target, files) = match representation.kind() {
        Kind::Subtitle => (
            representation.end(),
            entry(representation.end(), representation.text_name()),
        ),
        _ => {
            let map = format!("#EXT-X-MAP:URI=\"{}\"\n", representation.header_name());
            let segments = (1..)
                .zip(&representation.segments)
                .map(|(number, segment)| {
                    entry(
                        representation.time_base.seconds(segment.duration),
                        representation.segment_name(number),
                    )
                });
            (longest, [map].into_iter().chain(segments).collect())
        }
    };
    let target = target.ceil().max(1.0);
    format!(
        "{HEAD}#EXT-X-TARGETDURATION:{target}\n#EXT-X-PLAYLIST-TYPE:VOD\n{files}#EXT-X-ENDLIST\n"
    )
}

fn master(representations: &[Representation]) -> String {
    let [audio, subtitles] =
        [Kind::Audio, Kind::Subtitle].map(|kind| of_kind(representations, kind));
    let mut text = String::from(HEAD);
    let mut selectable = Vec::new();
    let is_default = |representation: &Representation| {
        default_audio(representations) == Some(&representation.id)
    };
    // Tracks that a player may choose by itself must differ in language or in being forced.
    let traits = |representation: &Representation| {
        (
            representation.kind(),
            representation.language.clone(),
            representation.has(Disposition::FORCED),
        )
    };
    selectable.extend(
        audio
            .clone()
            .filter(|representation| is_default(representation))
            .map(traits),
    );
    for representation in audio.clone().chain(subtitles.clone()) {
        let is_new = !selectable.contains(&traits(representation));
        selectable.push(traits(representation));
        text += &media_tag(
            representation,
            is_default(representation),
            is_default(representation) || is_new,
        );
    }

    let mut audio_codecs: Vec<_> = audio.clone().map(Representation::codec).collect();
    audio_codecs.sort();
    audio_codecs.dedup();
    let groups: String = [
        (&audio, ",AUDIO=\"audio\""),
        (&subtitles, ",SUBTITLES=\"subtitles\""),
    ]
    .into_iter()
    .filter_map(|(members, attribute)| members.clone().next().map(|_| attribute))
    .collect();
    for video in of_kind(representations, Kind::Video) {
        // A variant's bandwidth includes the audio track with the highest bit rate.
        let total = |rate: fn(&Representation) -> u64| {
            rate(video) + audio.clone().map(rate).max().unwrap_or(0)
        };
        let codecs = [&[video.codec()], &audio_codecs[..]].concat().join(",");
        let (width, height) = video.format.size();
        let range = match video.format.color.transfer {
            Color::PQ => "PQ",
            Color::HLG => "HLG",
            _ => "SDR",
        };
        text += &format!(
            "#EXT-X-STREAM-INF:BANDWIDTH={},AVERAGE-BANDWIDTH={},CODECS=\"{codecs}\",RESOLUTION={width}x{height},\
             FRAME-RATE={:.3},VIDEO-RANGE={range},CLOSED-CAPTIONS=NONE{groups}\n{}\n",
            total(Representation::peak_rate),
            total(Representation::mean_rate),
            video.format.frame_rate.to_f64(),
            name(video),
        );
    }
    text
}

fn media_tag(representation: &Representation, is_default: bool, is_selectable: bool) -> String {
    let answer = |yes| if yes { "YES" } else { "NO" };
    let (kind, own) = match representation.kind() {
        Kind::Audio => (
            "audio",
            format!("CHANNELS=\"{}\"", representation.track.codec.channels),
        ),
        _ => (
            "subtitles",
            format!("FORCED={}", answer(representation.has(Disposition::FORCED))),
        ),
    };
    let language = (representation.language.as_ref())
        .map_or(String::new(), |code| format!("LANGUAGE=\"{code}\","));
    format!(
        "#EXT-X-MEDIA:TYPE={},GROUP-ID=\"{kind}\",NAME=\"{}\",{language}DEFAULT={},AUTOSELECT={},{own},URI=\"{}\"\n",
        kind.to_uppercase(),
        representation.label,
        answer(is_default),
        answer(is_selectable),
        name(representation),
    )
}
