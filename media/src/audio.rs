//! Encodes a whole audio track to AAC or Opus, and decides which tracks need that.

use std::path::Path;

use ffmpeg_next::{self as av, error::EAGAIN};
use serde::{Deserialize, Serialize};

use crate::{
    Codec, Container, Error, Kind, Packet, Ratio, Result, Track, Warning, decode,
    error::During,
    ffi::{self, Resampler},
    packet_file::Writer,
};

const SAMPLE_RATES: [i32; 12] = [
    8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 64_000, 88_200, 96_000,
];
/// The speakers of Opus, for one channel to eight (RFC 7845, section 5.1.1.2).
const OPUS_SPEAKERS: [u64; 8] = [0x4, 0x3, 0x7, 0x33, 0x37, 0x3f, 0x70f, 0x63f];
/// How far sound may stray from its timestamps before it is padded or trimmed, in seconds. Above
/// the jitter of containers, and below what shows on lips.
const MAX_DRIFT: f64 = 0.04;
/// The longest gap that is filled with silence, in seconds. Beyond it the timestamp is false.
const MAX_GAP: f64 = 6.0 * 3600.0;

/// What the user wants done with the sound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wish {
    /// Copied where the container takes it, and else AAC.
    Copy,
    /// In this codec. A track that has it already is copied.
    Encode(Target),
    /// Left out.
    Drop,
}

/// A codec that sound is encoded to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// AAC-LC.
    Aac,
    /// Opus, at 48 kHz.
    Opus,
}

/// That a track's rate or channels change on the way, so that it cannot be copied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    /// 0 if its headers do not tell.
    pub(crate) most_channels: u8,
}

impl Wish {
    /// What a track is encoded to, unless it is copied.
    pub fn target(self, codec: &Codec, container: Container) -> Option<Target> {
        match self {
            Self::Encode(target) if target.name() == codec.name => None,
            Self::Encode(Target::Opus) if codec.channels as usize <= OPUS_SPEAKERS.len() => {
                Some(Target::Opus)
            }
            Self::Encode(Target::Aac) if decode::is_available(codec) => Some(Target::Aac),
            _ => (!container.takes(codec)).then_some(Target::Aac),
        }
    }
}

impl Target {
    /// FFmpeg's name for the codec.
    fn name(self) -> &'static str {
        match self {
            Self::Aac => "aac",
            Self::Opus => "opus",
        }
    }

    /// For AAC, the source's rate where it has that, and else the next above.
    fn sample_rate(self, source: &Codec) -> i32 {
        let enough = SAMPLE_RATES
            .into_iter()
            .find(|&rate| rate >= source.sample_rate);
        match self {
            Self::Aac => enough.unwrap_or(SAMPLE_RATES[SAMPLE_RATES.len() - 1]),
            Self::Opus => 48_000,
        }
    }

    /// The samples that the encoder puts in front.
    fn priming(self) -> i64 {
        match self {
            Self::Aac => 1024,
            Self::Opus => 312,
        }
    }

    fn open(self, source: &Codec) -> Result<av::encoder::audio::Encoder> {
        match self {
            // A layout that AAC does not have is mixed to the usual one for as many channels.
            Self::Aac => (self.open_for(source, speakers(source)))
                .or_else(|_| self.open_for(source, Resampler::usual_mask(source.channels))),
            Self::Opus => self.open_for(source, OPUS_SPEAKERS[source.channels as usize - 1]),
        }
    }

    fn open_for(self, source: &Codec, speakers: u64) -> Result<av::encoder::audio::Encoder> {
        let (rate, channels) = (self.sample_rate(source), speakers.count_ones());
        let (encoder, format, bits_per_channel, profile) = match self {
            Self::Aac => (
                "aac",
                "fltp",
                96_000,
                av::codec::Profile::AAC(av::codec::profile::AAC::Low),
            ),
            Self::Opus => ("libopus", "flt", 64_000, av::codec::Profile::Unknown),
        };
        let wanted = Codec {
            kind: Kind::Audio,
            name: self.name().into(),
            format: Some(format.into()),
            bit_rate: i64::from((3 * rate).min(bits_per_channel)) * i64::from(channels),
            profile: profile.into(),
            channels: channels as i32,
            channel_mask: speakers,
            sample_rate: rate,
            ..Codec::default()
        };
        let found = av::encoder::find_by_name(encoder)
            .ok_or_else(|| Error::Unsupported(format!("FFmpeg lacks its {encoder} encoder")))?;
        let mut context = av::codec::Context::new_with_codec(found);
        context
            .set_parameters(ffi::parameters_of(&wanted)?)
            .during("set up the sound's encoder")?;
        context.set_time_base(Ratio::new(1, rate));
        context.set_flags(av::codec::Flags::BITEXACT | av::codec::Flags::GLOBAL_HEADER);
        let opened = context
            .encoder()
            .audio()
            .and_then(|encoder| encoder.open_as(found));
        opened.during("encode this layout of speakers")
    }
}

/// Whether the track can get into the output: encoded to `target`, or else copied.
pub(crate) fn can_carry(codec: &Codec, target: Option<Target>) -> bool {
    codec.is_described()
        && (target.is_none() || (decode::is_available(codec) && speakers(codec) != 0))
}

/// The earliest time that the output must have room for, given that of the first packet.
pub(crate) fn start_in(
    container: Container,
    track: &Track,
    target: Option<Target>,
    first: i64,
) -> i64 {
    let samples = |count, rate| Ratio::new(1, rate).rescale_down(count, track.time_base);
    let audible = (first.saturating_add(samples(
        track.codec.initial_padding.into(),
        track.codec.sample_rate,
    )))
    .max(track.start.unwrap_or(first));
    match (container, target) {
        // An edit list hides what comes before time zero, so priming delays nothing.
        (Container::Mp4 | Container::Cmaf, _) => audible,
        // Matroska has no time before zero.
        (Container::Matroska, None) => first,
        (Container::Matroska, Some(target)) => {
            first.saturating_add(samples(-target.priming(), target.sample_rate(&track.codec)))
        }
    }
}

/// The speakers for AAC. Its standard surround layouts call the side pair "back", and few
/// players understand any other.
fn speakers(codec: &Codec) -> u64 {
    const BACK_PAIR: u64 = 0x30;
    const SIDE_PAIR: u64 = 0x600;
    match codec.channel_mask {
        mask if mask == 0 || codec.channels <= 2 => Resampler::usual_mask(codec.channels),
        mask if mask & (BACK_PAIR | SIDE_PAIR) == SIDE_PAIR && codec.channels <= 6 => {
            mask ^ SIDE_PAIR ^ BACK_PAIR
        }
        mask => mask,
    }
}

/// Encodes the track's packets into the packet file `output`, at their own times.
///
/// Gaps become silence, since players close them up. `stream` names the track in warnings, and
/// `wish` or a `change` is what led to `target`.
pub fn encode(
    stream: u32,
    track: &Track,
    (wish, change, target): (Wish, Option<Change>, Target),
    packets: impl Iterator<Item = Result<Packet>>,
    output: &Path,
) -> Result<Vec<Warning>> {
    let mut decoder = decode::open(track)?;
    let mut widest = track.clone();
    let most_channels = change.map_or(0, |change| change.most_channels.into());
    if most_channels > track.codec.channels {
        (widest.codec.channels, widest.codec.channel_mask) = (most_channels, 0);
    }
    let mut encoder = SoundEncoder::new(&widest, target, output)?;
    let (mut faults, mut first_fault) = (0_u64, None);
    for packet in packets.map(Some).chain([None]) {
        let sent = match packet.transpose()? {
            Some(packet) => decoder.send_packet(&packet.to_ffmpeg()),
            None => decoder.send_eof(),
        };
        faults += u64::from(sent.is_err());
        loop {
            let mut sound = av::frame::Audio::empty();
            match decoder.receive_frame(&mut sound) {
                Ok(()) => encoder.push(&mut sound)?,
                Err(av::Error::Eof | av::Error::Other { errno: EAGAIN }) => break,
                Err(_) => faults += 1,
            }
        }
        if faults > 0 {
            first_fault.get_or_insert_with(|| encoder.elapsed());
        }
    }
    if encoder.next_time.is_none() {
        return Err(Error::Damaged(format!(
            "none of the sound of stream {stream} can be decoded"
        )));
    }
    let (channels, is_mixed_down) = (encoder.pending.len(), encoder.is_mixed_down);
    let adjustments = encoder.finish()?;

    let (name, at) = (&track.codec.name, first_fault.unwrap_or_default());
    Ok(Warning::those_that_apply([
        (
            change.is_some() && wish != Wish::Encode(Target::Opus),
            "audio_converted",
            &format!(
                "stream {stream} is encoded again, since its rate or channels change on the way"
            ),
        ),
        (
            is_mixed_down,
            "audio_converted",
            &format!(
                "stream {stream} gains channels on the way, which are mixed down to {channels}"
            ),
        ),
        (
            change.is_none() && wish != Wish::Encode(target),
            "audio_converted",
            &format!("stream {stream} is converted from {name} to AAC, to suit the container"),
        ),
        (
            faults > 0,
            "source_damaged",
            &format!(
                "stream {stream} has {faults} packets that cannot be decoded, the first {at:.3} s into it"
            ),
        ),
        (
            adjustments > 0,
            "audio_retimed",
            &format!(
                "stream {stream} is padded or trimmed in {adjustments} places, to stay in sync"
            ),
        ),
    ]))
}

struct SoundEncoder {
    encoder: av::encoder::audio::Encoder,
    resampler: Resampler,
    writer: Writer,
    source_time_base: Ratio,
    /// One tick is one sample.
    time_base: Ratio,
    speakers: u64,
    /// The samples in a packet.
    frame: usize,
    /// Samples that do not yet fill a packet, by channel.
    pending: Vec<Vec<f32>>,
    /// The time of the first pending sample.
    next_time: Option<i64>,
    encoded: u64,
    adjustments: u64,
    is_mixed_down: bool,
}

impl SoundEncoder {
    fn new(track: &Track, target: Target, output: &Path) -> Result<Self> {
        let encoder = target.open(&track.codec)?;
        let codec = ffi::codec_of(&(&encoder).into(), Kind::Audio);
        let (speakers, rate, frame) = (
            codec.channel_mask,
            codec.sample_rate,
            codec.frame_size.max(1) as usize,
        );
        let time_base = Ratio::new(1, rate);
        let encoded = Track {
            codec,
            time_base,
            start: None,
            ..track.clone()
        };
        Ok(Self {
            encoder,
            resampler: Resampler::new(speakers, rate),
            writer: Writer::for_track(output, &encoded)?,
            source_time_base: track.time_base,
            time_base,
            speakers,
            frame,
            encoded: 0,
            pending: vec![Vec::new(); speakers.count_ones() as usize],
            next_time: None,
            adjustments: 0,
            is_mixed_down: false,
        })
    }

    /// The seconds encoded so far.
    fn elapsed(&self) -> f64 {
        self.time_base.seconds(self.encoded.cast_signed())
    }

    fn push(&mut self, sound: &mut av::frame::Audio) -> Result<()> {
        let time = sound
            .pts()
            .map(|time| self.source_time_base.rescale(time, self.time_base));
        let expected =
            *self.next_time.get_or_insert(time.unwrap_or(0)) + self.pending[0].len() as i64;
        let gap = time.map_or(0, |time| time.saturating_sub(expected));
        match self.time_base.seconds(gap) {
            seconds if seconds > MAX_GAP => {
                return Err(Error::Damaged(format!(
                    "its sound has a gap of {seconds:.0} s"
                )));
            }
            seconds if seconds > MAX_DRIFT => {
                self.adjustments += 1;
                for filled in (0..gap as usize).step_by(self.frame) {
                    let count = self.frame.min(gap as usize - filled);
                    self.pending
                        .iter_mut()
                        .for_each(|plane| plane.resize(plane.len() + count, 0.0));
                    self.encode_pending(self.frame)?;
                }
            }
            seconds if seconds < -MAX_DRIFT => {
                self.adjustments += 1;
                return Ok(());
            }
            _ => {}
        }
        self.is_mixed_down |= usize::from(sound.channels()) > self.pending.len();
        self.resampler
            .run(Some(sound), &mut self.pending)
            .during("convert sound")?;
        self.encode_pending(self.frame)
    }

    /// Encodes packets for as long as `at_least` samples are pending.
    fn encode_pending(&mut self, at_least: usize) -> Result<()> {
        let mut done = 0;
        while self.pending[0].len() - done >= at_least {
            let end = self.pending[0].len().min(done + self.frame);
            let planes: Vec<_> = self.pending.iter().map(|plane| &plane[done..end]).collect();
            let mut frame = ffi::sound_frame(
                &planes,
                self.speakers,
                self.time_base.den,
                self.encoder.format().is_packed(),
            )
            .during("encode sound")?;
            frame.set_pts(self.next_time);
            self.next_time = self.next_time.map(|time| time + (end - done) as i64);
            self.encoded += (end - done) as u64;
            done = end;
            self.encoder.send_frame(&frame).during("encode sound")?;
            self.write_packets()?;
        }
        self.pending
            .iter_mut()
            .for_each(|plane| drop(plane.drain(..done)));
        Ok(())
    }

    fn write_packets(&mut self) -> Result<()> {
        loop {
            let mut packet = av::Packet::empty();
            match self.encoder.receive_packet(&mut packet) {
                Err(av::Error::Eof | av::Error::Other { errno: EAGAIN }) => return Ok(()),
                received => received.during("encode sound")?,
            }
            self.writer.write(&Packet::from_ffmpeg(&packet))?;
        }
    }

    /// Returns how often the sound was padded or trimmed.
    fn finish(mut self) -> Result<u64> {
        self.resampler
            .run(None, &mut self.pending)
            .during("convert sound")?;
        self.encode_pending(1)?;
        self.encoder.send_eof().during("encode sound")?;
        self.write_packets()?;
        self.writer.finish()?;
        Ok(self.adjustments)
    }
}
