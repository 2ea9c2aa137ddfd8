//! Turns video packets into pictures in display order.

use std::rc::Rc;

use ffmpeg_next::{self as av, error::EAGAIN};
use media_dsp::AnyPicture;

use super::picture::picture_of;
use crate::{
    Error, Ratio, Result,
    error::During,
    ffi,
    packets::{Packet, SideData, Track},
};

/// A decoded picture, in the source's own format.
pub struct Frame {
    pub(crate) video: Rc<av::frame::Video>,
    /// The picture before it, if both are interlaced.
    pub(crate) previous: Option<Rc<av::frame::Video>>,
    /// The presentation time of the packet that it came from.
    pub time: i64,
    /// The decoder's count of [`errors`](Decoder::errors) when it output this picture.
    pub errors: u64,
}

impl Frame {
    /// Whether it holds two fields, from different moments.
    pub fn is_interlaced(&self) -> bool {
        self.video.is_interlaced()
    }

    /// Its own samples, untouched. They must be 4:2:0, of 8 or 10 bits.
    pub fn picture(&self) -> Result<AnyPicture<'_>> {
        picture_of(&self.video)
    }
}

/// Decodes a stream of packets. Those that are hidden or have no time yield no picture.
///
/// Packets that the codec rejects are counted and skipped, as a player would do.
pub struct Decoder<I> {
    decoder: av::decoder::Video,
    packets: I,
    started: bool,
    drained: bool,
    errors: u64,
    /// The latest picture, if it is interlaced.
    latest: Option<Rc<av::frame::Video>>,
}

impl<I> Decoder<I> {
    /// Gives the decoder other `packets` to continue with. Also returns its previous packets.
    pub fn with_packets<J>(self, packets: J) -> (Decoder<J>, I) {
        let decoder = Decoder {
            decoder: self.decoder,
            packets,
            started: self.started,
            drained: self.drained,
            errors: self.errors,
            latest: self.latest,
        };
        (decoder, self.packets)
    }
}

impl<I: Iterator<Item = Result<Packet>>> Decoder<I> {
    /// A decoder for `packets` of `track`, from its start or from a keyframe.
    pub fn new(track: &Track, packets: I) -> Result<Self> {
        let decoder = ffi::open_decoder(track)?
            .video()
            .during("open the video decoder")?;
        Ok(Self {
            decoder,
            packets,
            started: false,
            drained: false,
            errors: 0,
            latest: None,
        })
    }

    /// How many packets were rejected, and how many pictures had errors concealed, so far.
    pub fn errors(&self) -> u64 {
        self.errors
    }

    /// Where the packets come from.
    pub fn packets(&self) -> &I {
        &self.packets
    }

    /// The frame rate in the stream's headers, once they have been decoded and if they have one.
    pub fn frame_rate(&self) -> Option<Ratio> {
        self.decoder.frame_rate().and_then(Ratio::known)
    }

    /// The number of reference pictures, for codecs whose decoder reports it.
    pub(crate) fn references(&self) -> usize {
        self.decoder.references()
    }

    /// The next picture in display order.
    pub fn next_frame(&mut self) -> Result<Option<Frame>> {
        loop {
            let mut video = av::frame::Video::empty();
            match self.decoder.receive_frame(&mut video) {
                Ok(()) => {
                    self.errors += u64::from(video.is_corrupt() || video.has_decode_errors());
                    if let Some(time) = video.pts() {
                        let video = Rc::new(video);
                        let previous = self.latest.take().filter(|_| video.is_interlaced());
                        self.latest = video.is_interlaced().then(|| Rc::clone(&video));
                        let errors = self.errors;
                        return Ok(Some(Frame {
                            video,
                            previous,
                            time,
                            errors,
                        }));
                    }
                }
                Err(av::Error::Eof) => return Ok(None),
                Err(av::Error::Other { errno: EAGAIN }) if self.drained => return Ok(None),
                Err(av::Error::Other { errno: EAGAIN }) => self.send_next_packet()?,
                Err(cause) => self.count_error(cause)?,
            }
        }
    }

    fn send_next_packet(&mut self) -> Result<()> {
        let sent = match self.packets.next().transpose()? {
            Some(mut packet) => {
                if let (false, Some(sets)) =
                    (self.started, packet.side_data(SideData::ParameterSets))
                {
                    packet.data = [sets, &packet.data].concat();
                }
                self.started = true;
                packet.pts = packet.pts.filter(|_| !packet.hidden);
                self.decoder.send_packet(&packet.to_ffmpeg())
            }
            None => {
                self.drained = true;
                self.decoder.send_eof()
            }
        };
        sent.or_else(|cause| self.count_error(cause))
    }

    fn count_error(&mut self, cause: av::Error) -> Result<()> {
        // Running out of memory is not damage in the packet, so it must fail the task rather than
        // drop a picture.
        if cause
            == (av::Error::Other {
                errno: av::error::ENOMEM,
            })
        {
            return Err(std::io::Error::from(std::io::ErrorKind::OutOfMemory).into());
        }
        self.errors += 1;
        Ok(())
    }

    /// The first picture, without which there is nothing to transcode.
    pub fn first_frame(&mut self) -> Result<Frame> {
        self.next_frame()?
            .ok_or_else(|| Error::Damaged("no picture of its video can be decoded".into()))
    }
}
