//! Checks the manifests of a package against its segments.

use std::{
    io::{Read, Seek, SeekFrom},
    ops::Range,
};

use media::package::{self, Fault, Member};
use protocol::task::VerifyPackageSpec;

use super::{Context, Result, TaskError};

/// The least that is fetched at once. It holds the boxes at the start of a segment, or many small
/// files.
const FETCH_BLOCK: u64 = 32 << 10;

pub(super) fn run(spec: VerifyPackageSpec, context: &Context) -> Result<()> {
    let members = spec.members.into_iter().map(|member| Member {
        name: member.name,
        offset: member.offset,
        size: member.size,
        checksum: member.checksum,
    });
    let (mut archive, mut fetched) = (context.open(&spec.file)?, 0..0);
    let mut read = |range: Range<u64>| {
        if range.start < fetched.start || range.end > fetched.end {
            context.keep_alive();
            fetched = range.start..range.end.max(range.start + FETCH_BLOCK);
            archive.fetch(fetched.clone())?;
        }
        let mut bytes = vec![0; (range.end - range.start) as usize];
        archive.seek(SeekFrom::Start(range.start))?;
        archive.read_exact(&mut bytes).map(|()| bytes)
    };
    let members: Vec<_> = members.collect();
    package::check(&members, spec.is_audio_padded, &mut read).map_err(|fault| match fault {
        Fault::Wrong(what) => TaskError::Mismatch(what),
        Fault::Io(error) => error.into(),
    })
}
