//! Bit rates and buffer sizes, parsed and printed with units such as `400k`.

use std::{borrow::Cow, fmt, ops::RangeInclusive, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use serde_json::Value;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ObjectBuilder, RefOr, Schema, Type},
};

/// A number of bits, or of bits per second. It is always written with its unit, as in `400k`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bits(pub u64);

impl Bits {
    const RANGE: RangeInclusive<f64> = 1e3..=4e9;
    const PREFIXES: [(char, u64); 3] = [('G', 1_000_000_000), ('M', 1_000_000), ('k', 1000)];
    const UNITS: [&str; 8] = ["b", "bps", "b/s", "bit", "bit/s", "bits", "bits/s", "bitps"];

    /// Rounds to three significant figures, for messages.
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

/// A JSON value as it would be typed on a command line, so that the API and the CLI give the same
/// errors.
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
}
