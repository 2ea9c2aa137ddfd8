//! The video codecs of an output, as flags and JSON give them.

use std::{borrow::Cow, fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ObjectBuilder, RefOr, Schema, Type},
};

/// A video codec.
// The order is that of a package's renditions.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Codec {
    /// H.265, by Reelmill's own encoder.
    #[default]
    Hevc,
    /// AV1, by SVT-AV1.
    Av1,
    /// H.264, by x264.
    H264,
}

impl Codec {
    pub const ALL: [Self; 3] = [Self::Hevc, Self::Av1, Self::H264];

    /// The name in flags and JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Hevc => "hevc",
            Self::Av1 => "av1",
            Self::H264 => "h264",
        }
    }

    /// The standard's name, for people.
    pub fn title(self) -> &'static str {
        match self {
            Self::Hevc => "H.265",
            Self::Av1 => "AV1",
            Self::H264 => "H.264",
        }
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Codec {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name.trim().to_lowercase().as_str() {
            "hevc" | "h265" | "h.265" => Ok(Self::Hevc),
            "av1" => Ok(Self::Av1),
            "h264" | "h.264" | "avc" => Ok(Self::H264),
            _ => Err(format!(
                "it must be hevc, h264 or av1, or a list such as hevc,h264, and not {name:?}"
            )),
        }
    }
}

/// The codecs of a job: at least one, in the order of [`Codec::ALL`], without duplicates.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Codecs(Vec<Codec>);

impl Codecs {
    pub fn as_slice(&self) -> &[Codec] {
        &self.0
    }

    pub fn contains(&self, codec: Codec) -> bool {
        self.0.contains(&codec)
    }

    /// Whether there is more than one.
    pub fn are_mixed(&self) -> bool {
        self.0.len() > 1
    }

    /// Whether `codec` is the only one.
    pub fn is_only(&self, codec: Codec) -> bool {
        self.0 == [codec]
    }
}

impl Default for Codecs {
    fn default() -> Self {
        Codec::default().into()
    }
}

impl From<Codec> for Codecs {
    fn from(codec: Codec) -> Self {
        Self(vec![codec])
    }
}

impl FromStr for Codecs {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut codecs = (text.split(',').map(str::parse)).collect::<Result<Vec<Codec>, _>>()?;
        codecs.sort_unstable();
        codecs.dedup();
        Ok(Self(codecs))
    }
}

impl fmt::Display for Codecs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.0.iter().map(|codec| codec.as_str()).collect();
        f.pad(&names.join(","))
    }
}

impl Serialize for Codecs {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl<'a> Deserialize<'a> for Codecs {
    fn deserialize<D: Deserializer<'a>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(D::Error::custom)
    }
}

impl PartialSchema for Codecs {
    fn schema() -> RefOr<Schema> {
        let meaning = "`hevc`, `h264` or `av1`. A package can have several, separated by commas.";
        let text = ObjectBuilder::new().schema_type(Type::String);
        text.description(Some(meaning))
            .examples(["hevc,h264"])
            .into()
    }
}

impl ToSchema for Codecs {
    fn name() -> Cow<'static, str> {
        "Codecs".into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_means_the_same_however_it_is_written() {
        for text in ["hevc,h264", "h264,hevc", "H.265, AVC", "hevc,h264,hevc"] {
            assert_eq!(text.parse::<Codecs>().unwrap().to_string(), "hevc,h264");
        }
        for text in ["", "hevc,", "vp9", "hevc h264"] {
            assert!(text.parse::<Codecs>().is_err(), "{text}");
        }
    }
}
