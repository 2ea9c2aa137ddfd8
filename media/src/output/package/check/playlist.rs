//! Parses the playlists of HLS (RFC 8216, section 4).

use super::{Attributes, Fault, Files, Result, malformed, number};

pub(super) const MASTER: &str = "master.m3u8";

/// The attributes of each tag. A variant's playlist is its `URI`.
#[derive(Default)]
pub(super) struct Master {
    pub media: Vec<Attributes>,
    pub variants: Vec<Attributes>,
    pub i_frame_variants: Vec<Attributes>,
}

#[derive(Default)]
pub(super) struct Playlist {
    pub target: f64,
    pub is_i_frames_only: bool,
    /// The initialization segment.
    pub map: Option<String>,
    pub entries: Vec<Entry>,
}

#[derive(Default)]
pub(super) struct Entry {
    pub uri: String,
    pub seconds: f64,
    pub byte_range: Option<String>,
}

/// Each tag's name and value. A URI is a value without a name.
fn lines<'a>(name: &str, text: &'a str) -> Result<impl Iterator<Item = (&'a str, &'a str)>> {
    let rest = text.strip_prefix("#EXTM3U\n");
    let lines = rest.ok_or_else(|| malformed(name))?.lines();
    Ok(lines
        .filter(|line| !line.is_empty())
        .map(|line| match line.strip_prefix('#') {
            Some(tag) => tag.split_once(':').unwrap_or((tag, "")),
            None => ("", line),
        }))
}

fn attributes(mut list: &str) -> Option<Attributes> {
    let mut attributes = Attributes::default();
    while !list.is_empty() {
        let (name, rest) = list.split_once('=')?;
        let (value, rest) = match rest.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"')?,
            None => rest.split_at(rest.find(',').unwrap_or(rest.len())),
        };
        if attributes.0.insert(name.into(), value.into()).is_some() {
            return None;
        }
        list = if rest.is_empty() {
            rest
        } else {
            rest.strip_prefix(',')?
        };
    }
    Some(attributes)
}

impl Master {
    pub(super) fn read(files: &mut Files<'_, '_>) -> Result<Self> {
        let (text, mut master) = (files.text(MASTER)?, Self::default());
        for (tag, value) in lines(MASTER, &text)? {
            let list = match tag {
                "EXT-X-MEDIA" => &mut master.media,
                "EXT-X-STREAM-INF" => &mut master.variants,
                "EXT-X-I-FRAME-STREAM-INF" => &mut master.i_frame_variants,
                "" => {
                    let variant = master
                        .variants
                        .last_mut()
                        .ok_or_else(|| malformed(MASTER))?;
                    let earlier = variant.0.insert("URI".into(), value.into());
                    ensure!(earlier.is_none(), "{value} has no tag in {MASTER}");
                    continue;
                }
                _ => continue,
            };
            list.push(attributes(value).ok_or_else(|| malformed(MASTER))?);
        }
        Ok(master)
    }
}

impl Playlist {
    pub(super) fn read(files: &mut Files<'_, '_>, name: &str) -> Result<Self> {
        let text = files.text(name)?;
        let (mut playlist, mut entry) = (Self::default(), Entry::default());
        for (tag, value) in lines(name, &text)? {
            match tag {
                "EXT-X-TARGETDURATION" => playlist.target = number(value)?,
                "EXT-X-I-FRAMES-ONLY" => playlist.is_i_frames_only = true,
                "EXT-X-MAP" => {
                    let map = attributes(value).ok_or_else(|| malformed(name))?;
                    playlist.map = Some(map.text("URI")?.into());
                }
                "EXTINF" => entry.seconds = number(value.split(',').next().unwrap_or(value))?,
                "EXT-X-BYTERANGE" => entry.byte_range = Some(value.into()),
                "" => {
                    ensure!(entry.seconds > 0.0, "{value} has no duration in {name}");
                    entry.uri = value.into();
                    playlist.entries.push(std::mem::take(&mut entry));
                }
                _ => {}
            }
        }
        ensure!(text.ends_with("#EXT-X-ENDLIST\n"), "{name} has no end");
        Ok(playlist)
    }
}
