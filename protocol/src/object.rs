//! References to objects in the store, and their checksums.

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

/// One file of an HLS or DASH package, and its place in the package's tar archive.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    pub offset: u64,
    pub size: u64,
    pub checksum: u64,
}

impl Member {
    /// Whether a name is safe to use in a URL, in a store key and as a file name.
    pub fn is_name(name: &str) -> bool {
        let plain = |c: char| c.is_ascii_alphanumeric() || "-.".contains(c);
        name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.chars().all(plain)
    }
}

/// A stored tar archive, and the files in it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Archive {
    pub file: ObjectRef,
    pub members: Vec<Member>,
}

/// What is added to the name of a single output file, to name the folder of its thumbnails.
pub const THUMBNAILS_SUFFIX: &str = ".thumbnails";

/// The running size and checksum of a stream of bytes.
#[derive(Default)]
pub struct Digest {
    size: u64,
    hasher: Box<Xxh3Default>,
}

impl Digest {
    /// Adds the next bytes.
    pub fn update(&mut self, bytes: &[u8]) {
        self.size += bytes.len() as u64;
        self.hasher.update(bytes);
    }

    /// The number of bytes added so far.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// A reference to the object that holds these bytes under `key`.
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
