//! Stored objects, and the checksum that each has.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3Default;

/// A stored object. The coordinator chooses its key.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ObjectRef {
    pub key: String,
    pub size: u64,
    /// The 64-bit XXH3 of all its bytes. Objects that an older release stored have none.
    #[serde(default)]
    pub checksum: Option<u64>,
}

/// A file of a package, within the archive that holds them all.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub offset: u64,
    pub size: u64,
    pub checksum: u64,
}

impl Member {
    /// Whether a name is plain enough for a URL, a key and a file.
    pub fn is_name(name: &str) -> bool {
        let plain = |c: char| c.is_ascii_alphanumeric() || "-.".contains(c);
        name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.chars().all(plain)
    }
}

/// The size and checksum of the bytes so far.
#[derive(Default)]
pub struct Digest {
    size: u64,
    hasher: Box<Xxh3Default>,
}

impl Digest {
    /// Takes the next bytes.
    pub fn update(&mut self, bytes: &[u8]) {
        self.size += bytes.len() as u64;
        self.hasher.update(bytes);
    }

    /// How many bytes it has taken.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The object that has these bytes under `key`.
    pub fn object(&self, key: String) -> ObjectRef {
        ObjectRef {
            key,
            size: self.size,
            checksum: Some(self.hasher.digest()),
        }
    }

    /// Whether these are the bytes of `object`.
    pub fn matches(&self, object: &ObjectRef) -> bool {
        self.size == object.size
            && object
                .checksum
                .is_none_or(|sum| sum == self.hasher.digest())
    }
}
