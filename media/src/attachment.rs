//! Files that are attached to a Matroska source, such as the fonts of its subtitles.

use std::{io::Read, path::Path};

use crate::{
    Error, Result,
    packets::{Packet, Reader, Tags, Writer},
};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Attachment {
    /// They include `filename` and `mimetype`.
    pub(crate) tags: Tags,
    pub(crate) data: Vec<u8>,
}

impl Attachment {
    /// Writes a packet file that has two packets for each attachment: its tags as JSON, and its
    /// bytes.
    pub(crate) fn store(all: Vec<Self>, path: &Path) -> Result<()> {
        let mut writer = Writer::create(path)?;
        for Self { tags, data } in all {
            for data in [
                serde_json::to_vec(&tags).map_err(std::io::Error::from)?,
                data,
            ] {
                writer.write(&Packet {
                    data,
                    ..Packet::default()
                })?;
            }
        }
        writer.finish()
    }

    pub(crate) fn load(file: &mut dyn Read) -> Result<Vec<Self>> {
        let (mut packets, mut all) = (Reader::new(file), Vec::new());
        while let Some(tags) = packets.next().transpose()? {
            let tags = serde_json::from_slice(&tags.data).ok();
            let (Some(tags), Some(Packet { data, .. })) = (tags, packets.next().transpose()?)
            else {
                return Err(Error::Stored("an attached file is incomplete".into()));
            };
            all.push(Self { tags, data });
        }
        Ok(all)
    }
}
