//! The decoded picture hash message (D.2.20).

use md5::{Digest, Md5};

use crate::picture::{Frame, Sample};

/// The SEI payload with the MD5 of each plane.
pub fn picture_hash<S: Sample>(frame: &Frame<S>) -> Vec<u8> {
    const MESSAGE_TYPE: u8 = 132;
    const MD5: u8 = 0;
    let mut payload = vec![MESSAGE_TYPE, 1 + 3 * 16, MD5];
    for plane in &frame.planes {
        let mut hasher = Md5::new();
        plane
            .view(0, 0)
            .rows(plane.size())
            .for_each(|row| hasher.update(S::to_le_bytes(row)));
        payload.extend(hasher.finalize());
    }
    payload.push(0x80);
    payload
}
