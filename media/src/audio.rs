//! Encodes a whole audio track to AAC, for a container that does not take it as it is.

use std::path::Path;

use ffmpeg_next::{self as av, error::EAGAIN};

use crate::{
    Codec, Container, Error, Kind, Packet, Ratio, Result, Track, Warning, decode,
    error::During,
    ffi::{self, Resampler},
    packet_file::Writer,
};

/// The samples in an AAC packet. The encoder puts one such packet of priming in front.
const FRAME: usize = 1024;
const SAMPLE_RATES: [i32; 12] = [
    8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 64_000, 88_200, 96_000,
];
const BITS_PER_CHANNEL: i64 = 96_000;
/// How far sound may stray from its timestamps before it is padded or trimmed, in seconds. Above
/// the jitter of containers, and below what shows on lips.
const MAX_DRIFT: f64 = 0.04;
/// The longest gap that is filled with silence, in seconds. Beyond it the timestamp is false.
const MAX_GAP: f64 = 6.0 * 3600.0;

/// Whether the track can get into the container, copied or encoded.
pub(crate) fn can_carry(codec: &Codec, container: Container) -> bool {
    let described = codec.sample_rate > 0 && codec.channels > 0;
    described && (container.takes(codec) || (decode::is_available(codec) && speakers(codec) != 0))
}

/// The earliest time that the output must have room for, given that of the first packet.
pub(crate) fn start_in(container: Container, track: &Track, first: i64) -> i64 {
    let samples = |count, rate| Ratio::new(1, rate).rescale_down(count, track.time_base);
    let audible = (first.saturating_add(samples(
        track.codec.initial_padding.into(),
        track.codec.sample_rate,
    )))
    .max(track.start.unwrap_or(first));
    match container {
        // An edit list hides what comes before time zero, so priming delays nothing.
        Container::Mp4 => audible,
        // Matroska has no time before zero.
        Container::Matroska if container.takes(&track.codec) => first,
        Container::Matroska => {
            first.saturating_add(samples(-(FRAME as i64), sample_rate(&track.codec)))
        }
    }
}

/// The source's rate where AAC has it, and else the next above.
fn sample_rate(codec: &Codec) -> i32 {
    let enough = SAMPLE_RATES
        .into_iter()
        .find(|&rate| rate >= codec.sample_rate);
    enough.unwrap_or(SAMPLE_RATES[SAMPLE_RATES.len() - 1])
}

/// The output's speakers. AAC's standard surround layouts call the side pair "back", and few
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
/// Gaps become silence, since players close them up. `stream` names the track in warnings.
pub fn encode(
    stream: u32,
    track: &Track,
    packets: impl Iterator<Item = Result<Packet>>,
    output: &Path,
) -> Result<Vec<Warning>> {
    let mut decoder = decode::open(track)?;
    let mut encoder = AacEncoder::new(track, output)?;
    let mut faults = 0_u64;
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
    }
    if encoder.next_time.is_none() {
        return Err(Error::Damaged(format!(
            "none of the sound of stream {stream} can be decoded"
        )));
    }
    let adjustments = encoder.finish()?;

    let name = &track.codec.name;
    let warnings = [
        (
            true,
            "audio_converted",
            format!("is converted from {name} to AAC, to suit the container"),
        ),
        (
            faults > 0,
            "source_damaged",
            format!("has {faults} packets that cannot be decoded"),
        ),
        (
            adjustments > 0,
            "audio_retimed",
            format!("is padded or trimmed in {adjustments} places, to stay in sync"),
        ),
    ];
    let warnings = warnings.into_iter().filter(|(applies, ..)| *applies);
    Ok(warnings
        .map(|(_, code, what)| Warning::new(code, format!("stream {stream} {what}")))
        .collect())
}

struct AacEncoder {
    encoder: av::encoder::audio::Encoder,
    resampler: Resampler,
    writer: Writer,
    source_time_base: Ratio,
    /// One tick is one sample.
    time_base: Ratio,
    speakers: u64,
    /// Samples that do not yet fill a packet, by channel.
    pending: Vec<Vec<f32>>,
    /// The time of the first pending sample.
    next_time: Option<i64>,
    adjustments: u64,
}

impl AacEncoder {
    fn new(track: &Track, output: &Path) -> Result<Self> {
        let (speakers, rate) = (speakers(&track.codec), sample_rate(&track.codec));
        let channels = speakers.count_ones();
        let time_base = Ratio::new(1, rate);
        let wanted = Codec {
            kind: Kind::Audio,
            name: "aac".into(),
            format: Some("fltp".into()),
            bit_rate: BITS_PER_CHANNEL.min(3 * i64::from(rate)) * i64::from(channels),
            profile: av::codec::Profile::AAC(av::codec::profile::AAC::Low).into(),
            channels: channels as i32,
            channel_mask: speakers,
            sample_rate: rate,
            ..Codec::default()
        };
        let aac = av::encoder::find_by_name("aac")
            .ok_or_else(|| Error::Unsupported("FFmpeg has no AAC encoder".into()))?;
        let mut context = av::codec::Context::new_with_codec(aac);
        context
            .set_parameters(ffi::parameters_of(&wanted)?)
            .during("set up the AAC encoder")?;
        context.set_time_base(time_base);
        context.set_flags(av::codec::Flags::BITEXACT | av::codec::Flags::GLOBAL_HEADER);
        let encoder = context
            .encoder()
            .audio()
            .and_then(|encoder| encoder.open_as(aac));
        let encoder = encoder.during("encode this layout of speakers as AAC")?;

        let codec = ffi::codec_of(&(&encoder).into(), Kind::Audio);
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
            pending: vec![Vec::new(); channels as usize],
            next_time: None,
            adjustments: 0,
        })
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
                for filled in (0..gap as usize).step_by(FRAME) {
                    let count = FRAME.min(gap as usize - filled);
                    self.pending
                        .iter_mut()
                        .for_each(|plane| plane.resize(plane.len() + count, 0.0));
                    self.encode_pending(FRAME)?;
                }
            }
            seconds if seconds < -MAX_DRIFT => {
                self.adjustments += 1;
                return Ok(());
            }
            _ => {}
        }
        self.resampler
            .run(Some(sound), &mut self.pending)
            .during("convert sound")?;
        self.encode_pending(FRAME)
    }

    /// Encodes packets for as long as `at_least` samples are pending.
    fn encode_pending(&mut self, at_least: usize) -> Result<()> {
        let mut done = 0;
        while self.pending[0].len() - done >= at_least {
            let end = self.pending[0].len().min(done + FRAME);
            let planes: Vec<_> = self.pending.iter().map(|plane| &plane[done..end]).collect();
            let mut frame = ffi::sound_frame(&planes, self.speakers, self.time_base.den)
                .during("encode sound")?;
            frame.set_pts(self.next_time);
            self.next_time = self.next_time.map(|time| time + (end - done) as i64);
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
