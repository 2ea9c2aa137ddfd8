//! Makes a silent packet that can stand among the packets of a copied track.

use ffmpeg_next as av;

use super::{aac::Header, decode::Decoded, encode::open_encoder};
use crate::{
    ffi,
    packets::{Codec, Kind},
};

/// The samples in a frame of AAC without spectral band replication (SBR).
const AAC_FRAME: usize = 1024;

/// A packet that decodes to silence of the same layout, rate and length as the track's `frame`.
/// `None` if there is no way to make one.
pub(super) fn packet_like(codec: &Codec, frame: Decoded) -> Option<Vec<u8>> {
    match codec.name.as_str() {
        // SBR need not be stated in the header, but it doubles the frame. A decoder that meets a
        // frame without it turns it off.
        "aac" if frame.samples == AAC_FRAME => Header::parse(&codec.extradata)?.silent_frame(),
        "ac3" | "eac3" => encoded(codec, frame),
        _ => None,
    }
}

/// Frames of AC-3 and E-AC-3 depend on no others, so any encoder's will do.
fn encoded(codec: &Codec, frame: Decoded) -> Option<Vec<u8>> {
    let wanted = Codec {
        kind: Kind::Audio,
        name: codec.name.clone(),
        format: Some("fltp".into()),
        bit_rate: codec.bit_rate,
        profile: av::codec::Profile::Unknown.into(),
        channels: frame.channels as i32,
        channel_mask: frame.mask,
        sample_rate: frame.rate,
        ..Codec::default()
    };
    let mut encoder = open_encoder(&codec.name, &wanted, &[]).ok()?;
    if encoder.frame_size() as usize != frame.samples || frame.mask == 0 {
        return None;
    }
    let zeros = vec![0.0; frame.samples];
    let planes = vec![&zeros[..]; frame.channels];
    let mut silence = ffi::audio_frame(&planes, frame.mask, frame.rate, false).ok()?;
    silence.set_pts(Some(0));
    encoder.send_frame(&silence).ok()?;
    encoder.send_eof().ok()?;
    let mut packet = av::Packet::empty();
    encoder.receive_packet(&mut packet).ok()?;
    packet.data().map(<[u8]>::to_vec)
}
