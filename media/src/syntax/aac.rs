//! The two headers of AAC: ADTS and AudioSpecificConfig.

/// The sampling frequency index and the channel configuration of ISO/IEC 14496-3.
pub(crate) type Config = (u8, u8);

/// The configuration in a packet's ADTS header, if it has one.
pub(crate) fn config_of_adts(packet: &[u8]) -> Option<Config> {
    let &[0xff, sync, high, low] = packet.first_chunk()? else {
        return None;
    };
    (sync & 0xf6 == 0xf0).then_some((high >> 2 & 15, (high & 1) << 2 | low >> 6))
}

/// The configuration that an AudioSpecificConfig states.
pub(crate) fn parse_config(config: &[u8]) -> Option<Config> {
    let &[high, low] = config.first_chunk()?;
    Some(((high & 7) << 1 | low >> 7, low >> 3 & 15))
}

/// Removes a packet's ADTS header, and returns the equivalent AudioSpecificConfig.
pub(crate) fn strip_adts(packet: &mut Vec<u8>) -> Option<Vec<u8>> {
    let (rate, channels) = config_of_adts(packet)?;
    let (object_type, has_crc) = ((packet[2] >> 6) + 1, packet[1] & 1 == 0);
    packet.drain(..packet.len().min(if has_crc { 9 } else { 7 }));
    Some(vec![
        object_type << 3 | rate >> 1,
        rate << 7 | channels << 3,
    ])
}
