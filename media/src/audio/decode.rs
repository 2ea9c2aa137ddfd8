//! Decodes audio packets, skipping those that are damaged.

use ffmpeg_next::{self as av, error::EAGAIN};

use crate::{
    Result, ffi,
    packets::{Packet, Track},
};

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

    /// Sends the next packet, or `None` at the end of the track.
    pub(super) fn send(&mut self, packet: Option<Packet>) {
        let sent = match packet {
            Some(packet) => self.decoder.send_packet(&packet.to_ffmpeg()),
            None => self.decoder.send_eof(),
        };
        self.errors += u64::from(sent.is_err());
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
