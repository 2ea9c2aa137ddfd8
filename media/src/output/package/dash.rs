//! The DASH manifest (ISO/IEC 23009-1), in the live profile, where each segment is a file.

use super::{
    bandwidth,
    groups::{audio_groups, fallback_of, format_of},
    menu::Purpose,
    representation::{Representation, duration_of, of_kind},
};
use crate::{
    Ratio,
    packets::{Color, Kind},
};

const ROLES: &str = "urn:mpeg:dash:role:2011";
/// The scheme by which DVB and HbbTV players recognise aids to accessibility.
const AUDIO_PURPOSES: &str = "urn:tva:metadata:cs:AudioPurposeCS:2007";
/// Our own role for a track that has a fallback. video.js tells audio tracks apart by language and
/// first role alone, and keeps the one with the highest bit rate, even if it cannot play that.
const AUDIO_FORMATS: &str = "urn:reelmill:audio-format";

/// The manifest's file name and text.
pub(super) fn manifest(all: &[Representation]) -> (String, String) {
    let timed = all.iter().filter(|track| track.kind() != Kind::Subtitle);
    let buffer = bandwidth::longest(timed).max(1).next_multiple_of(1000);
    let manifest = Manifest { all, buffer };

    let videos: Vec<_> = of_kind(all, Kind::Video).collect();
    let by_codec = videos.chunk_by(|a, b| a.track.codec.name == b.track.codec.name);
    // A player that takes the first set that suits its viewer then has one that it can play.
    let groups = audio_groups(all);
    let stereo = groups.iter().take(1).flat_map(|group| &group.members);
    let others = of_kind(all, Kind::Audio).filter(|track| fallback_of(all, track).is_some());
    let sets: String = (by_codec.map(|renditions| manifest.video_set(renditions)))
        .chain((stereo.copied().chain(others)).map(|track| manifest.audio_set(track)))
        .chain(of_kind(all, Kind::Subtitle).map(|track| manifest.subtitle_set(track)))
        .enumerate()
        .map(|(id, set)| format!("    <AdaptationSet id=\"{id}\" {set}    </AdaptationSet>\n"))
        .collect();
    let text = format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="static" mediaPresentationDuration="PT{:.3}S" minBufferTime="PT{:.3}S">
  <Period id="0" start="PT0S">
{sets}  </Period>
</MPD>
"#,
        duration_of(all).max(0.001),
        buffer as f64 / 1e6,
    );
    ("manifest.mpd".into(), text)
}

struct Manifest<'a> {
    all: &'a [Representation],
    /// How long a player buffers before it starts, in microseconds: the longest segment.
    buffer: u64,
}

fn descriptor(element: &str, scheme: &str, value: impl std::fmt::Display) -> String {
    format!("      <{element} schemeIdUri=\"{scheme}\" value=\"{value}\"/>\n")
}

impl Manifest<'_> {
    /// The renditions of one codec.
    fn video_set(&self, renditions: &[&Representation]) -> String {
        let format = &renditions[0].format;
        let (Ratio { num, den }, color) = (format.frame_rate, format.color);
        let mut text = format!(
            "contentType=\"video\" mimeType=\"video/mp4\" frameRate=\"{num}/{den}\" segmentAlignment=\"true\" startWithSAP=\"1\">\n"
        );
        for (name, code) in [
            ("ColourPrimaries", color.primaries),
            ("TransferCharacteristics", color.transfer),
            ("MatrixCoefficients", color.matrix),
        ] {
            if code != Color::UNSPECIFIED {
                let scheme = format!("urn:mpeg:mpegB:cicp:{name}");
                text += &descriptor("SupplementalProperty", &scheme, code);
            }
        }
        for video in renditions {
            let (width, height) = video.format.size();
            let aspect = video.format.display.sample_aspect_ratio;
            let Ratio { num, den } = aspect.unwrap_or(Ratio::new(1, 1));
            let size = format!(" width=\"{width}\" height=\"{height}\" sar=\"{num}:{den}\"");
            text += &self.representation(video, &size, "");
        }
        text
    }

    fn audio_set(&self, track: &Representation) -> String {
        let codec = &track.track.codec;
        let channels = descriptor(
            "AudioChannelConfiguration",
            "urn:mpeg:dash:23003:3:audio_channel_configuration:2011",
            codec.channels,
        );
        let rate = format!(" audioSamplingRate=\"{}\"", codec.sample_rate);
        let attributes = "contentType=\"audio\" mimeType=\"audio/mp4\" startWithSAP=\"1\"";
        self.set_opening(track, attributes)
            + &self.representation(track, &rate, &format!("  {channels}"))
    }

    fn subtitle_set(&self, track: &Representation) -> String {
        self.set_opening(track, "contentType=\"text\" mimeType=\"application/mp4\"")
            + &self.representation(track, "", "")
    }

    /// The opening of an audio or subtitle adaptation set, with what a player's menu needs. The
    /// schema fixes the order of the elements.
    fn set_opening(&self, track: &Representation, attributes: &str) -> String {
        let label = quick_xml::escape::partial_escape(&track.label);
        let language = track.language_tag();
        let mut text = format!("{attributes} lang=\"{language}\">\n      <Label>{label}</Label>\n");
        for purpose in track.purposes() {
            let code = match purpose {
                Purpose::Description => 1,
                Purpose::Captions | Purpose::ClearSpeech => 2,
                Purpose::Forced | Purpose::Commentary => continue,
            };
            text += &descriptor("Accessibility", ROLES, role_of(purpose));
            text += &descriptor("Accessibility", AUDIO_PURPOSES, code);
        }
        if track.kind() == Kind::Audio && fallback_of(self.all, track).is_some() {
            text += &descriptor("Role", AUDIO_FORMATS, format_of(track));
        }
        let mut roles: Vec<_> = track.purposes().into_iter().map(role_of).collect();
        match (track.kind(), track.is_default(self.all)) {
            (Kind::Audio, true) => roles.insert(0, "main"),
            (Kind::Audio, false) => roles.push("alternate"),
            (_, is_default) => {
                roles.extend(roles.is_empty().then_some("subtitle"));
                roles.extend(is_default.then_some("main"));
            }
        }
        text.extend(roles.iter().map(|role| descriptor("Role", ROLES, role)));
        text
    }

    fn representation(&self, track: &Representation, attributes: &str, children: &str) -> String {
        let runs = track.segments.chunk_by(|a, b| a.duration == b.duration);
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
        // The standard asks only for the sustaining rate, but players take `bandwidth` for the peak.
        let entries = track.entries();
        let peak = bandwidth::peak(&entries, bandwidth::target_duration(self.buffer));
        format!(
            r#"      <Representation id="{}" codecs="{}" bandwidth="{}"{attributes}>
{children}        <SegmentTemplate timescale="{}" initialization="{}" media="{}" startNumber="1">
          <SegmentTimeline>
{timeline}          </SegmentTimeline>
        </SegmentTemplate>
      </Representation>
"#,
            track.id,
            track.codec(),
            peak.max(bandwidth::sustaining(&entries, self.buffer)),
            track.time_base.den,
            track.header_name(),
            track.segment_name("$Number$"),
        )
    }
}

fn role_of(purpose: Purpose) -> &'static str {
    match purpose {
        Purpose::Forced => "forced-subtitle",
        Purpose::Captions => "caption",
        Purpose::Description => "description",
        Purpose::ClearSpeech => "enhanced-audio-intelligibility",
        Purpose::Commentary => "commentary",
    }
}
