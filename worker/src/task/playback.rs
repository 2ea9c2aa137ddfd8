//! Decodes a chunk's share of the source, going on from an earlier chunk's decoder where it can.
//!
//! Between two keyframes, every chunk must decode from the first. Chunks are handed out in order,
//! so a child that keeps its decoder decodes such a stretch once, however many of them it gets.
//! The pictures are those of a fresh decoder, since both have had the same packets.

use std::{
    cmp::Reverse,
    collections::VecDeque,
    io::{Seek, SeekFrom},
    time::{Duration, Instant},
};

use media::{Decoder, Frame, Packet, Track, packet_file::Reader};
use protocol::task::EncodeSpec;

use super::{Context, Result, context::Mirror};

/// The most bytes that are fetched before they are needed. A repaired chunk's range runs to the
/// end of the source.
const MAX_PREFETCH: u64 = 64 << 20;

/// The time of a packet, and whether it starts with a single field.
type Stamp = (i64, bool);

/// A decoder that has just passed the end of its chunk.
struct Paused {
    since: Instant,
    /// The object of packets, and where in it decoding began.
    origin: (String, u64),
    /// Where its next packet starts.
    position: u64,
    decoder: Decoder<()>,
    /// The end of its chunk, and the pictures and packets from then on that it has been through.
    time: i64,
    pictures: VecDeque<Frame>,
    stamps: Vec<Stamp>,
    faults_before: u64,
}

/// At most one for each source. A slot may be given tasks of other jobs in between.
#[derive(Default)]
pub(crate) struct PausedDecoders(Vec<Paused>);

impl PausedDecoders {
    /// Each holds its reference pictures.
    const MOST: usize = 2;
    /// After this long, its job has probably moved on.
    const LIFE: Duration = Duration::from_secs(600);

    pub(super) fn drop_stale(&mut self) {
        self.0.retain(|paused| paused.since.elapsed() < Self::LIFE);
    }

    fn take(&mut self, key: &str) -> Option<Paused> {
        self.0
            .extract_if(.., |paused| paused.origin.0 == key)
            .next()
    }

    /// Makes room by dropping the one that is the least work to replace.
    fn keep(&mut self, paused: Paused) {
        self.0
            .sort_by_key(|kept| Reverse(kept.position - kept.origin.1));
        self.0.truncate(Self::MOST - 1);
        self.0.push(paused);
    }
}

struct Packets {
    reader: Reader<Mirror>,
    start: Option<i64>,
    /// Of those from the chunk's start on.
    stamps: Vec<Stamp>,
}

impl Iterator for Packets {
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
            self.stamps.push((time, field));
        }
        Some(packet)
    }
}

/// The pictures from a chunk's start on.
pub(super) struct Playback<'a> {
    spec: &'a EncodeSpec,
    context: &'a Context,
    decoder: Decoder<Packets>,
    /// Decoded for the chunk before.
    waiting: VecDeque<Frame>,
    has_started: bool,
    /// Faults before the chunk's first picture are the price of starting in mid-stream.
    pub(super) faults_before: u64,
}

impl<'a> Playback<'a> {
    pub(super) fn new(spec: &'a EncodeSpec, track: &Track, context: &'a Context) -> Result<Self> {
        let (bytes, start) = (&spec.chunk.bytes, spec.chunk.start);
        let paused = context.paused.borrow_mut().take(&spec.packets.key);
        let paused =
            paused.filter(|paused| paused.origin.1 == bytes.start && Some(paused.time) <= start);
        // Reading goes on past the planned bytes if the tail needs it, as where packets are not
        // pictures. A decoder that was drained early would put out wrong ones.
        let from = paused
            .as_ref()
            .map_or(bytes.start, |paused| paused.position);
        let mut stored = context.open(&spec.packets)?;
        stored.seek(SeekFrom::Start(from))?;
        stored.fetch(from..bytes.end.min(from + MAX_PREFETCH))?;
        let mut packets = Packets {
            reader: Reader::new(stored),
            start,
            stamps: Vec::new(),
        };
        let (decoder, waiting, faults_before) = match paused {
            None => (Decoder::new(track, packets)?, VecDeque::new(), 0),
            Some(paused) => {
                packets.stamps = paused.stamps;
                packets.stamps.retain(|&(time, _)| Some(time) >= start);
                (
                    paused.decoder.with_packets(packets).0,
                    paused.pictures,
                    paused.faults_before,
                )
            }
        };
        Ok(Self {
            spec,
            context,
            decoder,
            waiting,
            has_started: false,
            faults_before,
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
                    self.faults_before = early.faults;
                    self.context.tick();
                }
                frame => {
                    self.has_started = true;
                    return Ok(frame);
                }
            }
        }
    }

    pub(super) fn faults(&self) -> u64 {
        self.decoder.faults()
    }

    /// How many pictures the chunk's packets should have given.
    pub(super) fn expected_pictures(&self) -> usize {
        let stamps = self.decoder.packets().stamps.iter();
        let own = stamps.filter(|(time, _)| self.spec.chunk.end.is_none_or(|end| *time < end));
        own.map(|&(_, field)| if field { 1 } else { 2 })
            .sum::<usize>()
            / 2
    }

    /// Leaves the decoder for the next chunk. `tail` are the pictures that it has given from the end
    /// of this one on, and `faults_before` its faults before those.
    pub(super) fn pause(self, tail: Vec<Frame>, faults_before: u64) -> Result<()> {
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
            stamps: packets.stamps,
            faults_before,
        });
        Ok(())
    }
}
