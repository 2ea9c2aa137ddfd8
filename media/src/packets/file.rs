//! Packet files: their layout, their writer and their reader.
//!
//! A file is a sequence of records, and can be read from the start of any of them. All numbers
//! are little-endian:
//!
//! | Bytes | Field |
//! |---|---|
//! | 1 | format version |
//! | 1 | flags: 1 key, 2 hidden, 4 field, 64 table, 128 track header |
//! | 8, 8, 8 | presentation time, decoding time (`i64::MIN` for none), duration |
//! | 4 | length of the body |
//! | 8 | XXH3 of the body, exclusive-or that of the fields above |
//! | … | body: a count of side data, each as kind (1), length (4) and bytes; then the payload |
//!
//! A file that holds a whole track opens with a header record: its [`Track`] as JSON. If that
//! is video, it ends with a [`table`] of its packets.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write},
    os::unix::fs::FileExt,
    path::Path,
};

use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::{
    packet::{Packet, SideData},
    table::{self, TableEntry},
    track::{Kind, Track},
};
use crate::{Error, Result};

const VERSION: u8 = 2;
const KEY: u8 = 1;
const HIDDEN: u8 = 2;
const FIELD: u8 = 4;
const TABLE: u8 = 64;
const HEADER: u8 = 128;
const NO_TIME: i64 = i64::MIN;
const PTS_OFFSET: usize = 2;
/// The size of a record's fixed part, without and with its checksum.
const FIELDS_SIZE: usize = 30;
const FIXED_SIZE: usize = FIELDS_SIZE + 8;

/// Writes a packet file.
pub struct Writer {
    file: BufWriter<File>,
    position: u64,
    table: Option<Vec<TableEntry>>,
}

impl Writer {
    /// Creates a file without a track header.
    pub fn create(path: &Path) -> Result<Self> {
        let file = BufWriter::new(File::create(path)?);
        Ok(Self {
            file,
            position: 0,
            table: None,
        })
    }

    /// Creates a file that opens with a track header.
    pub fn for_track(path: &Path, track: &Track) -> Result<Self> {
        let mut writer = Self::create(path)?;
        writer.table = (track.codec.kind == Kind::Video).then(Vec::new);
        let data = serde_json::to_vec(track).map_err(io::Error::from)?;
        writer.record(
            &Packet {
                data,
                ..Packet::default()
            },
            HEADER,
        )?;
        Ok(writer)
    }

    /// Where the next record will start.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Appends a packet.
    pub fn write(&mut self, packet: &Packet) -> Result<()> {
        if let Some(table) = &mut self.table {
            table.push(TableEntry::of(packet));
        }
        let flag = |is_set, bit| if is_set { bit } else { 0 };
        self.record(
            packet,
            flag(packet.key, KEY) | flag(packet.hidden, HIDDEN) | flag(packet.field, FIELD),
        )
    }

    fn record(&mut self, packet: &Packet, flags: u8) -> Result<()> {
        let length = |size: usize| u32::try_from(size).map_err(io::Error::other);
        let mut side_data = vec![packet.side_data.len() as u8];
        for (kind, data) in &packet.side_data {
            side_data.push(*kind as u8);
            side_data.extend(length(data.len())?.to_le_bytes());
            side_data.extend(data);
        }
        let mut hash = Xxh3::new();
        hash.update(&side_data);
        hash.update(&packet.data);
        let body = side_data.len() + packet.data.len();

        let fields = [
            &[VERSION, flags][..],
            &packet.pts.unwrap_or(NO_TIME).to_le_bytes(),
            &packet.dts.unwrap_or(NO_TIME).to_le_bytes(),
            &packet.duration.to_le_bytes(),
            &length(body)?.to_le_bytes(),
        ]
        .concat();
        let checksum = hash.digest() ^ xxh3_64(&fields);
        for part in [
            &fields[..],
            &checksum.to_le_bytes(),
            &side_data,
            &packet.data,
        ] {
            self.file.write_all(part)?;
        }
        self.position += (FIXED_SIZE + body) as u64;
        Ok(())
    }

    /// Writes out what is buffered. Dropping the writer instead would hide a failure.
    pub fn finish(mut self) -> Result<()> {
        if let Some(entries) = self.table.take() {
            let packet = Packet {
                data: table::encode(&entries, self.position),
                ..Packet::default()
            };
            self.record(&packet, TABLE)?;
        }
        Ok(self.file.flush()?)
    }
}

/// Replaces the presentation time of the record at `offset`.
pub(crate) fn set_pts(file: &File, offset: u64, pts: Option<i64>) -> Result<()> {
    let mut fixed = [0; FIXED_SIZE];
    file.read_exact_at(&mut fixed, offset)?;
    let (fields, checksum) = fixed.split_at_mut(FIELDS_SIZE);
    let before = xxh3_64(fields);
    fields[PTS_OFFSET..][..8].copy_from_slice(&pts.unwrap_or(NO_TIME).to_le_bytes());
    let change = (before ^ xxh3_64(fields)).to_le_bytes();
    checksum
        .iter_mut()
        .zip(change)
        .for_each(|(byte, change)| *byte ^= change);
    Ok(file.write_all_at(&fixed, offset)?)
}

/// Reads packets, from the start of any record on.
pub struct Reader<R>(BufReader<R>);

impl<R: Read> Reader<R> {
    /// Reads a file without a track header.
    pub fn new(input: R) -> Self {
        Self(BufReader::new(input))
    }

    /// Reads a file that opens with a track header.
    pub fn for_track(input: R) -> Result<(Track, Self)> {
        let mut reader = Self::new(input);
        let Some((HEADER, header)) = reader.record()? else {
            return Err(malformed("it has no track header"));
        };
        let track = serde_json::from_slice(&header.data).map_err(malformed)?;
        Ok((track, reader))
    }

    /// The payload of the next record, if that is an intact table.
    pub(super) fn table(&mut self) -> Option<Vec<u8>> {
        let (flags, packet) = self.record().ok()??;
        (flags == TABLE).then_some(packet.data)
    }

    fn record(&mut self) -> Result<Option<(u8, Packet)>> {
        if self.0.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let fixed: [u8; FIXED_SIZE] = field(&mut self.0)?;
        let mut fields = &fixed[..];
        let [version, flags] = field(&mut fields)?;
        if version != VERSION {
            return Err(malformed(format!(
                "it has version {version}, not {VERSION}"
            )));
        }
        let mut time = || field(&mut fields).map(i64::from_le_bytes);
        let (pts, dts, duration) = (time()?, time()?, time()?);
        let length = u32::from_le_bytes(field(&mut fields)?);
        let hash = u64::from_le_bytes(field(&mut fields)?);
        let mut body = block(&mut self.0, length)?;
        if xxh3_64(&body) ^ xxh3_64(&fixed[..FIELDS_SIZE]) != hash {
            return Err(malformed("a packet does not match its checksum"));
        }

        let mut rest = &body[..];
        let [count] = field(&mut rest)?;
        let side_data = (0..count).map(|_| {
            let [kind] = field(&mut rest)?;
            let kind = SideData::ALL.get(usize::from(kind));
            let length = u32::from_le_bytes(field(&mut rest)?);
            let kind = kind.ok_or_else(|| malformed("unknown side data"))?;
            Ok((*kind, block(&mut rest, length)?))
        });
        let side_data = side_data.collect::<Result<_>>()?;
        body.drain(..body.len() - rest.len());
        let packet = Packet {
            data: body,
            pts: (pts != NO_TIME).then_some(pts),
            dts: (dts != NO_TIME).then_some(dts),
            duration,
            key: flags & KEY != 0,
            hidden: flags & HIDDEN != 0,
            field: flags & FIELD != 0,
            side_data,
        };
        Ok(Some((flags, packet)))
    }
}

impl<R: Read + Seek> Reader<R> {
    /// Where the next record starts.
    pub fn position(&mut self) -> Result<u64> {
        Ok(self.0.stream_position()?)
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Result<Packet>;

    fn next(&mut self) -> Option<Self::Item> {
        match self.record().transpose()? {
            Ok((TABLE, _)) => None,
            record => Some(record.map(|(_, packet)| packet)),
        }
    }
}

fn malformed(reason: impl ToString) -> Error {
    Error::Stored(reason.to_string())
}

fn field<const N: usize>(input: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    match input.read_exact(&mut bytes) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            Err(malformed("it is cut off"))
        }
        other => Ok(other.map(|()| bytes)?),
    }
}

fn block(input: &mut impl Read, length: u32) -> Result<Vec<u8>> {
    // A damaged length must not reserve gigabytes, so large blocks grow as they arrive.
    let mut bytes = Vec::with_capacity(length.min(1 << 24) as usize);
    if input.take(length.into()).read_to_end(&mut bytes)? < length as usize {
        return Err(malformed("it is cut off"));
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packets() -> Vec<Packet> {
        let first = Packet {
            data: vec![1, 2, 3],
            pts: Some(-7),
            dts: Some(-9),
            duration: 2,
            key: true,
            hidden: false,
            field: true,
            side_data: vec![
                (SideData::Palette, vec![9; 5]),
                (SideData::ParameterSets, vec![]),
            ],
        };
        let second = Packet {
            data: vec![4; 20_000],
            hidden: true,
            ..Packet::default()
        };
        vec![first, second]
    }

    /// The file, and where its second record starts.
    fn stored() -> (Vec<u8>, usize) {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut writer = Writer::create(file.path()).unwrap();
        writer.write(&packets()[0]).unwrap();
        let second = writer.position() as usize;
        writer.write(&packets()[1]).unwrap();
        writer.finish().unwrap();
        (std::fs::read(file.path()).unwrap(), second)
    }

    fn read(bytes: &[u8]) -> Result<Vec<Packet>> {
        Reader::new(bytes).collect()
    }

    #[test]
    fn packets_read_back_from_the_start_of_any_record() {
        let (bytes, second) = stored();
        assert_eq!(read(&bytes).unwrap(), packets());
        assert_eq!(read(&bytes[second..]).unwrap(), packets()[1..]);
    }

    #[test]
    fn a_cut_off_changed_or_newer_file_is_refused() {
        let (mut bytes, second) = stored();
        let complaint = |bytes: &[u8]| read(bytes).unwrap_err().to_string();
        assert!(complaint(&bytes[..second + 5]).contains("cut off"));
        assert!(complaint(&bytes[..bytes.len() - 1]).contains("cut off"));
        for place in [1, PTS_OFFSET, 100] {
            let mut changed = bytes.clone();
            changed[second + place] ^= 1;
            assert!(complaint(&changed).contains("checksum"));
        }
        bytes[0] = 3;
        assert!(complaint(&bytes).contains("version 3"));
    }
}
