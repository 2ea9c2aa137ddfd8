//! Converts a track of text subtitles to the format that the container takes.

use std::collections::BTreeSet;

use super::{
    ass::Styles,
    cue::{Cue, Style},
    subrip, timed_text, webvtt,
};
use crate::{
    container::Container,
    packets::{Codec, Kind, Packet, Track},
};

enum Format {
    Ass(Styles),
    Plain,
    SubRip,
    /// With the track's default style.
    TimedText(Style),
    WebVtt,
}

/// A subtitle that is malformed, not in Unicode, or too long for the container.
#[derive(Debug, PartialEq)]
pub(crate) struct Unconvertible;

pub(crate) struct TextTranscoder {
    from: Format,
    to: Container,
    /// The start of the latest subtitle, and the durations and bytes of all that start then.
    latest: (Option<i64>, BTreeSet<(i64, Vec<u8>)>),
}

impl TextTranscoder {
    /// Returns the converted track and its transcoder, or `None` for bitmap subtitles and any
    /// others that cannot be converted.
    pub(crate) fn new(track: &Track, container: Container) -> Option<(Track, Self)> {
        let header = &track.codec.extradata;
        let from = match track.codec.name.as_str() {
            "ass" | "ssa" => Format::Ass(Styles::of_header(&String::from_utf8_lossy(header))),
            "text" => Format::Plain,
            "subrip" => Format::SubRip,
            "mov_text" => Format::TimedText(timed_text::default_style(header)),
            "webvtt" => Format::WebVtt,
            _ => return None,
        };
        let (name, extradata) = match container {
            Container::Mp4 => ("mov_text", timed_text::description()),
            Container::Matroska => ("subrip", Vec::new()),
            Container::Cmaf => ("webvtt", Vec::new()),
        };
        let codec = Codec {
            kind: Kind::Subtitle,
            name: name.into(),
            extradata,
            ..Codec::default()
        };
        let transcoder = Self {
            from,
            to: container,
            latest: Default::default(),
        };
        let converted = Track {
            codec,
            ..track.clone()
        };
        Some((converted, transcoder))
    }

    /// The packet's new bytes, or `None` if it adds no words to the screen.
    pub(crate) fn transcode(&mut self, packet: &Packet) -> Result<Option<Vec<u8>>, Unconvertible> {
        let cue = self.read(&packet.data).ok_or(Unconvertible)?.tidied();
        if cue.0.is_empty() {
            return Ok(None);
        }
        let bytes = match self.to {
            Container::Mp4 => timed_text::write(&cue).ok_or(Unconvertible)?,
            Container::Matroska => subrip::write(&cue).into_bytes(),
            Container::Cmaf => webvtt::write(&cue).into_bytes(),
        };
        // ASS draws the same words in several layers, for an outline or a shadow.
        if self.latest.0 != packet.pts {
            self.latest = (packet.pts, BTreeSet::new());
        }
        let is_new = self.latest.1.insert((packet.duration, bytes.clone()));
        Ok(is_new.then_some(bytes))
    }

    fn read(&self, data: &[u8]) -> Option<Cue> {
        let text = || str::from_utf8(data).ok();
        match &self.from {
            _ if data.is_empty() => Some(Cue::default()),
            Format::Ass(styles) => styles.read(text()?),
            Format::Plain => text().map(Cue::plain),
            Format::SubRip => text().map(subrip::read),
            Format::TimedText(default) => timed_text::read(data, *default),
            Format::WebVtt => text().map(webvtt::read),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::subtitle::valid_webvtt;

    const STYLES: &str =
        "[V4+ Styles]\nFormat: Name, Italic, Bold\nStyle: Default,0,0\nStyle: Thought,-1,0\n";

    fn converted(from: Format, to: Container, data: &[u8]) -> Vec<u8> {
        let latest = Default::default();
        let packet = Packet {
            data: data.to_vec(),
            ..Packet::default()
        };
        let converted = TextTranscoder { from, to, latest }.transcode(&packet);
        converted.unwrap().unwrap_or_default()
    }

    fn text(from: Format, to: Container, data: impl AsRef<[u8]>) -> String {
        String::from_utf8(converted(from, to, data.as_ref())).unwrap()
    }

    #[test]
    fn subrip_is_text_but_for_the_tags_that_players_know() {
        for (subrip, wanted) in [
            ("a < b & <i>c</i>", "a &lt; b &amp; <i>c</i>"),
            (
                "x<b and y>z <door slams>",
                "x&lt;b and y&gt;z &lt;door slams&gt;",
            ),
            ("A --> B\r\n \r\n\r\nC", "A --&gt; B\nC"),
            (
                "{\\an8}<B>up<br/>here</B> {sic} C:\\new",
                "<b>up\nhere</b> {sic} C:\\new",
            ),
            (
                "<font color=\"red\">é</font> &amp; <i>open",
                "é &amp;amp; <i>open</i>",
            ),
        ] {
            assert_eq!(text(Format::SubRip, Container::Cmaf, subrip), wanted);
            assert_eq!(valid_webvtt(wanted), wanted);
        }
    }

    #[test]
    fn only_the_words_of_ass_are_kept() {
        for (event, wanted) in [
            (
                "Default,,0,0,0,,One,\\htwo\\Nthree\\nfour",
                "One,\u{a0}two\nthree four",
            ),
            ("Default,,0,0,0,,{\\pos(2,2)\\p1}m 0 0 l 9 0{\\p0}", ""),
            (
                "Default,,0,0,0,,{\\p2}m 0 0{\\blur2} l 1 1{\\p0\\pbo1}Sign",
                "Sign",
            ),
            (
                "Default,,0,0,0,,{note}{\\iclip(1,1,2,2)\\bord2}a<b {\\b700}c",
                "a&lt;b <b>c</b>",
            ),
            (
                "Thought,,0,0,0,,Hm {\\i0}no{\\r} so",
                "<i>Hm </i>no<i> so</i>",
            ),
            ("Default,,0,0,0,,\\{x\\} {y", "{x} {y"),
        ] {
            let from = Format::Ass(Styles::of_header(STYLES));
            assert_eq!(text(from, Container::Cmaf, format!("0,0,{event}")), wanted);
        }
    }

    #[test]
    fn webvtt_keeps_its_markup_and_has_the_rest_escaped() {
        let cue = "<v Ann>a < b & <c.x>c</c> &lt;3 &#233;\n\n<00:01.000>--> <i>d</i>";
        assert_eq!(
            valid_webvtt(cue),
            "<v Ann>a &lt; b &amp; <c.x>c</c> &lt;3 &#233;\n<00:01.000>--&gt; <i>d</i>"
        );
        assert_eq!(
            text(Format::WebVtt, Container::Matroska, cue),
            "a < b & c <3 é\n--> <i>d</i>"
        );
    }

    #[test]
    fn timed_text_has_no_markup_and_counts_characters() {
        let subrip = "é {a} <i>ü</i> <font color=\"#ffff00\"><b>c</b></font>";
        let sample = converted(Format::SubRip, Container::Mp4, subrip.as_bytes());
        let from = || Format::TimedText(Style::default());
        assert_eq!(text(from(), Container::Matroska, sample), subrip);

        let literal = timed_text::sample("<i> {\\b1} \\h", &[]).unwrap();
        assert_eq!(
            text(from(), Container::Cmaf, &literal),
            "&lt;i&gt; {\\b1} \\h"
        );
        assert_eq!(
            text(from(), Container::Matroska, &literal),
            "<\u{2060}i> {\u{2060}\\b1} \\h"
        );
        assert_eq!(
            text(from(), Container::Cmaf, [0, 4, 0xfe, 0xff, 0, 0xe9]),
            "é"
        );
    }
}
