//! The errors of the encoder and the decoder.

use std::fmt;

/// Why a call failed. The `Display` text is meant for the end user.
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
    /// A picture or bytes were sent after `finish`.
    Finished,
    /// The input is damaged, truncated, or not a stream at all; the text says what was found.
    MalformedStream(String),
    /// A stream uses the named feature, which the decoder does not support.
    UnsupportedStream(String),
    /// A stream would take more memory than the decoder allows; the text says why.
    OversizedStream(String),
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
            Self::Finished => f.write_str("more was sent after the end of the stream"),
            Self::MalformedStream(what) => write!(f, "malformed stream: {what}"),
            Self::UnsupportedStream(feature) => write!(f, "unsupported stream: it uses {feature}"),
            Self::OversizedStream(reason) => write!(f, "stream too large: {reason}"),
        }
    }
}

impl std::error::Error for Error {}
