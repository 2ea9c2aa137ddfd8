//! Encodes decoded audio to AAC or Opus, and writes the packets to a packet file.

use std::{ops::Range, path::Path};

use ffmpeg_next::{self as av, error::EAGAIN};

use super::{
    aac::Header,
    gaps::{self, Correction},
    layout::FIVE_ONE,
    mix::Mixer,
    mode::AudioCodec,
    pad::Padding,
    plan::Span,
};
use crate::{
    Error, Ratio, Result,
    error::During,
    ffi,
    packets::{Codec, Kind, Packet, Track, Writer},
};

/// What a track is encoded to.
#[derive(Clone, Copy)]
pub(super) struct Encoding {
    pub(super) codec: AudioCodec,
    pub(super) layout: u64,
    /// How many channels carry sound. The others of the layout are silent, and get no bits.
    pub(super) sounding: usize,
    pub(super) sample_rate: i32,
}

pub(super) struct AudioEncoder<'a> {
    encoder: av::encoder::audio::Encoder,
    mixer: Mixer,
    writer: Writer,
    source_time_base: Ratio,
    /// One tick is one sample.
    time_base: Ratio,
    channel_mask: u64,
    /// Whether the encoder takes interleaved samples rather than a plane for each channel.
    is_interleaved: bool,
    /// The samples in a packet.
    frame_size: usize,
    /// Samples that do not yet fill a packet, by channel.
    pending: Vec<Vec<f32>>,
    /// The time of the first pending sample.
    next_time: Option<i64>,
    /// How many samples of each channel have been encoded.
    encoded: u64,
    /// How often silence was inserted or a frame dropped.
    adjustments: u64,
    /// The times that the track must cover, if need be with silence.
    to_fill: Option<Range<i64>>,
    padding: Padding,
    keep_alive: &'a dyn Fn(),
}

/// What encoding a track did to it.
pub(super) struct Summary {
    pub(super) channels: usize,
    /// The most channels of any of the source's frames in which two had to share a speaker.
    pub(super) merged_channels: Option<usize>,
    /// How often silence was inserted or a frame dropped, to stay in sync.
    pub(super) adjustments: u64,
    pub(super) padding: Padding,
}

impl<'a> AudioEncoder<'a> {
    pub(super) fn new(
        track: &Track,
        encoding: Encoding,
        to_fill: Option<Span>,
        output: &Path,
        keep_alive: &'a dyn Fn(),
    ) -> Result<Self> {
        let (encoder, codec) = encoding.open()?;
        let (channel_mask, rate, frame_size) = (
            codec.channel_mask,
            codec.sample_rate,
            codec.frame_size.max(1) as usize,
        );
        let is_interleaved = codec.format.as_deref() == Some("flt");
        let time_base = Ratio::new(1, rate);
        let encoded = Track {
            codec,
            time_base,
            start: None,
            ..track.clone()
        };
        Ok(Self {
            encoder,
            mixer: Mixer::new(channel_mask, rate),
            writer: Writer::for_track(output, &encoded)?,
            source_time_base: track.time_base,
            time_base,
            channel_mask,
            is_interleaved,
            frame_size,
            encoded: 0,
            pending: vec![Vec::new(); channel_mask.count_ones() as usize],
            next_time: None,
            adjustments: 0,
            to_fill: to_fill.map(|span| span.in_ticks_of(time_base)),
            padding: Padding::default(),
            keep_alive,
        })
    }

    /// The seconds encoded so far.
    pub(super) fn elapsed(&self) -> f64 {
        self.time_base.seconds(self.encoded.cast_signed())
    }

    /// Whether no frame has been pushed yet.
    pub(super) fn is_empty(&self) -> bool {
        self.next_time.is_none()
    }

    /// Encodes a decoded frame at its own time.
    pub(super) fn push(&mut self, decoded: &mut av::frame::Audio) -> Result<()> {
        let time = decoded
            .pts()
            .map(|time| self.source_time_base.rescale(time, self.time_base));
        if let Some((time, span)) = time.zip(self.to_fill.clone())
            && self.is_empty()
            && time > span.start
        {
            self.next_time = Some(span.start);
            self.padding.before = self.silence_until(time)?;
        }
        let expected =
            *self.next_time.get_or_insert(time.unwrap_or(0)) + self.pending[0].len() as i64;
        let gap = time.map_or(0, |time| time.saturating_sub(expected));
        match gaps::correction(gap, self.time_base)? {
            Correction::None => {}
            Correction::InsertSilence(samples) => {
                self.adjustments += 1;
                self.encode_silence(samples)?;
            }
            Correction::DropFrame => {
                self.adjustments += 1;
                return Ok(());
            }
        }
        self.mixer.mix(decoded, &mut self.pending)?;
        self.encode_pending(self.frame_size)
    }

    /// Adds silence up to `time`, and returns its seconds.
    fn silence_until(&mut self, time: i64) -> Result<f64> {
        let reached = self.next_time.unwrap_or(time) + self.pending[0].len() as i64;
        let samples = time.saturating_sub(reached).max(0);
        self.encode_silence(samples as usize)?;
        Ok(self.time_base.seconds(samples))
    }

    /// Works one packet at a time, so that a long gap takes no more memory than a short one.
    fn encode_silence(&mut self, samples: usize) -> Result<()> {
        for filled in (0..samples).step_by(self.frame_size) {
            (self.keep_alive)();
            let count = self.frame_size.min(samples - filled);
            media_dsp::audio::append_silence(&mut self.pending, count);
            self.encode_pending(self.frame_size)?;
        }
        Ok(())
    }

    /// Encodes packets for as long as `at_least` samples are pending.
    fn encode_pending(&mut self, at_least: usize) -> Result<()> {
        let mut done = 0;
        while self.pending[0].len() - done >= at_least {
            let end = self.pending[0].len().min(done + self.frame_size);
            let planes: Vec<_> = self.pending.iter().map(|plane| &plane[done..end]).collect();
            let mut frame = ffi::audio_frame(
                &planes,
                self.channel_mask,
                self.time_base.den,
                self.is_interleaved,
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

    pub(super) fn finish(mut self) -> Result<Summary> {
        self.mixer.flush(&mut self.pending)?;
        if let Some(span) = self.to_fill.clone() {
            self.padding.after = self.silence_until(span.end)?;
        }
        self.encode_pending(1)?;
        self.encoder.send_eof().during("encode sound")?;
        self.write_packets()?;
        self.writer.finish()?;
        Ok(Summary {
            channels: self.pending.len(),
            merged_channels: self.mixer.merged_channels,
            adjustments: self.adjustments,
            padding: self.padding,
        })
    }
}

impl Encoding {
    /// The encoder, and the description of what it writes.
    fn open(self) -> Result<(av::encoder::audio::Encoder, Codec)> {
        let (name, format, bits_per_channel, profile) = match self.codec {
            AudioCodec::Aac => (
                "aac",
                "fltp",
                96_000,
                av::codec::Profile::AAC(av::codec::profile::AAC::Low),
            ),
            AudioCodec::Opus => ("libopus", "flt", 64_000, av::codec::Profile::Unknown),
        };
        let channels = self.layout.count_ones() as usize;
        let wanted = Codec {
            kind: Kind::Audio,
            name: self.codec.name().into(),
            format: Some(format.into()),
            bit_rate: i64::from((3 * self.sample_rate).min(bits_per_channel))
                * channels.min(self.sounding) as i64,
            profile: profile.into(),
            channels: channels as i32,
            channel_mask: self.layout,
            sample_rate: self.sample_rate,
            ..Codec::default()
        };
        // Left to choose the mapping itself, FFmpeg puts channels of 5.0 and 6.1 on the wrong
        // speakers.
        let is_surround_opus = self.codec == AudioCodec::Opus && channels > 2;
        let mapping = is_surround_opus.then_some(("mapping_family", "1"));
        let encoder = open_encoder(name, &wanted, mapping.as_slice())?;
        let codec = ffi::codec_of(&(&encoder).into(), Kind::Audio);
        // Which layout of eight channels has a channel configuration is up to FFmpeg's encoder.
        let is_custom = self.codec == AudioCodec::Aac
            && Header::parse(&codec.extradata).is_some_and(Header::has_custom_layout);
        if is_custom && self.layout != FIVE_ONE {
            let layout = FIVE_ONE;
            return Self { layout, ..self }.open();
        }
        Ok((encoder, codec))
    }
}

/// Opens the encoder that FFmpeg calls `name`. One tick of its times is one sample.
pub(super) fn open_encoder(
    name: &str,
    wanted: &Codec,
    options: &[(&str, &str)],
) -> Result<av::encoder::audio::Encoder> {
    let found = av::encoder::find_by_name(name)
        .ok_or_else(|| Error::Unsupported(format!("FFmpeg lacks its {name} encoder")))?;
    let mut context = av::codec::Context::new_with_codec(found);
    context
        .set_parameters(ffi::parameters_of(wanted)?)
        .during("set up the sound's encoder")?;
    context.set_time_base(Ratio::new(1, wanted.sample_rate));
    context.set_flags(av::codec::Flags::BITEXACT | av::codec::Flags::GLOBAL_HEADER);
    let opened = context
        .encoder()
        .audio()
        .and_then(|encoder| encoder.open_as_with(found, ffi::dictionary(options.iter().copied())));
    opened.during("encode this layout of speakers")
}
