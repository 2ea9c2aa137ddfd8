//! The playlists of HLS (RFC 8216).

use ffmpeg_next::format::stream::Disposition;

use super::stream::{Stream, default_sound, of_kind};
use crate::Kind;

const HEAD: &str = "#EXTM3U\n#EXT-X-VERSION:7\n#EXT-X-INDEPENDENT-SEGMENTS\n";
/// Transfer characteristics of H.273.
const PQ: u8 = 16;
const HLG: u8 = 18;

/// Each file's name and text, with the master playlist last.
pub(super) fn playlists(streams: &[Stream]) -> Vec<(String, String)> {
    let timed = streams
        .iter()
        .filter(|stream| stream.kind() != Kind::Subtitle);
    let longest = timed.map(Stream::longest).fold(0.0, f64::max);
    let media = streams
        .iter()
        .map(|stream| (name(stream), media(stream, longest)));
    media
        .chain([("master.m3u8".into(), master(streams))])
        .collect()
}

fn name(stream: &Stream) -> String {
    format!("{}.m3u8", stream.id)
}

fn media(stream: &Stream, longest: f64) -> String {
    let entry = |seconds: f64, name: String| format!("#EXTINF:{seconds:.6},\n{name}\n");
    let (target, files) = match stream.kind() {
        Kind::Subtitle => (stream.end(), entry(stream.end(), stream.text_name())),
        _ => {
            let map = format!("#EXT-X-MAP:URI=\"{}\"\n", stream.header_name());
            let segments = (1..).zip(&stream.segments).map(|(number, segment)| {
                entry(
                    stream.time_base.seconds(segment.duration),
                    stream.segment_name(number),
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

fn master(streams: &[Stream]) -> String {
    let [audio, subtitles] = [Kind::Audio, Kind::Subtitle].map(|kind| of_kind(streams, kind));
    let mut text = String::from(HEAD);
    let mut selectable = Vec::new();
    let is_default = |stream: &Stream| default_sound(streams) == Some(&stream.id);
    // Tracks that a player may choose by itself must differ in language or in being forced.
    let traits = |stream: &Stream| {
        (
            stream.kind(),
            stream.language.clone(),
            stream.has(Disposition::FORCED),
        )
    };
    selectable.extend(
        audio
            .clone()
            .filter(|stream| is_default(stream))
            .map(traits),
    );
    for stream in audio.clone().chain(subtitles.clone()) {
        let is_new = !selectable.contains(&traits(stream));
        selectable.push(traits(stream));
        text += &alternative(stream, is_default(stream), is_default(stream) || is_new);
    }

    let mut sound_codecs: Vec<_> = audio.clone().map(Stream::codec).collect();
    sound_codecs.sort();
    sound_codecs.dedup();
    let groups: String = [
        (&audio, ",AUDIO=\"audio\""),
        (&subtitles, ",SUBTITLES=\"subtitles\""),
    ]
    .into_iter()
    .filter_map(|(members, attribute)| members.clone().next().map(|_| attribute))
    .collect();
    for video in of_kind(streams, Kind::Video) {
        // A variant's rates are those of its dearest choice of tracks.
        let total =
            |rate: fn(&Stream) -> u64| rate(video) + audio.clone().map(rate).max().unwrap_or(0);
        let codecs = [&[video.codec()], &sound_codecs[..]].concat().join(",");
        let (width, height) = video.format.size();
        let range = match video.format.color.transfer {
            PQ => "PQ",
            HLG => "HLG",
            _ => "SDR",
        };
        text += &format!(
            "#EXT-X-STREAM-INF:BANDWIDTH={},AVERAGE-BANDWIDTH={},CODECS=\"{codecs}\",RESOLUTION={width}x{height},\
             FRAME-RATE={:.3},VIDEO-RANGE={range},CLOSED-CAPTIONS=NONE{groups}\n{}\n",
            total(Stream::peak_rate),
            total(Stream::mean_rate),
            video.format.frame_rate.to_f64(),
            name(video),
        );
    }
    text
}

fn alternative(stream: &Stream, is_default: bool, is_selectable: bool) -> String {
    let answer = |yes| if yes { "YES" } else { "NO" };
    let (kind, own) = match stream.kind() {
        Kind::Audio => (
            "audio",
            format!("CHANNELS=\"{}\"", stream.track.codec.channels),
        ),
        _ => (
            "subtitles",
            format!("FORCED={}", answer(stream.has(Disposition::FORCED))),
        ),
    };
    let language =
        (stream.language.as_ref()).map_or(String::new(), |code| format!("LANGUAGE=\"{code}\","));
    format!(
        "#EXT-X-MEDIA:TYPE={},GROUP-ID=\"{kind}\",NAME=\"{}\",{language}DEFAULT={},AUTOSELECT={},{own},URI=\"{}\"\n",
        kind.to_uppercase(),
        stream.label,
        answer(is_default),
        answer(is_selectable),
        name(stream),
    )
}
