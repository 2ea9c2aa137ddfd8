//! Finds where a transport stream changes the codec of its video.
//!
//! libavformat keeps the first codec, so everything after that would look like damage.

use std::io::{self, Read};

use crc::{CRC_32_MPEG_2, Crc};

const PACKET: usize = 188;
const SYNC: u8 = 0x47;
const PROGRAM_MAP: u8 = 2;
const BLOCK: u64 = 1 << 20;
const CHECKSUM: Crc<u32> = Crc::<u32>::new(&CRC_32_MPEG_2);

pub(super) struct CodecChange {
    /// The file offset of the first program map table that names the new codec.
    pub(super) position: u64,
    pub(super) codecs: [&'static str; 2],
}

/// ISO/IEC 13818-1, table 2-34. One decoder reads both MPEG-1 and MPEG-2.
fn codec_name(stream_type: u8) -> &'static str {
    match stream_type {
        0x01 | 0x02 => "MPEG-2",
        0x10 => "MPEG-4",
        0x1b => "H.264",
        0x24 => "H.265",
        0xea => "VC-1",
        _ => "another codec",
    }
}

/// Reads the whole stream, and finds the first change of the codec that its program map tables give
/// for `pid`.
pub(super) fn codec_change(mut stream: impl Read, pid: u16) -> io::Result<Option<CodecChange>> {
    let (mut bytes, mut position, mut first) = (Vec::new(), 0, None);
    while stream.by_ref().take(BLOCK).read_to_end(&mut bytes)? > 0 {
        let mut at = 0;
        while let Some(packet) = bytes.get(at..at + PACKET) {
            // Blu-ray and broadcast put a few bytes between packets.
            if packet[0] != SYNC {
                at += 1;
                continue;
            }
            if let Some(codec) = stream_type(packet, pid).map(codec_name)
                && codec != *first.get_or_insert(codec)
            {
                return Ok(first.map(|first| CodecChange {
                    position: position + at as u64,
                    codecs: [first, codec],
                }));
            }
            at += PACKET;
        }
        bytes.drain(..at);
        position += at as u64;
    }
    Ok(None)
}

/// The type of a PID, if the packet holds a whole and current program map that lists it (2.4.4.8).
fn stream_type(packet: &[u8], pid: u16) -> Option<u8> {
    let field = |bytes: &[u8], at: usize, bits: u32| {
        let word = u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?);
        Some(usize::from(word) % (1 << bits))
    };
    let (starts_unit, has_adaptation) = (packet[1] & 0x40 != 0, packet[3] & 0x20 != 0);
    let skipped = if has_adaptation {
        1 + usize::from(packet[4])
    } else {
        0
    };
    let payload = packet.get(4 + skipped..).filter(|_| starts_unit)?;
    let section = payload.get(1 + usize::from(*payload.first()?)..)?;
    let section = section.get(..3 + field(section, 1, 12)?)?;
    if section[0] != PROGRAM_MAP || section.get(5)? & 1 == 0 || CHECKSUM.checksum(section) != 0 {
        return None;
    }
    let mut streams = section.get(12 + field(section, 10, 12)?..section.len() - 4)?;
    while field(streams, 1, 13)? != usize::from(pid) {
        streams = streams.get(5 + field(streams, 3, 12)?..)?;
    }
    Some(streams[0])
}
