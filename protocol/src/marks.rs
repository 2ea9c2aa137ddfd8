//! A compact serde encoding for long lists of [`PictureMark`]: one Base64 string, with a
//! little-endian time and hash for each frame.
//!
//! These lists are most of the data that the coordinator and its database handle. As JSON arrays of
//! objects they would be twice as long, and several times as slow to process.

use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Deserializer, Serializer, de::Error};

use crate::task::PictureMark;

pub fn serialize<S: Serializer>(marks: &[PictureMark], to: S) -> Result<S::Ok, S::Error> {
    let words = |mark: &PictureMark| [mark.time.to_le_bytes(), mark.hash.to_le_bytes()];
    let words: Vec<_> = marks.iter().map(words).collect();
    to.serialize_str(&STANDARD.encode(words.as_flattened().as_flattened()))
}

pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<Vec<PictureMark>, D::Error> {
    let bytes = STANDARD
        .decode(String::deserialize(from)?)
        .map_err(D::Error::custom)?;
    if !bytes.len().is_multiple_of(16) {
        return Err(D::Error::custom("a list of pictures is cut off"));
    }
    let mark = |&[time, hash]: &[[u8; 8]; 2]| PictureMark {
        time: i64::from_le_bytes(time),
        hash: u64::from_le_bytes(hash),
    };
    Ok(bytes.as_chunks().0.as_chunks().0.iter().map(mark).collect())
}
