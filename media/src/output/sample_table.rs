//! Reads the durations of an MP4's video samples from its boxes (ISO/IEC 14496-12).
//!
//! Browsers go by these. FFmpeg's demuxer does not report them: where pictures are reordered, some
//! versions give every packet the nominal duration.

use std::{
    io::{self, Read, Seek, SeekFrom},
    iter,
    ops::Range,
};

use crate::{
    Error, Result,
    syntax::elements::{ElementSyntax, big_endian},
};

/// What the boxes say of the first track. Times are in its timescale, which the movie shares.
#[derive(Debug, Default)]
pub struct SampleTable {
    /// Runs of samples in decoding order: how many, and the duration of each.
    runs: Vec<(u64, i64)>,
    /// For each fragment: how many samples come before it, and its decoding time.
    pub(super) fragments: Vec<(u64, i64)>,
    /// When the edit list ends, if the file has one and is not fragmented.
    pub(super) edit_end: Option<i64>,
}

trait File: Read + Seek {}

impl<T: Read + Seek> File for T {}

impl SampleTable {
    /// Reads an MP4, or an initialization segment and some media segments, and rewinds it.
    pub fn read(file: &mut (impl Read + Seek)) -> Result<Self> {
        let table = Self::of(file)?;
        file.rewind()?;
        Ok(table)
    }

    fn of(file: &mut dyn File) -> Result<Self> {
        let mut table = Self::default();
        let mut rest = 0..file.seek(SeekFrom::End(0))?;
        let moov = require(file, &rest, &[b"moov"])?;
        let Some(trex) = find(file, &moov, &[b"mvex", b"trex"])? else {
            let stts = require(file, &moov, &[b"trak", b"mdia", b"minf", b"stbl", b"stts"])?;
            table.add_stts(Fields::read(file, &stts)?)?;
            if let Some(elst) = find(file, &moov, &[b"trak", b"edts", b"elst"])? {
                table.edit_end = Some(length_of_edits(Fields::read(file, &elst)?)?);
            }
            return Ok(table);
        };
        let mut trex = Fields::read(file, &trex)?;
        trex.take(8)?;
        let (usual, mut count) = (trex.take(4)?, 0);
        while let Some(moof) = find(file, &rest, &[b"moof"])? {
            let mut part = |name| -> Result<Fields> {
                let content = require(file, &moof, &[b"traf", name])?;
                Fields::read(file, &content)
            };
            let (tfhd, mut tfdt, trun) = (part(b"tfhd")?, part(b"tfdt")?, part(b"trun")?);
            table.fragments.push((count, tfdt.take(tfdt.time_width())?));
            count += table.add_trun(trun, default_duration(tfhd)?.unwrap_or(usual))?;
            rest.start = moof.end;
        }
        Ok(table)
    }

    fn add_stts(&mut self, mut stts: Fields) -> Result<()> {
        for _ in 0..stts.take(4)? {
            let count = stts.take(4)?.cast_unsigned();
            self.runs.push((count, stts.take(4)?));
        }
        Ok(())
    }

    /// Returns the number of samples.
    fn add_trun(&mut self, mut trun: Fields, usual: i64) -> Result<u64> {
        const DATA_OFFSET_AND_FIRST_FLAGS: u32 = 0x5;
        const DURATION: u32 = 0x100;
        const OTHER_SAMPLE_FIELDS: u32 = 0xe00;
        let count = trun.take(4)?.cast_unsigned();
        trun.skip_present(DATA_OFFSET_AND_FIRST_FLAGS);
        if trun.flags & DURATION == 0 {
            self.runs.push((count, usual));
            return Ok(count);
        }
        for _ in 0..count {
            self.runs.push((1, trun.take(4)?));
            trun.skip_present(OTHER_SAMPLE_FIELDS);
        }
        Ok(count)
    }

    /// The duration of each sample in decoding order, leaving out the first `skipped`.
    pub(super) fn durations(&self, mut skipped: u64) -> impl Iterator<Item = i64> {
        self.runs.iter().flat_map(move |&(count, duration)| {
            let left = count.saturating_sub(skipped);
            skipped -= count - left;
            iter::repeat_n(duration, left as usize)
        })
    }
}

fn default_duration(mut tfhd: Fields) -> Result<Option<i64>> {
    const BASE_OFFSET: u32 = 0x1;
    const DESCRIPTION: u32 = 0x2;
    const DURATION: u32 = 0x8;
    tfhd.take(if tfhd.flags & BASE_OFFSET == 0 { 4 } else { 12 })?;
    tfhd.skip_present(DESCRIPTION);
    (tfhd.flags & DURATION != 0)
        .then(|| tfhd.take(4))
        .transpose()
}

fn length_of_edits(mut elst: Fields) -> Result<i64> {
    let (width, mut length) = (elst.time_width(), 0_i64);
    for _ in 0..elst.take(4)? {
        length = length.saturating_add(elst.take(width)?);
        elst.take(width + 4)?;
    }
    Ok(length)
}

/// The content of a box that has a version and flags.
struct Fields {
    bytes: Vec<u8>,
    at: usize,
    version: u8,
    flags: u32,
}

impl Fields {
    fn read(file: &mut dyn File, content: &Range<u64>) -> Result<Self> {
        let mut bytes = Vec::new();
        file.seek(SeekFrom::Start(content.start))?;
        let length = content.end.saturating_sub(content.start);
        file.take(length).read_to_end(&mut bytes)?;
        let &[version, a, b, c] = bytes.first_chunk().ok_or_else(cut_off)?;
        Ok(Self {
            bytes,
            at: 4,
            version,
            flags: u32::from_be_bytes([0, a, b, c]),
        })
    }

    fn time_width(&self) -> usize {
        if self.version == 0 { 4 } else { 8 }
    }

    fn take(&mut self, width: usize) -> Result<i64> {
        let field = self.bytes.get(self.at..self.at + width);
        self.at += width;
        Ok(big_endian(field.ok_or_else(cut_off)?).cast_signed())
    }

    /// Skips a field of four bytes for each of `flags` that the box has.
    fn skip_present(&mut self, flags: u32) {
        self.at += 4 * (self.flags & flags).count_ones() as usize;
    }
}

fn cut_off() -> Error {
    Error::Damaged("a box of the MP4 is cut off".into())
}

/// The content of the first box at the end of `path`.
fn find(
    mut file: &mut dyn File,
    within: &Range<u64>,
    path: &[&[u8; 4]],
) -> io::Result<Option<Range<u64>>> {
    let mut within = within.clone();
    for name in path {
        match ElementSyntax::Boxes.find(&mut file, &within, *name)? {
            Some(found) => within = found.content,
            None => return Ok(None),
        }
    }
    Ok(Some(within))
}

fn require(file: &mut dyn File, within: &Range<u64>, path: &[&[u8; 4]]) -> Result<Range<u64>> {
    let name = path[path.len() - 1].escape_ascii();
    find(file, within, path)?.ok_or_else(|| Error::Damaged(format!("the MP4 has no {name} box")))
}
