//! Checks the playlists of HLS against their segments.

use std::{collections::BTreeMap, ops::Range};

use super::{
    Attributes, Fault, Files, Result, malformed,
    playlist::{MASTER, Master, Playlist},
    track::{ROUNDING, Track, bit_rates, check_alignment, check_bit_rate},
};
use crate::packets::Color;

/// More bytes than the header of a WebVTT segment has.
const WEBVTT_HEADER: u64 = 128;

/// A media playlist that agrees with its segments.
struct Stream {
    playlist: Playlist,
    /// `None` for subtitles.
    track: Option<Track>,
    /// The peak and the average.
    bit_rates: [f64; 2],
}

/// By the names of their playlists.
type Streams<'a> = BTreeMap<&'a str, Stream>;

pub(super) fn check(files: &mut Files<'_, '_>, is_audio_padded: bool) -> Result<()> {
    let master = Master::read(files)?;
    let mut streams = Streams::new();
    for tag in master.variants.iter().chain(&master.media) {
        let name = tag.text("URI")?;
        if !streams.contains_key(name) {
            let is_text = tag.get("TYPE") == Some("SUBTITLES");
            streams.insert(name, Stream::read(files, name, is_text)?);
        }
    }
    let tracks: Vec<_> = (streams.values().filter_map(|stream| stream.track.as_ref())).collect();
    check_alignment(&tracks, is_audio_padded)?;
    check_durations(&master, &streams)?;
    check_groups(&master, &streams)?;
    for variant in &master.variants {
        check_variant(&master, variant, &streams)?;
    }
    ensure!(
        !master.i_frame_variants.is_empty(),
        "{MASTER} has no I-frame playlist"
    );
    (master.i_frame_variants.iter()).try_for_each(|tag| check_i_frames(files, tag, &streams))
}

/// The time of each entry, if the first begins at `start`.
fn times(playlist: &Playlist, mut start: f64) -> Vec<Range<f64>> {
    let each = playlist.entries.iter().map(|entry| {
        let time = start..start + entry.seconds;
        start = time.end;
        time
    });
    each.collect()
}

impl Stream {
    fn read(files: &mut Files<'_, '_>, name: &str, is_text: bool) -> Result<Self> {
        let playlist = Playlist::read(files, name)?;
        let mut sizes = Vec::new();
        for entry in &playlist.entries {
            let member = files.member(&entry.uri)?;
            sizes.push((entry.seconds, member.size));
            if is_text {
                let head = files.range(member, 0..member.size.min(WEBVTT_HEADER))?;
                ensure!(
                    head.starts_with(b"WEBVTT\nX-TIMESTAMP-MAP="),
                    "{} is not WebVTT with an X-TIMESTAMP-MAP",
                    entry.uri
                );
            }
        }
        let mut track = None;
        if !is_text {
            let header = playlist.map.as_deref().ok_or_else(|| malformed(name))?;
            let names: Vec<_> = (playlist.entries.iter().map(|entry| entry.uri.clone())).collect();
            let track = track.insert(Track::read(files, name, header, &names)?);
            track.check_times(&times(&playlist, track.span().start))?;
        }
        Ok(Self {
            bit_rates: bit_rates(&sizes, playlist.target),
            playlist,
            track,
        })
    }

    fn seconds(&self) -> f64 {
        self.playlist
            .entries
            .iter()
            .map(|entry| entry.seconds)
            .sum()
    }
}

/// All playlists have one target duration, which no segment exceeds, and subtitles last as long as
/// the video.
fn check_durations(master: &Master, streams: &Streams<'_>) -> Result<()> {
    let first = master.variants.first().ok_or_else(|| malformed(MASTER))?;
    let video = &streams[first.text("URI")?];
    let target = video.playlist.target;
    for (name, stream) in streams {
        ensure!(
            stream.playlist.target == target,
            "{name} has another target duration than the video"
        );
        for entry in &stream.playlist.entries {
            ensure!(
                entry.seconds.round() <= target,
                "{} is longer than the target duration",
                entry.uri
            );
        }
        ensure!(
            stream.track.is_some() || (stream.seconds() - video.seconds()).abs() <= ROUNDING,
            "{name} spans {:.3} s, but the video spans {:.3} s",
            stream.seconds(),
            video.seconds()
        );
    }
    Ok(())
}

/// The members of the group of this type and id.
fn group<'a>(master: &'a Master, kind: &str, id: &str) -> Vec<&'a Attributes> {
    let is_member =
        |tag: &&Attributes| tag.get("TYPE") == Some(kind) && tag.get("GROUP-ID") == Some(id);
    master.media.iter().filter(is_member).collect()
}

/// RFC 8216, 4.3.4.1.1.
fn check_groups(master: &Master, streams: &Streams<'_>) -> Result<()> {
    let offer = |member: &Attributes| {
        let mut offer = member.clone();
        (offer.0).retain(|name, _| !matches!(name.as_str(), "GROUP-ID" | "URI" | "CHANNELS"));
        offer
    };
    let mut first_of_kind = BTreeMap::new();
    for tag in &master.media {
        let (kind, id, _language) = (
            tag.text("TYPE")?,
            tag.text("GROUP-ID")?,
            tag.text("LANGUAGE")?,
        );
        if let Some(track) = &streams[tag.text("URI")?].track {
            track.check_channels(tag.number("CHANNELS")?)?;
        }
        let members: Vec<_> = group(master, kind, id).into_iter().map(offer).collect();
        let count = |name, value| {
            let having = members
                .iter()
                .filter(|member| member.get(name) == Some(value));
            having.count()
        };
        ensure!(
            count("NAME", tag.text("NAME")?) == 1 && count("DEFAULT", "YES") <= 1,
            "the group {id} has two members of one name, or two defaults"
        );
        ensure!(
            *first_of_kind.entry(kind).or_insert_with(|| members.clone()) == members,
            "the group {id} has other members than the first of its type"
        );
    }
    Ok(())
}

fn check_variant(master: &Master, variant: &Attributes, streams: &Streams<'_>) -> Result<()> {
    let name = variant.text("URI")?;
    let video = streams[name]
        .track
        .as_ref()
        .ok_or_else(|| malformed(name))?;
    let (mut tracks, mut rates) = (vec![video], streams[name].bit_rates);
    for kind in ["AUDIO", "SUBTITLES"] {
        let Some(id) = variant.get(kind) else {
            continue;
        };
        let (members, mut highest) = (group(master, kind, id), [0_f64; 2]);
        ensure!(!members.is_empty(), "{MASTER} lacks the group {id}");
        for member in members {
            let stream = &streams[member.text("URI")?];
            tracks.extend(&stream.track);
            highest = [0, 1].map(|at| highest[at].max(stream.bit_rates[at]));
        }
        rates = [0, 1].map(|at| rates[at] + highest[at]);
    }
    video.check_frame_rate(variant.number("FRAME-RATE")?)?;
    check_declarations(variant, &tracks, rates)
}

/// What both kinds of variant declare. The first of the `tracks` is the video.
fn check_declarations(variant: &Attributes, tracks: &[&Track], rates: [f64; 2]) -> Result<()> {
    let (name, codecs) = (variant.text("URI")?, variant.text("CODECS")?);
    for track in tracks {
        ensure!(
            codecs.split(',').any(|codec| track.has_codec(codec)),
            "{} is {}, but {name} declares {codecs}",
            track.name,
            track.entry.codec
        );
    }
    for codec in codecs.split(',') {
        ensure!(
            tracks.iter().any(|track| track.has_codec(codec)),
            "{name} declares {codec}, which it does not need"
        );
    }
    tracks[0].check_display_size(variant.pair("RESOLUTION", 'x')?)?;
    let declared = variant.text("VIDEO-RANGE")?;
    let range = tracks[0]
        .entry
        .transfer
        .map_or(declared, |transfer| match transfer {
            Color::PQ => "PQ",
            Color::HLG => "HLG",
            _ => "SDR",
        });
    ensure!(
        range == declared,
        "{name} is {range}, but declares {declared}"
    );
    for (attribute, rate) in ["BANDWIDTH", "AVERAGE-BANDWIDTH"].into_iter().zip(rates) {
        check_bit_rate(name, attribute, variant.number(attribute)?, rate..rate)?;
    }
    Ok(())
}

/// Each entry is a rendition's segment up to the end of its keyframe.
fn check_i_frames(
    files: &mut Files<'_, '_>,
    tag: &Attributes,
    streams: &Streams<'_>,
) -> Result<()> {
    let name = tag.text("URI")?;
    let playlist = Playlist::read(files, name)?;
    let video = (streams
        .values()
        .filter(|stream| stream.playlist.map == playlist.map))
    .find_map(|stream| stream.track.as_ref())
    .ok_or_else(|| malformed(name))?;
    ensure!(
        playlist.is_i_frames_only && playlist.entries.len() == video.segments.len(),
        "{name} is not the I-frame playlist of {}",
        video.name
    );
    video.check_times(&times(&playlist, video.span().start))?;
    let mut sizes = Vec::new();
    for (entry, segment) in playlist.entries.iter().zip(&video.segments) {
        let range = format!("{}@0", segment.first_sample_end);
        ensure!(
            entry.uri == segment.name && entry.byte_range == Some(range),
            "{name} misses the keyframe of {}",
            segment.name
        );
        sizes.push((entry.seconds, segment.first_sample_end));
    }
    check_declarations(tag, &[video], bit_rates(&sizes, playlist.target))
}
