//! Encodes decoded audio to AAC or Opus, and writes the packets to a packet file.

use std::path::Path;

use ffmpeg_next::{self as av, error::EAGAIN};

use super::{
    gaps::{self, Correction},
    mix::{Mixer, OPUS_CHANNEL_MASKS, aac_channel_mask},
    mode::AudioCodec,
};
use crate::{
    Error, Ratio, Result,
    error::During,
    ffi::{self, Resampler},
    packets::{Codec, Kind, Packet, Track, Writer},
};

pub(super) struct AudioEncoder {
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
}

/// What encoding a track did to it.
pub(super) struct Summary {
    pub(super) channels: usize,
    /// Whether any of the source's frames had more channels than that.
    pub(super) has_downmixed: bool,
    /// How often silence was inserted or a frame dropped, to stay in sync.
    pub(super) adjustments: u64,
}

impl AudioEncoder {
    pub(super) fn new(track: &Track, target: AudioCodec, output: &Path) -> Result<Self> {
        let encoder = target.open(&track.codec)?;
        let codec = ffi::codec_of(&(&encoder).into(), Kind::Audio);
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

    /// Works one packet at a time, so that a long gap takes no more memory than a short one.
    fn encode_silence(&mut self, samples: usize) -> Result<()> {
        for filled in (0..samples).step_by(self.frame_size) {
            let count = self.frame_size.min(samples - filled);
            for plane in &mut self.pending {
                plane.resize(plane.len() + count, 0.0);
            }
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
        self.encode_pending(1)?;
        self.encoder.send_eof().during("encode sound")?;
        self.write_packets()?;
        self.writer.finish()?;
        Ok(Summary {
            channels: self.pending.len(),
            has_downmixed: self.mixer.has_downmixed,
            adjustments: self.adjustments,
        })
    }
}

impl AudioCodec {
    fn open(self, source: &Codec) -> Result<av::encoder::audio::Encoder> {
        match self {
            // If the encoder refuses the source's channel layout, use the default layout with as
            // many channels.
            Self::Aac => (self.open_for(source, aac_channel_mask(source)))
                .or_else(|_| self.open_for(source, Resampler::default_mask(source.channels))),
            Self::Opus => self.open_for(source, OPUS_CHANNEL_MASKS[source.channels as usize - 1]),
        }
    }

    fn open_for(self, source: &Codec, channel_mask: u64) -> Result<av::encoder::audio::Encoder> {
        let (rate, channels) = (self.sample_rate(source), channel_mask.count_ones());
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
            channel_mask,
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
