//! Decodes audio packets, skipping those that are damaged.

use ffmpeg_next::{self as av, error::EAGAIN};

use crate::{
    Ratio, Result, ffi,
    packets::{Packet, SideData, Track},
};

/// What a packet decodes to. All is 0 if it gives no samples.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Decoded {
    pub(super) samples: usize,
    pub(super) rate: i32,
    pub(super) channels: usize,
    /// 0 if the channels' speakers are unknown.
    pub(super) mask: u64,
}

impl Decoded {
    pub(super) fn seconds(self) -> f64 {
        self.samples as f64 / f64::from(self.rate.max(1))
    }

    pub(super) fn length_in(self, time_base: Ratio) -> i64 {
        Ratio::new(1, self.rate.max(1)).rescale(self.samples as i64, time_base)
    }
}

pub(super) struct AudioDecoder {
    decoder: av::decoder::Opened,
    /// How many packets could not be decoded so far.
    pub(super) errors: u64,
}

impl AudioDecoder {
    pub(super) fn new(track: &Track) -> Result<Self> {
        Ok(Self {
            decoder: ffi::open_decoder(track)?,
            errors: 0,
        })
    }

    /// A decoder for [`examine`](Self::examine). Newer FFmpeg would drop the track's initial padding
    /// by itself.
    pub(super) fn without_skipping(track: &Track) -> Result<Self> {
        let mut track = track.clone();
        track.codec.initial_padding = 0;
        Self::new(&track)
    }

    /// Sends the next packet, or `None` at the end of the track.
    pub(super) fn send(&mut self, packet: Option<Packet>) {
        let sent = match packet {
            Some(packet) => self.decoder.send_packet(&packet.to_ffmpeg()),
            None => self.decoder.send_eof(),
        };
        self.errors += u64::from(sent.is_err());
    }

    /// Decodes all of a packet, even what its container would skip. `None` if it is damaged.
    pub(super) fn examine(&mut self, packet: &Packet) -> Option<Decoded> {
        let (errors, mut decoded) = (self.errors, Decoded::default());
        let mut whole = packet.clone();
        whole
            .side_data
            .retain(|(kind, _)| *kind != SideData::SkipSamples);
        self.send(Some(whole));
        while let Some(frame) = self.receive() {
            decoded.samples += frame.samples();
            decoded.rate = frame.rate().cast_signed();
            (decoded.channels, decoded.mask) = ffi::layout_of(&frame);
        }
        (self.errors == errors).then_some(decoded)
    }

    /// The next frame, or `None` when all that was sent has been decoded.
    pub(super) fn receive(&mut self) -> Option<av::frame::Audio> {
        loop {
            let mut frame = av::frame::Audio::empty();
            match self.decoder.receive_frame(&mut frame) {
                Ok(()) => return Some(frame),
                Err(av::Error::Eof | av::Error::Other { errno: EAGAIN }) => return None,
                Err(_) => self.errors += 1,
            }
        }
    }
}
