//! Converts between FFmpeg's packets and [`Packet`].

use std::ptr;

use ffmpeg_next::{
    self as av, ffi as sys,
    packet::{Mut, Ref, side_data::Type as AvSide},
};

use super::{allocated, bytes};
use crate::packets::{Packet, SideData};

impl SideData {
    fn in_ffmpeg(self) -> Option<AvSide> {
        match self {
            Self::Palette => Some(AvSide::Palette),
            Self::NewExtradata => Some(AvSide::NewExtraData),
            Self::SkipSamples => Some(AvSide::SkipSamples),
            Self::ParameterSets => None,
        }
    }
}

impl Packet {
    pub(crate) fn from_ffmpeg(packet: &av::Packet) -> Self {
        let side_data = SideData::ALL.into_iter().filter_map(|kind| {
            let data = packet_side_data(packet, kind.in_ffmpeg()?)?;
            Some((kind, data.to_vec()))
        });
        Self {
            data: packet.data().unwrap_or_default().to_vec(),
            pts: packet.pts(),
            dts: packet.dts(),
            duration: packet.duration().max(0),
            key: packet.is_key(),
            hidden: is_discarded(packet),
            field: false,
            side_data: side_data.collect(),
        }
    }

    pub(crate) fn to_ffmpeg(&self) -> av::Packet {
        let mut packet = av::Packet::copy(&self.data);
        packet.set_pts(self.pts);
        packet.set_dts(self.dts);
        packet.set_duration(self.duration);
        if self.key {
            packet.set_flags(av::packet::Flags::KEY);
        }
        for (kind, data) in &self.side_data {
            if let Some(kind) = kind.in_ffmpeg() {
                add_packet_side_data(&mut packet, kind, data);
            }
        }
        packet
    }
}

/// Whether an edit list hides the packet.
fn is_discarded(packet: &av::Packet) -> bool {
    // SAFETY: the wrapper holds the packet by value.
    unsafe { (*packet.as_ptr()).flags & sys::AV_PKT_FLAG_DISCARD != 0 }
}

pub(crate) fn packet_side_data(packet: &av::Packet, kind: AvSide) -> Option<&[u8]> {
    let mut size = 0;
    // SAFETY: FFmpeg returns null or `size` bytes owned by the borrowed packet.
    unsafe {
        let data = sys::av_packet_get_side_data(packet.as_ptr(), kind.into(), &mut size);
        bytes(data, size)
    }
}

fn add_packet_side_data(packet: &mut av::Packet, kind: AvSide, data: &[u8]) {
    // SAFETY: FFmpeg allocates `data.len()` bytes, which the packet then owns.
    unsafe {
        let block = sys::av_packet_new_side_data(packet.as_mut_ptr(), kind.into(), data.len());
        ptr::copy_nonoverlapping(data.as_ptr(), allocated(block), data.len());
    }
}
