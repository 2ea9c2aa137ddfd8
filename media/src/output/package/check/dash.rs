//! Checks a DASH manifest (ISO/IEC 23009-1) against its segments.

use std::ops::Range;

use quick_xml::{
    Reader, XmlVersion,
    events::{BytesStart, Event},
};

use super::{
    Attributes, Fault, Files, Result, malformed, number,
    track::{ROUNDING, Track, bit_rates, check_alignment, check_bit_rate},
};

pub(super) const MANIFEST: &str = "manifest.mpd";

#[derive(Default)]
struct Element {
    name: Vec<u8>,
    attributes: Attributes,
    children: Vec<Element>,
}

impl Element {
    /// The document, whose child is the root element.
    fn parse(text: &str) -> Option<Self> {
        let (mut reader, mut open) = (Reader::from_str(text), vec![Self::default()]);
        loop {
            let closed = match reader.read_event().ok()? {
                Event::Start(tag) => {
                    open.push(Self::of(&tag)?);
                    continue;
                }
                Event::Empty(tag) => Self::of(&tag)?,
                Event::End(_) => open.pop()?,
                Event::Eof => return open.pop().filter(|_| open.is_empty()),
                _ => continue,
            };
            open.last_mut()?.children.push(closed);
        }
    }

    fn of(tag: &BytesStart<'_>) -> Option<Self> {
        let mut element = Self {
            name: tag.name().0.to_vec(),
            ..Self::default()
        };
        for attribute in tag.attributes() {
            let attribute = attribute.ok()?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).ok()?;
            let name = str::from_utf8(attribute.key.0).ok()?;
            element.attributes.0.insert(name.into(), value.into());
        }
        Some(element)
    }

    fn all(&self, name: &str) -> impl Iterator<Item = &Self> {
        (self.children.iter()).filter(move |child| child.name == name.as_bytes())
    }

    fn one(&self, name: &str) -> Result<&Self> {
        let lacking = || Fault::Wrong(format!("{MANIFEST} lacks a {name}"));
        self.all(name).next().ok_or_else(lacking)
    }

    /// An attribute that is a duration in seconds.
    fn seconds(&self, name: &str) -> Result<f64> {
        let text = self.attributes.text(name)?;
        let seconds = text
            .strip_prefix("PT")
            .and_then(|rest| rest.strip_suffix('S'));
        number(seconds.unwrap_or(text))
    }
}

pub(super) fn check(files: &mut Files<'_, '_>, is_audio_padded: bool) -> Result<()> {
    let document = Element::parse(&files.text(MANIFEST)?).ok_or_else(|| malformed(MANIFEST))?;
    let root = document.one("MPD")?;
    let buffer = root.seconds("minBufferTime")?;
    let mut tracks = Vec::new();
    for set in root.one("Period")?.all("AdaptationSet") {
        let mut entries = Vec::new();
        for representation in set.all("Representation") {
            let track = read_track(files, representation)?;
            check_format(set, representation, &track)?;
            check_bandwidth(
                &track,
                representation.attributes.number("bandwidth")?,
                buffer,
            )?;
            entries.push(track.entry.codec.split('.').next().map(str::to_owned));
            tracks.push(track);
        }
        entries.dedup();
        ensure!(
            entries.len() == 1,
            "an adaptation set has not just one codec"
        );
    }
    check_alignment(&tracks.iter().collect::<Vec<_>>(), is_audio_padded)?;
    let declared = root.seconds("mediaPresentationDuration")?;
    for video in tracks.iter().filter(|track| track.is_video()) {
        let end = video.span().end;
        ensure!(
            (end - declared).abs() <= ROUNDING,
            "{} ends at {end:.3} s, but {MANIFEST} declares {declared:.3} s",
            video.name
        );
    }
    Ok(())
}

/// Reads the segments that a representation's template names, and checks its timeline.
fn read_track(files: &mut Files<'_, '_>, representation: &Element) -> Result<Track> {
    let id = representation.attributes.text("id")?;
    let template = representation.one("SegmentTemplate")?;
    let (attributes, timeline) = (&template.attributes, template.one("SegmentTimeline")?);
    let (timescale, first) = (
        attributes.number("timescale")?,
        attributes.number("startNumber")?,
    );
    let (mut names, mut times, mut time) = (Vec::new(), Vec::<Range<f64>>::new(), 0.0);
    for run in timeline.all("S").map(|run| &run.attributes) {
        time = run.get("t").map_or(Ok(time), number)?;
        let duration = run.number("d")?;
        for _ in 0..=run.get("r").map_or(Ok(0.0), number)? as u64 {
            ensure!(
                names.len() < files.members.len(),
                "{id} lists too many segments"
            );
            let number = (first + names.len() as f64).to_string();
            names.push(attributes.text("media")?.replace("$Number$", &number));
            times.push(time / timescale..(time + duration) / timescale);
            time += duration;
        }
    }
    let track = Track::read(files, id, attributes.text("initialization")?, &names)?;
    ensure!(
        f64::from(track.timescale) == timescale,
        "{id} has another timescale than it declares"
    );
    track.check_times(&times)?;
    Ok(track)
}

fn check_format(set: &Element, representation: &Element, track: &Track) -> Result<()> {
    let attributes = &representation.attributes;
    let codec = attributes.text("codecs")?;
    ensure!(
        track.has_codec(codec),
        "{} is {}, but declares {codec}",
        track.name,
        track.entry.codec
    );
    match set.attributes.text("contentType")? {
        "video" => {
            let (rate, aspect) = (
                set.attributes.pair("frameRate", '/')?,
                attributes.pair("sar", ':')?,
            );
            let width = attributes.number("width")? * aspect.0 / aspect.1;
            track.check_display_size((width, attributes.number("height")?))?;
            track.check_frame_rate(rate.0 / rate.1)
        }
        "audio" => {
            let channels = representation.one("AudioChannelConfiguration")?;
            track.check_channels(channels.attributes.number("value")?)
        }
        _ => Ok(()),
    }
}

/// Clause 5.3.5.2: at the `declared` rate, a player that starts at any segment and waits for
/// `buffer` seconds has each segment when it is due.
fn check_bandwidth(track: &Track, declared: f64, buffer: f64) -> Result<()> {
    let sizes: Vec<_> = (track.segments.iter())
        .map(|segment| (segment.time.end - segment.time.start, segment.bytes))
        .collect();
    let (mut backlog, mut densest) = (0.0, 0_f64);
    for (segment, &(seconds, bytes)) in track.segments.iter().zip(&sizes) {
        let bits = 8.0 * bytes as f64;
        ensure!(
            backlog + bits <= declared * (buffer + ROUNDING),
            "{} comes too late at its bandwidth of {declared}",
            segment.name
        );
        backlog = (backlog + bits - declared * seconds).max(0.0);
        densest = densest.max(bits / seconds.min(buffer));
    }
    let [_, average] = bit_rates(&sizes, buffer);
    check_bit_rate(&track.name, "bandwidth", declared, average..densest)
}
