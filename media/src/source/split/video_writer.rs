//! Stores the video's packets, so that decoding can start at any keyframe.

use std::{collections::BTreeMap, path::Path};

use super::index::IndexEntry;
use crate::{
    Result,
    error::During,
    ffi::{self, HeaderParser},
    packets::{Packet, SideData, Track, Writer},
    syntax::nal::{NalFormat, ParameterSets},
};

/// Stores video packets so that every keyframe carries the state that earlier packets set up.
pub(super) struct VideoWriter {
    writer: Writer,
    entries: Vec<IndexEntry>,
    parameter_sets: Option<ParameterSets>,
    parser: Option<HeaderParser>,
    /// The latest side data of each kind, such as a palette or a new codec header.
    latest_side_data: BTreeMap<SideData, Vec<u8>>,
}

impl VideoWriter {
    pub(super) fn new(track: &Track, path: &Path) -> Result<Self> {
        let nal_format = NalFormat::of(&track.codec);
        let context =
            ffmpeg_next::codec::Context::from_parameters(ffi::parameters_of(&track.codec)?)
                .during("set up a parser")?;
        Ok(Self {
            writer: Writer::create(path)?,
            entries: Vec::new(),
            parameter_sets: nal_format.map(ParameterSets::new),
            parser: nal_format.and_then(|_| HeaderParser::new(context)),
            latest_side_data: BTreeMap::new(),
        })
    }

    pub(super) fn write(&mut self, mut packet: Packet) -> Result<()> {
        if let Some(sets) = &mut self.parameter_sets {
            if packet.side_data(SideData::NewExtradata).is_some() {
                sets.clear();
            }
            sets.observe(&packet.data);
        }
        self.latest_side_data
            .extend(packet.side_data.iter().cloned());
        if packet.key {
            packet.side_data = self.latest_side_data.clone().into_iter().collect();
            let sets = self.parameter_sets.as_ref().map(ParameterSets::replay);
            packet
                .side_data
                .extend(sets.map(|sets| (SideData::ParameterSets, sets)));
        }
        let header = self
            .parser
            .as_mut()
            .and_then(|parser| parser.parse(&packet.to_ffmpeg()));
        packet.field = matches!(header, Some((_, true)));
        self.entries.push(IndexEntry {
            order_count: header.map(|(count, _)| count),
            offset: self.writer.position(),
            pts: packet.pts,
            dts: packet.dts,
            duration: packet.duration.try_into().unwrap_or(0),
            key: packet.key,
            hidden: packet.hidden,
            field: packet.field,
        });
        self.writer.write(&packet)
    }

    pub(super) fn finish(self) -> Result<Vec<IndexEntry>> {
        self.writer.finish()?;
        Ok(self.entries)
    }
}
