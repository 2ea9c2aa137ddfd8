//! The list of renditions of an HLS or DASH package, as flags and JSON give it.

use std::{borrow::Cow, fmt, ops::RangeInclusive, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use serde_json::Value;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ArrayBuilder, ObjectBuilder, OneOfBuilder, RefOr, Schema, Type},
};

/// The renditions of an HLS or DASH package: its ABR ladder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ladder {
    /// The source's size, and the common sizes below it.
    Auto,
    /// In descending order, without duplicates.
    Heights(Vec<u32>),
}

impl Ladder {
    /// The values allowed for a height.
    pub const HEIGHT: RangeInclusive<u32> = 16..=8192;
    /// The limit on renditions, since a worker encodes all of them at once.
    pub const MAX_RENDITIONS: usize = 8;

    /// Parses one height, such as `720` or `720p`.
    pub fn height(text: &str) -> Result<u32, String> {
        let text = text.trim();
        let height = text.strip_suffix(['p', 'P']).unwrap_or(text).parse().ok();
        let (least, most) = Self::HEIGHT.into_inner();
        (height.filter(|height| Self::HEIGHT.contains(height) && height.is_multiple_of(2)))
            .ok_or_else(|| {
                format!("a height must be an even number from {least} to {most}, not {text:?}")
            })
    }
}

impl FromStr for Ladder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        let mut heights = text
            .split(',')
            .map(Self::height)
            .collect::<Result<Vec<_>, _>>()?;
        heights.sort_unstable_by(|a, b| b.cmp(a));
        heights.dedup();
        if heights.len() > Self::MAX_RENDITIONS {
            return Err(format!(
                "a ladder has at most {} heights",
                Self::MAX_RENDITIONS
            ));
        }
        Ok(Self::Heights(heights))
    }
}

impl fmt::Display for Ladder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Heights(heights) => f.write_str(
                &heights
                    .iter()
                    .map(u32::to_string)
                    .collect::<Vec<_>>()
                    .join(","),
            ),
        }
    }
}

impl Serialize for Ladder {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Auto => to.collect_str(self),
            Self::Heights(heights) => heights.serialize(to),
        }
    }
}

impl<'a> Deserialize<'a> for Ladder {
    fn deserialize<D: Deserializer<'a>>(from: D) -> Result<Self, D::Error> {
        let text = match Value::deserialize(from)? {
            Value::String(text) => text,
            Value::Array(heights) => heights
                .iter()
                .map(Value::to_string)
                .collect::<Vec<_>>()
                .join(","),
            _ => {
                return Err(D::Error::custom(
                    "it must be a list of heights, or \"auto\"",
                ));
            }
        };
        text.parse().map_err(D::Error::custom)
    }
}

impl PartialSchema for Ladder {
    fn schema() -> RefOr<Schema> {
        let height = (ObjectBuilder::new().schema_type(Type::Integer))
            .minimum(Some(*Self::HEIGHT.start()))
            .maximum(Some(*Self::HEIGHT.end()))
            .multiple_of(Some(2));
        let ways = OneOfBuilder::new()
            .description(Some(
                "Up to 8 heights, as a list or as in `1080,720,360`, or `auto`.",
            ))
            .item(ArrayBuilder::new().items(height).min_items(Some(1)))
            .item(
                ObjectBuilder::new()
                    .schema_type(Type::String)
                    .examples(["auto"]),
            );
        Schema::OneOf(ways.build()).into()
    }
}

impl ToSchema for Ladder {
    fn name() -> Cow<'static, str> {
        "Ladder".into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ladder_is_put_in_order() {
        let wanted = Ladder::Heights(vec![1080, 720, 360]);
        for json in ["[360, 1080, 720, 720]", "\"720p, 1080p,360\""] {
            assert_eq!(serde_json::from_str::<Ladder>(json).unwrap(), wanted);
        }
        for text in ["", "721", "720,", "8", "best"] {
            assert!(text.parse::<Ladder>().is_err(), "{text}");
        }
    }
}
