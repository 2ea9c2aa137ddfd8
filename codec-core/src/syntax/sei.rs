//! The decoded picture hash SEI message (D.2.20).

use md5::{Digest, Md5};

use crate::picture::{Frame, Sample};

pub const PICTURE_HASH: u8 = 132;
/// hash_type.
pub const MD5: u8 = 0;

/// The MD5 of each plane.
pub fn digests<S: Sample>(frame: &Frame<S>) -> [[u8; 16]; 3] {
    frame.planes.each_ref().map(|plane| {
        let mut hasher = Md5::new();
        plane
            .view(0, 0)
            .rows(plane.size())
            .for_each(|row| hasher.update(S::to_le_bytes(row)));
        hasher.finalize().into()
    })
}

/// The SEI payload with the picture's [`digests`].
pub fn picture_hash<S: Sample>(frame: &Frame<S>) -> Vec<u8> {
    let header = [PICTURE_HASH, 1 + 3 * 16, MD5];
    [&header, digests(frame).as_flattened(), &[0x80]].concat()
}
