//! Limits that no real source comes near. They bound the work and memory that a hostile file can
//! cost.

use crate::{Error, Result, ffi};

const MAX_HOURS: f64 = 48.0;
const MAX_VIDEO_PACKETS: i64 = 10_000_000;
const MAX_TRACKS: usize = 128;

fn require(holds: bool, excess: impl FnOnce() -> String) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(Error::OverLimit(excess()))
    }
}

/// Checks the size that a container states, before any picture is decoded.
pub(crate) fn check_size(width: i32, height: i32) -> Result<()> {
    require(
        i64::from(width) * i64::from(height) <= ffi::MAX_PIXELS,
        || format!("its pictures are {width}x{height}, and the limit is the area of 8192x4320"),
    )
}

pub(crate) fn check_tracks(count: usize) -> Result<()> {
    require(count <= MAX_TRACKS, || {
        format!("it has {count} tracks, and the limit is {MAX_TRACKS}")
    })
}

/// Checks the length of what has been read so far. The stated duration is not used, since real
/// files may state any nonsense.
pub(crate) fn check_length(seconds: f64, video_packets: i64) -> Result<()> {
    require(seconds <= MAX_HOURS * 3600.0, || {
        format!(
            "its duration is at least {:.1} hours, and the limit is {MAX_HOURS}",
            seconds / 3600.0
        )
    })?;
    require(video_packets <= MAX_VIDEO_PACKETS, || {
        format!("it has over {MAX_VIDEO_PACKETS} pictures")
    })
}
