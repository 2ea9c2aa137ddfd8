//! Reads what the boxes of a fragmented MP4 with one track say (ISO/IEC 14496-12), without its
//! media data.

use std::{io, iter, ops::Range};

use super::{bits::BitReader, elements::big_endian, sample_entry::SampleEntry};

/// Reads a range of bytes.
pub type ReadRange<'a> = dyn FnMut(Range<u64>) -> io::Result<Vec<u8>> + 'a;

const BOX_HEADER: u64 = 8;
/// More samples than any source may have frames.
const MAX_SAMPLES: u32 = 1 << 24;

/// The name and content of each box.
fn boxes(mut bytes: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    iter::from_fn(move || {
        let (whole, rest) = bytes.split_at_checked(big_endian(bytes.get(..4)?) as usize)?;
        bytes = rest;
        whole.get(4..)?.split_at_checked(4)
    })
}

/// The content of the box at a `path` such as `moov/trak`.
pub(crate) fn find<'a>(bytes: &'a [u8], path: &str) -> Option<&'a [u8]> {
    path.split('/').try_fold(bytes, |parent, wanted| {
        let found = boxes(parent).find(|(name, _)| *name == wanted.as_bytes());
        found.map(|(_, content)| content)
    })
}

/// The fields of a full box.
struct FullBox<'a> {
    version: u32,
    flags: u32,
    fields: BitReader<'a>,
}

impl<'a> FullBox<'a> {
    fn find(bytes: &'a [u8], path: &str) -> Option<Self> {
        let mut fields = BitReader::new(find(bytes, path)?);
        Some(Self {
            version: fields.read(8)?,
            flags: fields.read(24)?,
            fields,
        })
    }

    fn word(&mut self) -> Option<u32> {
        self.fields.read(32)
    }

    /// A word that is there only if `flag` is set.
    fn word_or(&mut self, flag: u32, default: u32) -> Option<u32> {
        match self.flags & flag {
            0 => Some(default),
            _ => self.word(),
        }
    }

    /// A time, which has 32 bits in version 0 and 64 in version 1.
    fn time(&mut self) -> Option<i64> {
        let high = if self.version == 0 { 0 } else { self.word()? };
        Some(i64::from(high) << 32 | i64::from(self.word()?))
    }
}

/// What holds for a sample unless its fragment says otherwise.
#[derive(Clone, Copy)]
struct SampleDefaults {
    duration: u32,
    size: u32,
    flags: u32,
}

/// An initialization segment.
pub(crate) struct InitSegment {
    /// Ticks in a second.
    pub(crate) timescale: u32,
    pub(crate) entry: SampleEntry,
    /// The media time that the edit list has shown at 0. Like browsers, this ignores an empty edit.
    edit: i64,
    defaults: SampleDefaults,
}

/// A media segment. Times are ticks, after the edit list.
#[derive(Default)]
pub(crate) struct MediaSegment {
    /// When its first sample is decoded, and when the sample after its last is.
    pub(crate) decoded: Range<i64>,
    /// When its earliest sample starts, and its latest ends. Nothing is shown before 0.
    pub(crate) shown: Range<i64>,
    pub(crate) samples: u64,
    pub(crate) longest_sample: u32,
    /// Whether decoding can start at its first sample.
    pub(crate) starts_with_sync: bool,
    /// How many bytes there are up to the end of its first sample.
    pub(crate) first_sample_end: u64,
    /// When its latest sample starts.
    latest: i64,
}

impl InitSegment {
    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let track = find(bytes, "moov/trak")?;
        let mut header = FullBox::find(track, "mdia/mdhd")?;
        let (_created, _modified, timescale) = (header.time()?, header.time()?, header.word()?);
        let mut extends = FullBox::find(bytes, "moov/mvex/trex")?;
        let (_track, _description) = (extends.word()?, extends.word()?);
        let (name, entry) = boxes(find(track, "mdia/minf/stbl/stsd")?.get(8..)?).next()?;
        Some(Self {
            timescale: (timescale > 0).then_some(timescale)?,
            entry: SampleEntry::parse(name, entry)?,
            edit: FullBox::find(track, "edts/elst").map_or(Some(0), media_time)?,
            defaults: SampleDefaults {
                duration: extends.word()?,
                size: extends.word()?,
                flags: extends.word()?,
            },
        })
    }

    /// Reads a media segment of `size` bytes. `None` if it is malformed or has no samples.
    pub(crate) fn segment(
        &self,
        size: u64,
        read: &mut ReadRange<'_>,
    ) -> io::Result<Option<MediaSegment>> {
        let (mut segment, mut at, mut data) = (MediaSegment::default(), 0, None);
        while at + BOX_HEADER <= size {
            let header = read(at..at + BOX_HEADER)?;
            let (length, name) = header.split_at(4);
            let content = at + BOX_HEADER..at + big_endian(length);
            if content.start > content.end || content.end > size {
                return Ok(None);
            }
            let is_valid = match name {
                b"moof" if data.is_none() => {
                    data = self.add_fragment(&read(content.clone())?, at, &mut segment);
                    data.is_some()
                }
                b"mdat" => data.take() == Some(content.clone()),
                _ => data.is_none(),
            };
            if !is_valid {
                return Ok(None);
            }
            at = content.end;
        }
        segment.shown.start = segment.shown.start.max(0);
        Ok((at == size && data.is_none() && segment.samples > 0).then_some(segment))
    }

    /// Adds the samples of the `moof` at the offset `at`, and returns where their bytes must lie.
    fn add_fragment(&self, moof: &[u8], at: u64, segment: &mut MediaSegment) -> Option<Range<u64>> {
        const NOT_SYNC: u32 = 0x1_0000;
        let mut header = FullBox::find(moof, "traf/tfhd")?;
        let (_track, _description) = (header.word()?, header.word_or(0x2, 0)?);
        let defaults = SampleDefaults {
            duration: header.word_or(0x8, self.defaults.duration)?,
            size: header.word_or(0x10, self.defaults.size)?,
            flags: header.word_or(0x20, self.defaults.flags)?,
        };
        let mut time = (FullBox::find(moof, "traf/tfdt")?.time()?).checked_sub(self.edit)?;
        let mut run = FullBox::find(moof, "traf/trun")?;
        let count = run.word().filter(|&count| count <= MAX_SAMPLES)?;
        let start = at + u64::from(run.word_or(0x1, 0)?);
        let (first_flags, mut end) = (run.word_or(0x4, defaults.flags)?, start);
        for _ in 0..count {
            let duration = run.word_or(0x100, defaults.duration)?;
            end += u64::from(run.word_or(0x200, defaults.size)?);
            let flags = run.word_or(0x400, first_flags)?;
            let shown = time.checked_add(run.word_or(0x800, 0)?.cast_signed().into())?;
            if segment.samples == 0 {
                segment.starts_with_sync = flags & NOT_SYNC == 0;
                (segment.decoded.start, segment.first_sample_end) = (time, end);
                (segment.shown.start, segment.latest) = (shown, shown);
            }
            segment.shown.start = segment.shown.start.min(shown);
            if shown >= segment.latest {
                (segment.latest, segment.shown.end) = (shown, shown.checked_add(duration.into())?);
            }
            segment.samples += 1;
            segment.longest_sample = segment.longest_sample.max(duration);
            time = time.checked_add(duration.into())?;
        }
        segment.decoded.end = time;
        Some(start..end)
    }
}

/// Where the first edit that is not empty starts.
fn media_time(mut list: FullBox<'_>) -> Option<i64> {
    for _ in 0..list.word()? {
        let (_duration, time, _rate) = (list.time()?, list.time()?, list.word()?);
        if time != -1 && time != i64::from(u32::MAX) {
            return Some(time);
        }
    }
    Some(0)
}
