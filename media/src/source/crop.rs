//! The crop that only a container states: MP4's clean aperture and Matroska's `PixelCrop`.
//!
//! libavformat exposes neither before FFmpeg 7.1, and FFmpeg's decoders never apply them.

use std::{fs::File, io, ops::Range};

use crate::{
    Ratio,
    syntax::elements::{self, ElementSyntax, big_endian},
    video::{Crop, Span},
};

const SEGMENT: &[u8] = &[0x18, 0x53, 0x80, 0x67];
const TRACKS: &[u8] = &[0x16, 0x54, 0xae, 0x6b];
const TRACK_ENTRY: &[u8] = &[0xae];
const VIDEO: &[u8] = &[0xe0];
const PIXEL_SIZE: [&[u8]; 2] = [&[0xb0], &[0xba]];
const DISPLAY_SIZE: [&[u8]; 2] = [&[0x54, 0xb0], &[0x54, 0xba]];
/// Left and right, then top and bottom.
const PIXEL_CROP: [&[u8]; 4] = [&[0x54, 0xcc], &[0x54, 0xdd], &[0x54, 0xbb], &[0x54, 0xaa]];

/// The length of a visual sample entry's fields, and where in them its width and height are.
const ENTRY_FIELDS: u64 = 78;
const ENTRY_SIZE: usize = 24;

/// Reads the headers of an MP4 or Matroska file.
pub(super) struct Headers<'a> {
    file: &'a mut File,
    syntax: ElementSyntax,
}

impl<'a> Headers<'a> {
    pub(super) fn new(file: &'a mut File, syntax: ElementSyntax) -> Self {
        Self { file, syntax }
    }

    /// The content of the element at the end of `path`.
    fn find(&mut self, within: &Range<u64>, path: &[&[u8]]) -> io::Result<Option<Range<u64>>> {
        let mut within = within.clone();
        for name in path {
            match self.syntax.find(self.file, &within, name)? {
                Some(found) => within = found.content,
                None => return Ok(None),
            }
        }
        Ok(Some(within))
    }

    /// The bytes of the element at the end of `path`, which are empty if there is no such element.
    fn read(&mut self, within: &Range<u64>, path: &[&[u8]]) -> io::Result<Vec<u8>> {
        let content = self.find(within, path)?.unwrap_or_default();
        elements::read(self.file, &content)
    }

    fn tracks(&mut self, list: &[&[u8]], name: &[u8]) -> io::Result<Vec<Range<u64>>> {
        let whole = 0..self.file.metadata()?.len();
        let (mut rest, mut tracks) = (self.find(&whole, list)?.unwrap_or_default(), Vec::new());
        while let Some(track) = self.find(&rest, &[name])? {
            rest.start = track.end;
            tracks.push(track);
        }
        Ok(tracks)
    }

    /// The crop of the MP4 track with this `track_ID` (ISO/IEC 14496-12, 12.1.4).
    pub(super) fn clean_aperture(&mut self, id: u64) -> io::Result<Option<Crop>> {
        for track in self.tracks(&[b"moov"], b"trak")? {
            let header = self.read(&track, &[b"tkhd"])?;
            let at = if header.first() == Some(&1) { 20 } else { 12 };
            if header.get(at..at + 4).map(big_endian) != Some(id) {
                continue;
            }
            let entries = self.find(&track, &[b"mdia", b"minf", b"stbl", b"stsd"])?;
            let entries = entries.map_or(0..0, |entries| entries.start + 8..entries.end);
            let entry = self.find(&entries, &[b""])?.unwrap_or_default();
            let fields = elements::read(self.file, &entry)?;
            let aperture = self.read(&(entry.start + ENTRY_FIELDS..entry.end), &[b"clap"])?;
            return Ok(crop_of_aperture(&fields, &aperture));
        }
        Ok(None)
    }

    /// The crop of the Matroska video track that follows `earlier` other video tracks (RFC 9559,
    /// 15.1).
    pub(super) fn pixel_crop(&mut self, earlier: usize) -> io::Result<Option<Crop>> {
        let mut videos = Vec::new();
        for track in self.tracks(&[SEGMENT, TRACKS], TRACK_ENTRY)? {
            videos.extend(self.find(&track, &[VIDEO])?);
        }
        let Some(video) = videos.get(earlier) else {
            return Ok(None);
        };
        let mut number = |name| self.read(video, &[name]).map(|bytes| big_endian(&bytes));
        let mut span = |axis: usize| -> io::Result<Span> {
            let whole = number(PIXEL_SIZE[axis])?;
            let (start, end) = (
                number(PIXEL_CROP[2 * axis])?,
                number(PIXEL_CROP[2 * axis + 1])?,
            );
            Ok([
                whole,
                start,
                whole.saturating_sub(start).saturating_sub(end),
            ])
        };
        let Some(mut crop) = Crop::new([span(0)?, span(1)?]) else {
            return Ok(None);
        };
        let (width, height) = crop.window.size;
        let shown = [number(DISPLAY_SIZE[0])?, number(DISPLAY_SIZE[1])?];
        if let [Ok(shown_width @ 1..), Ok(shown_height @ 1..)] = shown.map(u16::try_from) {
            let shape = ffmpeg_next::Rational(shown_width.into(), shown_height.into());
            let sample = shape * ffmpeg_next::Rational(height.cast_signed(), width.cast_signed());
            crop.sample_aspect_ratio = Ratio::known(sample);
        }
        Ok(Some(crop))
    }
}

/// A `clap` box holds four fractions: the width, the height, and the two offsets of its centre from
/// the picture's.
fn crop_of_aperture(entry: &[u8], aperture: &[u8]) -> Option<Crop> {
    let fraction = |index: usize| {
        let [num, den] = [0, 4].map(|at| aperture.get(8 * index + at..)?.first_chunk().copied());
        let value = f64::from(i32::from_be_bytes(num?)) / f64::from(u32::from_be_bytes(den?));
        value.is_finite().then_some(value)
    };
    let span = |axis: usize| {
        let whole = big_endian(entry.get(ENTRY_SIZE + 2 * axis..)?.get(..2)?);
        let length = fraction(axis)?;
        let start = (whole as f64 - length) / 2.0 + fraction(2 + axis)?;
        (start > -1.0).then_some([whole, start as u64, length.round() as u64])
    };
    Crop::new([span(0)?, span(1)?])
}
