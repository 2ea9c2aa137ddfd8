//! Writes the packets of one rendition of a chunk, and keeps statistics of its pictures.

use std::path::PathBuf;

use codec_core::{Sample, control::Measure};
use media::{Packet, Track, packets::Writer};
use protocol::{
    task::{Coded, PictureMark},
    timeline::Point,
};

use super::{Context, Result, details::VideoDetails};

/// The most points that a chunk adds to its job's graph of bit rate and PSNR.
const POINTS: usize = 12;

/// The hash, size and quality of an encoded picture.
#[derive(Clone, Copy, Default)]
struct PictureStats {
    hash: u64,
    bytes: u64,
    measure: Measure,
}

pub(super) struct RenditionWriter {
    path: PathBuf,
    writer: Writer,
    keyframe_sei: Vec<u8>,
    /// In display order.
    pictures: Vec<PictureStats>,
}

impl RenditionWriter {
    pub(super) fn new(path: PathBuf, track: &Track, keyframe_sei: Vec<u8>) -> Result<Self> {
        Ok(Self {
            writer: Writer::for_track(&path, track)?,
            path,
            keyframe_sei,
            pictures: Vec::new(),
        })
    }

    /// `times` holds the times of all pictures up to this one and of the one after it.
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
        self.pictures
            .resize(self.pictures.len().max(index + 1), PictureStats::default());
        self.pictures[index] = PictureStats {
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

    /// The mean of one measure over all pictures.
    pub(super) fn mean(&self, of: fn(&Measure) -> f64) -> f64 {
        mean(&self.pictures, of)
    }

    pub(super) fn curve(&self, times: &[i64], details: &VideoDetails) -> Vec<Point> {
        let step = self.pictures.len().div_ceil(POINTS).max(1);
        let point = |(first, pictures): (usize, &[PictureStats])| {
            let [time, end] =
                [first, first + pictures.len()].map(|index| details.seconds(times[index]));
            let bytes: u64 = pictures.iter().map(|picture| picture.bytes).sum();
            Point {
                time,
                seconds: (end - time) as f32,
                bitrate: (8.0 * bytes as f64 / (end - time).max(1e-3)) as u64,
                psnr: Measure::psnr(mean(pictures, |measure| measure.squared_error)),
            }
        };
        (0..)
            .step_by(step)
            .zip(self.pictures.chunks(step))
            .map(point)
            .collect()
    }

    pub(super) fn store(self, times: &[i64], context: &Context) -> Result<Coded> {
        let squared_error = self.mean(|measure| measure.squared_error);
        self.writer.finish()?;
        let mark = |(picture, &time): (&PictureStats, _)| PictureMark {
            time,
            hash: picture.hash,
        };
        Ok(Coded {
            chunk: context.store(&self.path)?,
            bytes: self.pictures.iter().map(|picture| picture.bytes).sum(),
            pictures: self.pictures.iter().zip(times).map(mark).collect(),
            squared_error,
        })
    }
}

fn mean(pictures: &[PictureStats], of: fn(&Measure) -> f64) -> f64 {
    pictures
        .iter()
        .map(|picture| of(&picture.measure))
        .sum::<f64>()
        / pictures.len().max(1) as f64
}
