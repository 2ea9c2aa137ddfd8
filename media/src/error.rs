//! The errors and warnings of this crate.

use std::io;

/// The result of media work.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why media work failed. The text is meant for the end user.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The source has no bytes.
    #[error("the source is empty")]
    Empty,
    /// The source is in no accepted container.
    #[error("the source is not a video in a supported format")]
    NotVideo,
    /// The source has audio or cover art only.
    #[error("the source has no video track")]
    NoVideo,
    /// The source is well formed, but needs something that is not available.
    #[error("{0}")]
    Unsupported(String),
    /// The source is cut off or malformed.
    #[error("the source is damaged: {0}")]
    Damaged(String),
    /// The source is larger, in some way, than any that is accepted.
    #[error("the source is too large: {0}")]
    OverLimit(String),
    /// A file that an earlier task wrote cannot be read back.
    #[error("a stored packet file is unreadable: {0}")]
    Stored(String),
    /// FFmpeg refused a step.
    #[error("cannot {action}: {cause}")]
    Ffmpeg {
        /// The step, as a verb phrase.
        action: &'static str,
        /// FFmpeg's reason.
        cause: ffmpeg_next::Error,
    },
    /// The encoder refused a setting or a picture.
    #[error(transparent)]
    Encoder(#[from] codec_core::Error),
    /// A file could not be read or written.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Names the step that an FFmpeg call belongs to.
pub(crate) trait During<T> {
    fn during(self, action: &'static str) -> Result<T>;
}

impl<T> During<T> for Result<T, ffmpeg_next::Error> {
    fn during(self, action: &'static str) -> Result<T> {
        use ffmpeg_next::error::{EIO, ENOSPC};
        self.map_err(|cause| match cause {
            ffmpeg_next::Error::Other {
                errno: errno @ (EIO | ENOSPC),
            } => io::Error::from_raw_os_error(errno).into(),
            cause => Error::Ffmpeg { action, cause },
        })
    }
}

/// A way in which the output differs from the source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    /// A stable name for programs.
    pub code: &'static str,
    /// A description for people.
    pub message: String,
}

impl Warning {
    pub(crate) fn new(code: &'static str, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { code, message }
    }

    /// Builds a warning from each `(applies, code, message)` that applies.
    pub(crate) fn those_that_apply<const N: usize>(
        all: [(bool, &'static str, &str); N],
    ) -> Vec<Self> {
        let applying = all.into_iter().filter(|(applies, ..)| *applies);
        applying
            .map(|(_, code, message)| Self::new(code, message))
            .collect()
    }
}
