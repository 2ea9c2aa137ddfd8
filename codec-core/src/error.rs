//! The ways in which a call to the encoder can be refused.

use std::fmt;

/// Why the encoder refused a call. Its `Display` text is meant for the end user.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range.
    InvalidSetting {
        /// The setting's name in words, such as `merge level`.
        setting: &'static str,
        /// The value given, and the rule that it breaks.
        reason: String,
    },
    /// A picture does not fit the configuration; the text says how.
    InvalidPicture(String),
    /// A picture was sent after [`Encoder::finish`](crate::Encoder::finish).
    Finished,
}

impl Error {
    pub(crate) fn invalid_setting(
        setting: &'static str,
        value: &dyn fmt::Display,
        rule: &str,
    ) -> Self {
        Self::InvalidSetting {
            setting,
            reason: format!("{value}: {rule}"),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InvalidSetting { setting, reason } => write!(f, "invalid {setting} {reason}"),
            Self::InvalidPicture(reason) => write!(f, "invalid picture: {reason}"),
            Self::Finished => f.write_str("a picture was sent after the end of the stream"),
        }
    }
}

impl std::error::Error for Error {}
