//! Decodes a chunk's part of the source, resuming an earlier chunk's decoder where it can.
//!
//! A chunk must decode from the keyframe before it, which may be many chunks back. Chunks are
//! handed out in order, so a child that keeps its decoder decodes such a stretch only once, however
//! many of its chunks it gets. A resumed decoder gives the same pictures as a fresh one, since both
//! have had the same packets.

use std::{
    cmp::Reverse,
    collections::VecDeque,
    io::{Seek, SeekFrom},
    time::{Duration, Instant},
};

use media::{Decoder, Frame, Packet, Track, packets::Reader};
use protocol::task::EncodeSpec;

use super::{Context, Result, object_reader::ObjectReader};

/// The most bytes that are prefetched. A limit is needed because the byte range of a chunk that is
/// encoded again after a seam mismatch runs to the end of the source.
const MAX_PREFETCH: u64 = 64 << 20;

/// The time of a packet, and whether it starts with a single field.
type PacketTime = (i64, bool);

/// A decoder that has just passed the end of its chunk.
struct Paused {
    since: Instant,
    /// The key of the packet file, and the offset in it at which decoding began.
    origin: (String, u64),
    /// Where its next packet starts.
    position: u64,
    decoder: Decoder<()>,
    /// The time at which its chunk ends.
    time: i64,
    /// The last picture before `time`, and those from then on that it has already decoded.
    pictures: VecDeque<Frame>,
    /// The packets that it has read since its chunk's start.
    packet_times: Vec<PacketTime>,
    errors_before: u64,
}

/// The paused decoders, at most one for each source. A slot may get tasks of other jobs between two
/// chunks of one.
#[derive(Default)]
pub(crate) struct PausedDecoders(Vec<Paused>);

impl PausedDecoders {
    /// How many are kept. Each holds its reference pictures in memory.
    const CAPACITY: usize = 2;
    /// How long one is kept. After that, its job has probably moved on.
    const LIFETIME: Duration = Duration::from_secs(600);

    pub(super) fn drop_stale(&mut self) {
        self.0
            .retain(|paused| paused.since.elapsed() < Self::LIFETIME);
    }

    fn take(&mut self, key: &str) -> Option<Paused> {
        self.0
            .extract_if(.., |paused| paused.origin.0 == key)
            .next()
    }

    /// Adds a decoder. If there is no room, the one that is cheapest to recreate is dropped.
    fn keep(&mut self, paused: Paused) {
        self.0
            .sort_by_key(|kept| Reverse(kept.position - kept.origin.1));
        self.0.truncate(Self::CAPACITY - 1);
        self.0.push(paused);
    }
}

struct ChunkPackets {
    reader: Reader<ObjectReader>,
    start: Option<i64>,
    /// The packets read so far whose time is at or after the chunk's start.
    packet_times: Vec<PacketTime>,
}

impl Iterator for ChunkPackets {
    type Item = media::Result<Packet>;

    fn next(&mut self) -> Option<Self::Item> {
        let packet = self.reader.next()?;
        if let Ok(Packet {
            pts: Some(time),
            field,
            ..
        }) = packet
            && Some(time) >= self.start
        {
            self.packet_times.push((time, field));
        }
        Some(packet)
    }
}

/// Gives the source's pictures from a chunk's start on.
pub(super) struct ChunkDecoder<'a> {
    spec: &'a EncodeSpec,
    context: &'a Context,
    decoder: Decoder<ChunkPackets>,
    /// Pictures that the previous chunk has already decoded.
    waiting: VecDeque<Frame>,
    has_started: bool,
    /// The latest picture before the chunk's start, which may still be shown then.
    pub(super) earlier: Option<Frame>,
    /// The decoder's error count before the chunk's first picture. Those errors come from starting
    /// in mid-stream, and are not reported as damage.
    pub(super) errors_before: u64,
}

impl<'a> ChunkDecoder<'a> {
    pub(super) fn new(spec: &'a EncodeSpec, track: &Track, context: &'a Context) -> Result<Self> {
        let (bytes, start) = (&spec.chunk.bytes, spec.chunk.start);
        let paused = context.paused.borrow_mut().take(&spec.packets.key);
        let paused =
            paused.filter(|paused| paused.origin.1 == bytes.start && Some(paused.time) <= start);
        // Reading continues past the planned bytes if the overlap needs more, as when a packet is
        // not a whole picture. Draining the decoder early would give wrong pictures.
        let from = paused
            .as_ref()
            .map_or(bytes.start, |paused| paused.position);
        let mut stored = context.open(&spec.packets)?;
        stored.seek(SeekFrom::Start(from))?;
        stored.fetch(from..bytes.end.min(from + MAX_PREFETCH))?;
        let mut packets = ChunkPackets {
            reader: Reader::new(stored),
            start,
            packet_times: Vec::new(),
        };
        let (decoder, waiting, errors_before) = match paused {
            None => (Decoder::new(track, packets)?, VecDeque::new(), 0),
            Some(paused) => {
                packets.packet_times = paused.packet_times;
                packets
                    .packet_times
                    .retain(|&(time, _)| Some(time) >= start);
                (
                    paused.decoder.with_packets(packets).0,
                    paused.pictures,
                    paused.errors_before,
                )
            }
        };
        Ok(Self {
            spec,
            context,
            decoder,
            waiting,
            has_started: false,
            earlier: None,
            errors_before,
        })
    }

    pub(super) fn next_frame(&mut self) -> Result<Option<Frame>> {
        loop {
            let frame = match self.waiting.pop_front() {
                Some(frame) => Some(frame),
                None => self.decoder.next_frame()?,
            };
            match frame {
                Some(early) if !self.has_started && Some(early.time) < self.spec.chunk.start => {
                    self.errors_before = early.errors;
                    self.context.keep_alive();
                    if (self.earlier.as_ref()).is_none_or(|earlier| earlier.time < early.time) {
                        self.earlier = Some(early);
                    }
                }
                frame => {
                    self.has_started = true;
                    return Ok(frame);
                }
            }
        }
    }

    pub(super) fn errors(&self) -> u64 {
        self.decoder.errors()
    }

    /// How many pictures the chunk's packets should have given.
    pub(super) fn expected_pictures(&self) -> usize {
        let packet_times = self.decoder.packets().packet_times.iter();
        let own =
            packet_times.filter(|(time, _)| self.spec.chunk.end.is_none_or(|end| *time < end));
        own.map(|&(_, field)| if field { 1 } else { 2 })
            .sum::<usize>()
            / 2
    }

    /// Keeps the decoder for the next chunk. `tail` holds the last picture before this chunk's end
    /// and those that it has output since, and `errors_before` is its error count at that end.
    pub(super) fn pause(self, tail: Vec<Frame>, errors_before: u64) -> Result<()> {
        let Some(time) = self.spec.chunk.end else {
            return Ok(());
        };
        let (decoder, mut packets) = self.decoder.with_packets(());
        self.context.paused.borrow_mut().keep(Paused {
            since: Instant::now(),
            origin: (self.spec.packets.key.clone(), self.spec.chunk.bytes.start),
            position: packets.reader.position()?,
            decoder,
            time,
            pictures: tail.into_iter().chain(self.waiting).collect(),
            packet_times: packets.packet_times,
            errors_before,
        });
        Ok(())
    }
}
