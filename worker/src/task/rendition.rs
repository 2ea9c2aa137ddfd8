//! Writes the packets of one rendition of a chunk, and keeps account of its pictures.

use std::path::PathBuf;

use codec_core::{Sample, control::Measure};
use media::{Packet, Track, packet_file::Writer};
use protocol::{
    task::{Coded, PictureMark},
    timeline::Point,
};

use super::{Context, Result, details::VideoDetails};

/// A chunk gives at most this many points of its job's curve.
const POINTS: usize = 12;

/// What became of a picture.
#[derive(Clone, Copy, Default)]
struct Entry {
    hash: u64,
    bytes: u64,
    measure: Measure,
}

pub(super) struct Rendition {
    path: PathBuf,
    writer: Writer,
    keyframe_sei: Vec<u8>,
    /// In display order.
    entries: Vec<Entry>,
}

impl Rendition {
    pub(super) fn new(path: PathBuf, track: &Track, keyframe_sei: Vec<u8>) -> Result<Self> {
        Ok(Self {
            writer: Writer::for_track(&path, track)?,
            path,
            keyframe_sei,
            entries: Vec::new(),
        })
    }

    /// `times` are those of all pictures so far, and then that of the one after.
    pub(super) fn write<S: Sample>(
        &mut self,
        coded: codec_core::Packet<S>,
        times: &[i64],
    ) -> Result<()> {
        let index = coded.index as usize;
        let data = match coded.keyframe {
            true => [&self.keyframe_sei[..], &coded.data].concat(),
            false => coded.data,
        };
        self.entries
            .resize(self.entries.len().max(index + 1), Entry::default());
        self.entries[index] = Entry {
            hash: super::hash_of_views(coded.hash, coded.second_hash),
            bytes: data.len() as u64,
            measure: coded.measure,
        };
        Ok(self.writer.write(&Packet {
            data,
            pts: Some(times[index]),
            duration: times[index + 1].saturating_sub(times[index]),
            key: coded.keyframe,
            ..Packet::default()
        })?)
    }

    /// The mean of something over all pictures.
    pub(super) fn mean(&self, of: fn(&Measure) -> f64) -> f64 {
        mean(&self.entries, of)
    }

    pub(super) fn curve(&self, times: &[i64], details: &VideoDetails) -> Vec<Point> {
        let step = self.entries.len().div_ceil(POINTS).max(1);
        let point = |(first, entries): (usize, &[Entry])| {
            let [time, end] =
                [first, first + entries.len()].map(|place| details.seconds(times[place]));
            let bytes: u64 = entries.iter().map(|entry| entry.bytes).sum();
            Point {
                time,
                seconds: (end - time) as f32,
                bitrate: (8.0 * bytes as f64 / (end - time).max(1e-3)) as u64,
                psnr: Measure::psnr(mean(entries, |measure| measure.squared_error)),
            }
        };
        (0..)
            .step_by(step)
            .zip(self.entries.chunks(step))
            .map(point)
            .collect()
    }

    pub(super) fn store(self, times: &[i64], context: &Context) -> Result<Coded> {
        let squared_error = self.mean(|measure| measure.squared_error);
        self.writer.finish()?;
        let mark = |(entry, &time): (&Entry, _)| PictureMark {
            time,
            hash: entry.hash,
        };
        Ok(Coded {
            chunk: context.store(&self.path)?,
            bytes: self.entries.iter().map(|entry| entry.bytes).sum(),
            pictures: self.entries.iter().zip(times).map(mark).collect(),
            squared_error,
        })
    }
}

fn mean(entries: &[Entry], of: fn(&Measure) -> f64) -> f64 {
    entries.iter().map(|entry| of(&entry.measure)).sum::<f64>() / entries.len().max(1) as f64
}
