//! Writes the packets of one rendition of a chunk, and keeps statistics of its pictures.

use std::path::PathBuf;

use codec_core::control::Measure;
use media::{CodedPicture, Packet, Track, packets::Writer};
use protocol::{
    task::{Coded, ObjectRef, PictureMark},
    timeline::Point,
};

use crate::task::{Context, Result, details::VideoDetails};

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
    /// Created at the first packet. A chunk without pictures has no file.
    writer: Option<Writer>,
    /// In display order.
    pictures: Vec<PictureStats>,
    /// In decoding order.
    packet_sizes: Vec<usize>,
    still: Option<Vec<u8>>,
}

impl RenditionWriter {
    pub(super) fn new(path: PathBuf) -> Self {
        Self {
            path,
            writer: None,
            pictures: Vec::new(),
            packet_sizes: Vec::new(),
            still: None,
        }
    }

    /// `times` holds the times of all pictures up to this one and of the one after it.
    pub(super) fn write(
        &mut self,
        coded: CodedPicture,
        times: &[i64],
        track: impl FnOnce() -> Track,
    ) -> Result<()> {
        let index = coded.index as usize;
        self.pictures
            .resize(self.pictures.len().max(index + 1), PictureStats::default());
        self.pictures[index] = PictureStats {
            hash: coded.hash,
            bytes: coded.data.len() as u64,
            measure: coded.measure,
        };
        self.packet_sizes.push(coded.data.len());
        self.still = self.still.take().or(coded.still);
        let writer = match &mut self.writer {
            Some(writer) => writer,
            none => none.insert(Writer::for_track(&self.path, &track())?),
        };
        Ok(writer.write(&Packet {
            data: coded.data,
            pts: Some(times[index]),
            duration: times[index + 1].saturating_sub(times[index]),
            key: coded.keyframe,
            ..Packet::default()
        })?)
    }

    /// The size of each packet so far, in decoding order.
    pub(super) fn packet_sizes(&self) -> impl ExactSizeIterator<Item = usize> {
        self.packet_sizes.iter().copied()
    }

    pub(super) fn bytes(&self) -> u64 {
        self.packet_sizes().sum::<usize>() as u64
    }

    /// A JPEG of the picture that the chunk's still shows.
    pub(super) fn still(&self) -> Option<&[u8]> {
        self.still.as_deref()
    }

    pub(super) fn mean_crf(&self) -> f32 {
        self.mean(|measure| measure.crf.into()) as f32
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
        let bytes = self.bytes();
        let chunk = match self.writer {
            Some(writer) => {
                writer.finish()?;
                context.store(&self.path)?
            }
            None => ObjectRef::default(),
        };
        let mark = |(picture, &time): (&PictureStats, _)| PictureMark {
            time,
            hash: picture.hash,
        };
        Ok(Coded {
            chunk,
            bytes,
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
