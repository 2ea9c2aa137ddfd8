//! What no real source comes near. The limits bound the work and memory that a hostile one can cause.

use crate::{Error, Result};

/// Twice the area of the largest picture that the encoder takes, which is a pair of them in stereo.
pub(crate) const MAX_PIXELS: i64 = 2 * 8192 * 4320;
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

/// The size that a container states, before anything is decoded for it.
pub(crate) fn check_size(width: i32, height: i32) -> Result<()> {
    require(i64::from(width) * i64::from(height) <= MAX_PIXELS, || {
        format!("its pictures are {width}x{height}, and the limit is the area of 8192x4320")
    })
}

pub(crate) fn check_tracks(count: usize) -> Result<()> {
    require(count <= MAX_TRACKS, || {
        format!("it has {count} tracks, and the limit is {MAX_TRACKS}")
    })
}

/// Goes by the packets so far, since real files may state any nonsense as their duration.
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
