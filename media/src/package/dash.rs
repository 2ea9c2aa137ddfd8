//! The manifest of DASH (ISO/IEC 23009-1), in its profile for segments that are files.

use ffmpeg_next::format::stream::Disposition;

use super::stream::{Stream, default_sound, duration, of_kind};
use crate::{Color, Kind, Ratio};

/// Its name and text.
pub(super) fn manifest(streams: &[Stream]) -> (String, String) {
    let others = streams.iter().filter_map(|stream| match stream.kind() {
        Kind::Video => None,
        Kind::Audio => Some(sound(stream, default_sound(streams) == Some(&stream.id))),
        Kind::Subtitle => Some(subtitles(stream)),
    });
    let sets = [pictures(streams)].into_iter().chain(others).enumerate();
    let sets: String = sets
        .map(|(id, set)| format!("    <AdaptationSet id=\"{id}\" {set}    </AdaptationSet>\n"))
        .collect();
    // With the densest segment's rate for its bandwidth, a player needs one segment in hand.
    let text = format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="static" mediaPresentationDuration="PT{:.3}S" minBufferTime="PT{:.3}S">
  <Period id="0" start="PT0S">
{sets}  </Period>
</MPD>
"#,
        duration(streams),
        streams[0].longest(),
    );
    ("manifest.mpd".into(), text)
}

fn pictures(streams: &[Stream]) -> String {
    let format = &streams[0].format;
    let (Ratio { num, den }, color) = (format.frame_rate, format.color);
    let mut text = format!(
        "contentType=\"video\" mimeType=\"video/mp4\" frameRate=\"{num}/{den}\" segmentAlignment=\"true\" startWithSAP=\"1\">\n"
    );
    let codes = [
        ("ColourPrimaries", color.primaries),
        ("TransferCharacteristics", color.transfer),
        ("MatrixCoefficients", color.matrix),
    ];
    for (name, code) in codes
        .into_iter()
        .filter(|&(_, code)| code != Color::UNSPECIFIED)
    {
        text += &format!(
            "      <SupplementalProperty schemeIdUri=\"urn:mpeg:mpegB:cicp:{name}\" value=\"{code}\"/>\n"
        );
    }
    for video in of_kind(streams, Kind::Video) {
        let (width, height) = video.format.size();
        let Ratio { num, den } = video
            .format
            .display
            .sample_aspect_ratio
            .unwrap_or(Ratio::new(1, 1));
        text += &representation(
            video,
            &format!(" width=\"{width}\" height=\"{height}\" sar=\"{num}:{den}\""),
            "",
        );
    }
    text
}

fn sound(stream: &Stream, is_default: bool) -> String {
    let codec = &stream.track.codec;
    let role = match is_default {
        true => "main",
        false if stream.has(Disposition::COMMENT) => "commentary",
        false => "alternate",
    };
    let channels = format!(
        "        <AudioChannelConfiguration schemeIdUri=\"urn:mpeg:dash:23003:3:audio_channel_configuration:2011\" value=\"{}\"/>\n",
        codec.channels
    );
    let rate = format!(" audioSamplingRate=\"{}\"", codec.sample_rate);
    let head = choice(
        stream,
        "contentType=\"audio\" mimeType=\"audio/mp4\" startWithSAP=\"1\"",
        role,
    );
    head + &representation(stream, &rate, &channels)
}

fn subtitles(stream: &Stream) -> String {
    let role = if stream.has(Disposition::FORCED) {
        "forced-subtitle"
    } else {
        "subtitle"
    };
    choice(
        stream,
        "contentType=\"text\" mimeType=\"application/mp4\"",
        role,
    ) + &representation(stream, "", "")
}

/// The start of a set that a viewer chooses from a menu.
fn choice(stream: &Stream, attributes: &str, role: &str) -> String {
    let language = stream.language.as_deref().unwrap_or("und");
    let label = stream
        .label
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    format!(
        "{attributes} lang=\"{language}\">\n      <Label>{label}</Label>\n      <Role schemeIdUri=\"urn:mpeg:dash:role:2011\" value=\"{role}\"/>\n"
    )
}

fn representation(stream: &Stream, attributes: &str, children: &str) -> String {
    let runs = stream.segments.chunk_by(|a, b| a.duration == b.duration);
    let timeline: String = runs
        .map(|run| {
            format!(
                "            <S t=\"{}\" d=\"{}\" r=\"{}\"/>\n",
                run[0].start,
                run[0].duration,
                run.len() - 1
            )
        })
        .collect();
    format!(
        r#"      <Representation id="{}" codecs="{}" bandwidth="{}"{attributes}>
{children}        <SegmentTemplate timescale="{}" initialization="{}" media="{}" startNumber="1">
          <SegmentTimeline>
{timeline}          </SegmentTimeline>
        </SegmentTemplate>
      </Representation>
"#,
        stream.id,
        stream.codec(),
        stream.peak_rate(),
        stream.time_base.den,
        stream.header_name(),
        stream.segment_name("$Number$"),
    )
}
