//! Why a task fails: the code that the job reports, and whether another attempt could help.

use std::{fmt::Display, io};

use protocol::{Notice, lease::Failure};

pub(super) type Result<T, E = TaskError> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub(super) enum TaskError {
    #[error(transparent)]
    Media(#[from] media::Error),
    #[error("the output failed verification: {0}")]
    Mismatch(String),
    #[error("the task was prepared by an incompatible release of Reelmill: {0}")]
    Incompatible(String),
}

impl From<io::Error> for TaskError {
    fn from(error: io::Error) -> Self {
        Self::Media(error.into())
    }
}

impl From<codec_core::Error> for TaskError {
    fn from(error: codec_core::Error) -> Self {
        Self::Media(error.into())
    }
}

impl From<TaskError> for Failure {
    fn from(error: TaskError) -> Self {
        use media::Error as Media;
        let (code, retryable) = match &error {
            TaskError::Media(Media::Empty) => ("empty_source", false),
            TaskError::Media(Media::NotVideo) => ("not_a_video", false),
            TaskError::Media(Media::NoVideo) => ("no_video_track", false),
            TaskError::Media(Media::Unsupported(_)) => ("unsupported_source", false),
            TaskError::Media(Media::Damaged(_)) => ("damaged_source", false),
            TaskError::Media(Media::OverLimit(_)) => ("source_too_large", false),
            TaskError::Media(Media::Ffmpeg { .. } | Media::Encoder(_)) => ("media_error", false),
            // It may have been damaged on its way here.
            TaskError::Media(Media::Stored(_)) => ("damaged_object", true),
            TaskError::Media(Media::Io(error)) => return local_failure(error),
            TaskError::Mismatch(_) => ("verification_failed", false),
            TaskError::Incompatible(_) => ("incompatible_release", true),
        };
        Self::new(Notice::new(code, error.to_string()), retryable)
    }
}

/// A fault of this machine, such as a full disk.
pub(crate) fn local_failure(cause: &dyn Display) -> Failure {
    let error = Notice::new(
        "worker_fault",
        format!("the worker cannot do the task: {cause}"),
    );
    Failure::new(error, true)
}
