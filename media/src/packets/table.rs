//! The table at the end of a video track's file: the time and size of every packet.
//!
//! A container's header depends on all packets, so the stitch needs these before it copies any.
//! The table is the payload of the file's last record. It has three little-endian 64-bit numbers
//! for each packet, and then one more: where that record starts.

use std::io::{Read, Seek, SeekFrom};

use super::{file::Reader, packet::Packet};
use crate::Result;

/// The presentation time, duration and size of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableEntry {
    /// Presentation time.
    pub pts: i64,
    /// How long its picture is shown.
    pub duration: i64,
    /// In bytes.
    pub size: u64,
}

impl TableEntry {
    /// The entry of a packet.
    pub fn of(packet: &Packet) -> Self {
        Self {
            pts: packet.pts.unwrap_or(0),
            duration: packet.duration,
            size: packet.data.len() as u64,
        }
    }
}

/// The payload of a table whose record starts at `position`.
pub(super) fn encode(entries: &[TableEntry], position: u64) -> Vec<u8> {
    let numbers = |entry: &TableEntry| [entry.pts, entry.duration, entry.size.cast_signed()];
    let numbers = entries.iter().flat_map(numbers);
    let numbers = numbers.chain([position.cast_signed()]);
    numbers.flat_map(i64::to_le_bytes).collect()
}

fn decode(payload: &[u8]) -> Vec<TableEntry> {
    let entry = |&[pts, duration, size]: &[[u8; 8]; 3]| TableEntry {
        pts: i64::from_le_bytes(pts),
        duration: i64::from_le_bytes(duration),
        size: u64::from_le_bytes(size),
    };
    let (numbers, _) = payload.as_chunks();
    numbers.as_chunks().0.iter().map(entry).collect()
}

/// An entry for each packet of a video track's file. Only the end of the file is read, unless no
/// intact table is there, as in the files of older releases.
pub fn read_table(mut file: impl Read + Seek) -> Result<Vec<TableEntry>> {
    let mut stored = || {
        let mut position = [0; 8];
        let end = file.seek(SeekFrom::End(-8)).ok()?;
        file.read_exact(&mut position).ok()?;
        let position = Some(u64::from_le_bytes(position)).filter(|&position| position < end)?;
        file.seek(SeekFrom::Start(position)).ok()?;
        Reader::new(&mut file).table()
    };
    if let Some(payload) = stored() {
        return Ok(decode(&payload));
    }
    file.rewind()?;
    let (_, packets) = Reader::for_track(file)?;
    packets.map(|packet| Ok(TableEntry::of(&packet?))).collect()
}

#[cfg(test)]
mod tests {
    use std::{fs, io::Cursor};

    use super::*;
    use crate::{
        Ratio,
        packets::{Codec, Track, Writer},
    };

    #[test]
    fn table_is_read_without_the_packets_and_from_the_packets_without_it() {
        let track = Track {
            codec: Codec::default(),
            time_base: Ratio::MILLISECOND,
            start: None,
            tags: Default::default(),
            disposition: 0,
            fallback_for: None,
        };
        let packets = [(-40, 9), (80, 700)].map(|(pts, size)| Packet {
            data: vec![0; size],
            pts: Some(pts),
            duration: 40,
            ..Packet::default()
        });
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut writer = Writer::for_track(file.path(), &track).unwrap();
        (packets.iter()).for_each(|packet| writer.write(packet).unwrap());
        let table_start = writer.position() as usize;
        writer.finish().unwrap();

        let mut bytes = fs::read(file.path()).unwrap();
        let read = Reader::for_track(&bytes[..]).unwrap().1;
        assert_eq!(read.collect::<Result<Vec<_>>>().unwrap(), packets);
        let wanted = packets.each_ref().map(TableEntry::of);
        let without_table = Cursor::new(&bytes[..table_start]);
        assert_eq!(read_table(without_table).unwrap(), wanted);
        bytes[..table_start].fill(0);
        assert_eq!(read_table(Cursor::new(bytes)).unwrap(), wanted);
    }
}
