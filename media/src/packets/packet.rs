//! A packet and its side data as plain data.

/// A piece of a track as the container holds it. It need not be exactly one picture.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Packet {
    /// The coded bytes.
    pub data: Vec<u8>,
    /// Presentation time.
    pub pts: Option<i64>,
    /// Decoding time.
    pub dts: Option<i64>,
    /// How long it plays, or 0 if unknown.
    pub duration: i64,
    /// Whether the container says that decoding can start here.
    pub key: bool,
    /// Whether it is decoded only because other packets need it, and is never presented.
    pub hidden: bool,
    /// Whether it starts with a field picture, and so may be only half of a frame.
    pub field: bool,
    /// Its side data.
    pub side_data: Vec<(SideData, Vec<u8>)>,
}

/// The kinds of packet side data that are kept. The numbers are stored in packet files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SideData {
    /// The colours of a paletted picture.
    Palette = 0,
    /// A codec header that replaces the track's.
    NewExtradata = 1,
    /// Audio to leave out at the start or end of the packet.
    SkipSamples = 2,
    /// Parameter sets from earlier packets, for a decoder that starts at this one.
    ParameterSets = 3,
}

impl SideData {
    pub(crate) const ALL: [Self; 4] = [
        Self::Palette,
        Self::NewExtradata,
        Self::SkipSamples,
        Self::ParameterSets,
    ];
}

impl Packet {
    pub(crate) fn side_data(&self, kind: SideData) -> Option<&[u8]> {
        let (_, data) = self.side_data.iter().find(|(found, _)| *found == kind)?;
        Some(data)
    }
}
