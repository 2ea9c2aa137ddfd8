//! Writes NAL units in the byte stream format (7.3.1 and Annex B).

/// nal_unit_type (table 7-1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NalType {
    Trailing = 0,
    TrailingReference = 1,
    Idr = 20,
    Vps = 32,
    Sps = 33,
    Pps = 34,
    PrefixSei = 39,
    SuffixSei = 40,
}

/// The last byte of the start code, after its two zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    AnnexB = 1,
    /// H.265 forbids the bytes 0, 0, 2 anywhere, so a standard decoder finds no NAL unit in a
    /// research stream.
    Research = 2,
}

/// A layer in the sense of nuh_layer_id: one view, not a temporal layer. The value is also the id
/// of the layer's view, SPS and PPS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layer {
    Base = 0,
    /// The second view of a stereo stream.
    Second = 1,
}

/// Appends a NAL unit: a start code, the header, and `payload` with emulation prevention.
pub fn append(stream: &mut Vec<u8>, framing: Framing, layer: Layer, kind: NalType, payload: &[u8]) {
    stream.reserve(payload.len() + 8);
    stream.extend([
        0,
        0,
        0,
        framing as u8,
        (kind as u8) << 1,
        (layer as u8) << 3 | 1,
    ]);
    let mut zeros = 0;
    for &byte in payload {
        if zeros == 2 && byte <= 3 {
            stream.push(3);
            zeros = 0;
        }
        zeros = if byte == 0 { zeros + 1 } else { 0 };
        stream.push(byte);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn payload_never_imitates_a_start_code() {
        let mut stream = Vec::new();
        append(
            &mut stream,
            Framing::AnnexB,
            Layer::Base,
            NalType::Pps,
            &[0, 0, 0, 0, 1, 0, 0, 4, 0, 0, 3],
        );
        assert_eq!(
            stream,
            [
                0, 0, 0, 1, 0x44, 1, 0, 0, 3, 0, 0, 3, 1, 0, 0, 4, 0, 0, 3, 3
            ]
        );
    }
}
