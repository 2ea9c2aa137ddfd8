//! The DASH manifest (ISO/IEC 23009-1), in the live profile, where each segment is a file.

use ffmpeg_next::format::stream::Disposition;

use super::representation::{Representation, default_audio, duration_of, of_kind};
use crate::{
    Ratio,
    packets::{Color, Kind},
};

/// The manifest's file name and text.
pub(super) fn manifest(representations: &[Representation]) -> (String, String) {
    let others = representations
        .iter()
        .filter_map(|representation| match representation.kind() {
            Kind::Video => None,
            Kind::Audio => Some(audio_set(
                representation,
                default_audio(representations) == Some(&representation.id),
            )),
            Kind::Subtitle => Some(subtitle_set(representation)),
        });
    let sets = [video_set(representations)]
        .into_iter()
        .chain(others)
        .enumerate();
    let sets: String = sets
        .map(|(id, set)| format!("    <AdaptationSet id=\"{id}\" {set}    </AdaptationSet>\n"))
        .collect();
    // `bandwidth` is the peak segment bit rate, so a player needs to buffer only one segment.
    let text = format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="static" mediaPresentationDuration="PT{:.3}S" minBufferTime="PT{:.3}S">
  <Period id="0" start="PT0S">
{sets}  </Period>
</MPD>
"#,
        duration_of(representations),
        representations[0].longest(),
    );
    ("manifest.mpd".into(), text)
}

fn video_set(representations: &[Representation]) -> String {
    let format = &representations[0].format;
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
    for video in of_kind(representations, Kind::Video) {
        let (width, height) = video.format.size();
        let Ratio { num, den } = video
            .format
            .display
            .sample_aspect_ratio
            .unwrap_or(Ratio::new(1, 1));
        text += &representation_element(
            video,
            &format!(" width=\"{width}\" height=\"{height}\" sar=\"{num}:{den}\""),
            "",
        );
    }
    text
}

fn audio_set(representation: &Representation, is_default: bool) -> String {
    let codec = &representation.track.codec;
    let role = match is_default {
        true => "main",
        false if representation.has(Disposition::COMMENT) => "commentary",
        false => "alternate",
    };
    let channels = format!(
        "        <AudioChannelConfiguration schemeIdUri=\"urn:mpeg:dash:23003:3:audio_channel_configuration:2011\" value=\"{}\"/>\n",
        codec.channels
    );
    let rate = format!(" audioSamplingRate=\"{}\"", codec.sample_rate);
    let head = set_opening(
        representation,
        "contentType=\"audio\" mimeType=\"audio/mp4\" startWithSAP=\"1\"",
        role,
    );
    head + &representation_element(representation, &rate, &channels)
}

fn subtitle_set(representation: &Representation) -> String {
    let role = if representation.has(Disposition::FORCED) {
        "forced-subtitle"
    } else {
        "subtitle"
    };
    set_opening(
        representation,
        "contentType=\"text\" mimeType=\"application/mp4\"",
        role,
    ) + &representation_element(representation, "", "")
}

/// The opening of an audio or subtitle adaptation set, with the language, label and role for a
/// player's menu.
fn set_opening(representation: &Representation, attributes: &str, role: &str) -> String {
    let language = representation.language.as_deref().unwrap_or("und");
    let label = representation
        .label
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    format!(
        "{attributes} lang=\"{language}\">\n      <Label>{label}</Label>\n      <Role schemeIdUri=\"urn:mpeg:dash:role:2011\" value=\"{role}\"/>\n"
    )
}

fn representation_element(
    representation: &Representation,
    attributes: &str,
    children: &str,
) -> String {
    let runs = representation
        .segments
        .chunk_by(|a, b| a.duration == b.duration);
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
        representation.id,
        representation.codec(),
        representation.peak_rate(),
        representation.time_base.den,
        representation.header_name(),
        representation.segment_name("$Number$"),
    )
}
