//! Turns video packets into pictures in display order.

use std::rc::Rc;

use ffmpeg_next::{self as av, error::EAGAIN};

use crate::{
    Codec, Error, Packet, Result, Side, Source, Track, Warning, error::During, ffi, limits,
};

/// Opens the decoder for any kind of track, set to give the same samples on every machine.
///
/// It runs on one thread. Threads would change how damage is concealed, and each would hold
/// pictures of its own, to speed up a step that is small beside encoding.
pub(crate) fn open(track: &Track) -> Result<av::decoder::Opened> {
    crate::init();
    let name = &track.codec.name;
    let parameters = ffi::parameters_of(&track.codec)?;
    let codec = av::decoder::find(parameters.id())
        .ok_or_else(|| Error::Unsupported(format!("FFmpeg has no decoder for {name}")))?;
    let mut context = av::codec::Context::new_with_codec(codec);
    context
        .set_parameters(parameters)
        .during("set up a decoder")?;
    let mut decoder = context.decoder();
    decoder.set_packet_time_base(track.time_base);
    let max_pixels = limits::MAX_PIXELS.to_string();
    // Without `unaligned`, a crop at the left edge is rounded down.
    let options = [
        ("flags", "+bitexact+unaligned"),
        ("threads", "1"),
        ("max_pixels", &max_pixels),
    ];
    decoder
        .open_as_with(codec, crate::options(options))
        .map_err(|cause| Error::Unsupported(format!("the {name} track cannot be decoded: {cause}")))
}

/// A decoded picture, in the source's own format.
pub struct Frame {
    pub(crate) video: Rc<av::frame::Video>,
    /// The picture before it, if both are interlaced.
    pub(crate) previous: Option<Rc<av::frame::Video>>,
    /// The presentation time of the packet that it came from.
    pub time: i64,
    /// The decoder's [`faults`](Decoder::faults) when it put the picture out.
    pub faults: u64,
}

impl Frame {
    /// Whether it holds two fields, from different moments.
    pub fn is_interlaced(&self) -> bool {
        self.video.is_interlaced()
    }
}

/// Decodes a stream of packets. Those that are hidden or have no time yield no picture.
///
/// Packets that the codec rejects are counted and passed over, as a player would do.
pub struct Decoder<I> {
    decoder: av::decoder::Video,
    packets: I,
    started: bool,
    drained: bool,
    faults: u64,
    /// The latest picture, if it is interlaced.
    latest: Option<Rc<av::frame::Video>>,
}

impl<I> Decoder<I> {
    /// The same decoder, to go on with other `packets`, and those that it had.
    pub fn with_packets<J>(self, packets: J) -> (Decoder<J>, I) {
        let decoder = Decoder {
            decoder: self.decoder,
            packets,
            started: self.started,
            drained: self.drained,
            faults: self.faults,
            latest: self.latest,
        };
        (decoder, self.packets)
    }
}

impl<I: Iterator<Item = Result<Packet>>> Decoder<I> {
    /// A decoder for `packets` of `track`, from its start or from a keyframe.
    pub fn new(track: &Track, packets: I) -> Result<Self> {
        let decoder = open(track)?.video().during("open the video decoder")?;
        Ok(Self {
            decoder,
            packets,
            started: false,
            drained: false,
            faults: 0,
            latest: None,
        })
    }

    /// How many packets were rejected, and pictures patched up, so far.
    pub fn faults(&self) -> u64 {
        self.faults
    }

    /// Where the packets come from.
    pub fn packets(&self) -> &I {
        &self.packets
    }

    /// How many earlier pictures one may be predicted from, where the codec says.
    pub(crate) fn references(&self) -> usize {
        self.decoder.references()
    }

    /// The next picture in display order.
    pub fn next_frame(&mut self) -> Result<Option<Frame>> {
        loop {
            let mut video = av::frame::Video::empty();
            match self.decoder.receive_frame(&mut video) {
                Ok(()) => {
                    self.faults += u64::from(video.is_corrupt() || video.has_decode_errors());
                    if let Some(time) = video.pts() {
                        let video = Rc::new(video);
                        let previous = self.latest.take().filter(|_| video.is_interlaced());
                        self.latest = video.is_interlaced().then(|| Rc::clone(&video));
                        let faults = self.faults;
                        return Ok(Some(Frame {
                            video,
                            previous,
                            time,
                            faults,
                        }));
                    }
                }
                Err(av::Error::Eof) => return Ok(None),
                Err(av::Error::Other { errno: EAGAIN }) if self.drained => return Ok(None),
                Err(av::Error::Other { errno: EAGAIN }) => self.feed()?,
                Err(cause) => self.pass_over(cause)?,
            }
        }
    }

    fn feed(&mut self) -> Result<()> {
        let sent = match self.packets.next().transpose()? {
            Some(mut packet) => {
                if let (false, Some(sets)) = (self.started, packet.side(Side::ParameterSets)) {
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
        sent.or_else(|cause| self.pass_over(cause))
    }

    fn pass_over(&mut self, cause: av::Error) -> Result<()> {
        // Lack of memory says nothing about the packet, and must not cost a picture.
        if cause
            == (av::Error::Other {
                errno: av::error::ENOMEM,
            })
        {
            return Err(std::io::Error::from(std::io::ErrorKind::OutOfMemory).into());
        }
        self.faults += 1;
        Ok(())
    }

    /// The first picture, without which there is nothing to transcode.
    pub fn first_frame(&mut self) -> Result<Frame> {
        self.next_frame()?
            .ok_or_else(|| Error::Damaged("no picture of its video can be decoded".into()))
    }
}

impl Decoder<Source> {
    /// What was lost in reading and decoding. Ask after the last picture.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = self.packets.warnings();
        if self.faults > 0 {
            let message = "some pictures are damaged, and are shown as a player would show them";
            warnings.push(Warning::new("source_damaged", message));
        }
        warnings.extend(self.packets.dropped_streams(|_| false));
        warnings
    }
}

/// Whether FFmpeg can decode the codec.
pub(crate) fn is_available(codec: &Codec) -> bool {
    ffi::parameters_of(codec).is_ok_and(|parameters| av::decoder::find(parameters.id()).is_some())
}
