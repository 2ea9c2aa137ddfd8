//! Amounts of bits and lists of heights, as people write them.

use std::{borrow::Cow, fmt, ops::RangeInclusive, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use serde_json::Value;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ArrayBuilder, ObjectBuilder, OneOfBuilder, RefOr, Schema, Type},
};

/// A number of bits, or of bits a second. It is always written with its unit, as in `400k`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bits(pub u64);

impl Bits {
    const RANGE: RangeInclusive<f64> = 1e3..=4e9;
    const PREFIXES: [(char, u64); 3] = [('G', 1_000_000_000), ('M', 1_000_000), ('k', 1000)];
    const UNITS: [&str; 8] = ["b", "bps", "b/s", "bit", "bit/s", "bits", "bits/s", "bitps"];

    /// To three figures, for messages.
    pub fn about(bits: f64) -> Self {
        let unit = 10_f64.powi((bits.max(1.0).log10() as i32 - 2).max(0));
        Self(((bits / unit).round() * unit) as u64)
    }
}

impl FromStr for Bits {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let digits = text.find(|c: char| !c.is_ascii_digit() && c != '.');
        let (number, unit) = text.split_at(digits.unwrap_or(text.len()));
        let malformed =
            || "it must be a number with a unit of bits, as in 400k, 2M or 2.5 Mbps".to_owned();
        let (value, unit): (f64, _) = (number.parse().map_err(|_| malformed())?, unit.trim_start());
        if unit.is_empty() {
            return Err(format!(
                "a bare {number} is ambiguous; give its unit, as in {number}k or {number}bps"
            ));
        }
        let (factor, rest) = (Self::PREFIXES.iter())
            .find_map(|&(prefix, factor)| {
                let rest = unit.strip_prefix(|c: char| c.eq_ignore_ascii_case(&prefix))?;
                Some((factor, rest))
            })
            .unwrap_or((1, unit));
        if matches!(rest, "B" | "B/s" | "Bps") {
            return Err(format!(
                "{unit} would be bytes; give bits, as in 400k or 2M"
            ));
        } else if !rest.is_empty() && !Self::UNITS.contains(&rest.to_lowercase().as_str()) {
            return Err(malformed());
        }
        let bits = (value * factor as f64).round();
        (Self::RANGE.contains(&bits).then_some(Self(bits as u64)))
            .ok_or_else(|| "it must be from 1k to 4G".into())
    }
}

impl fmt::Display for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::PREFIXES.iter().find(|&&(_, factor)| self.0 >= factor) {
            Some(&(prefix, factor)) => write!(f, "{}{prefix}", self.0 as f64 / factor as f64),
            None => write!(f, "{}bps", self.0),
        }
    }
}

impl Serialize for Bits {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl<'a> Deserialize<'a> for Bits {
    fn deserialize<D: Deserializer<'a>>(from: D) -> Result<Self, D::Error> {
        text_of(Value::deserialize(from)?)
            .parse()
            .map_err(D::Error::custom)
    }
}

/// What would have been typed for it on a command line, so that both get the same complaints.
fn text_of(value: Value) -> String {
    match value {
        Value::String(text) => text,
        other => other.to_string(),
    }
}

impl PartialSchema for Bits {
    fn schema() -> RefOr<Schema> {
        let meaning = "Bits, or bits a second, from 1k to 4G. The unit is needed: `2M`, `2000k` and `2 Mbps` are the same.";
        let text = ObjectBuilder::new().schema_type(Type::String);
        text.description(Some(meaning)).examples(["2M"]).into()
    }
}

impl ToSchema for Bits {
    fn name() -> Cow<'static, str> {
        "Bits".into()
    }
}

/// The renditions of a package.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ladder {
    /// The source's size, and the usual ones below it.
    Auto,
    /// From the greatest down, each once.
    Heights(Vec<u32>),
}

impl Ladder {
    /// The values allowed for a height.
    pub const HEIGHT: RangeInclusive<u32> = 16..=8192;
    /// The most renditions. A worker encodes all at once.
    pub const MOST: usize = 8;

    /// One height, as in `720` or `720p`.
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
        if heights.len() > Self::MOST {
            return Err(format!("a ladder has at most {} heights", Self::MOST));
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
    fn a_rate_means_the_same_however_it_is_written() {
        for text in [
            "2M",
            "2000k",
            "2 Mbps",
            "2.0m",
            " 2000 kb/s",
            "2Mbit/s",
            "2000KBPS",
            "2000000bps",
            ".002G",
        ] {
            assert_eq!(text.parse(), Ok(Bits(2_000_000)), "{text}");
        }
        for bits in [1000, 1001, 999_999, 1_234_567, 4_000_000_000].map(Bits) {
            assert_eq!(bits.to_string().parse(), Ok(bits));
        }
        assert_eq!(Bits::about(1_234_567.0).to_string(), "1.23M");
    }

    #[test]
    fn a_rate_that_could_mean_two_things_is_refused() {
        let complaint = |json: &str| serde_json::from_str::<Bits>(json).unwrap_err().to_string();
        assert!(
            complaint("2000").contains("ambiguous") && complaint("\"2000\"").contains("ambiguous")
        );
        assert!(complaint("\"2 MB/s\"").contains("bytes"));
        assert!(complaint("\"0k\"").contains("from 1k"));
        for json in [
            "\"2,5M\"", "\"-2M\"", "\"M\"", "\"2 Mi\"", "\"1e3k\"", "true",
        ] {
            assert!(complaint(json).contains("unit of bits"), "{json}");
        }
    }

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
