//! The values of `--allow-origin`.

use std::str::FromStr;

use url::{Position, Url};

/// An origin whose pages may use the API.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AllowedOrigin {
    /// `*`.
    Any,
    /// As a browser writes it in `Origin`: in lower case and Punycode, without a default port.
    Named(String),
}

impl AllowedOrigin {
    pub fn names(&self, origin: &[u8]) -> bool {
        matches!(self, Self::Named(name) if name.as_bytes() == origin)
    }
}

impl FromStr for AllowedOrigin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text == "*" {
            return Ok(Self::Any);
        } else if text.contains('*') {
            return Err("* must stand alone, for every origin; name each subdomain in full".into());
        }
        let url = Url::parse(text).ok();
        let url = url.filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or(
            "it must be * or an origin, such as https://example.com or http://localhost:3000",
        )?;
        let origin = url.origin().ascii_serialization();
        let has_user = !url[Position::BeforeUsername..Position::BeforeHost].is_empty();
        if has_user || &url[Position::BeforePath..] != "/" {
            return Err(format!(
                "an origin is only a scheme, a host and a port, as in {origin}"
            ));
        }
        Ok(Self::Named(origin))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn origin_is_kept_as_a_browser_sends_it() {
        for (text, sent) in [
            ("https://example.com", "https://example.com"),
            (" HTTPS://Example.COM:443/ ", "https://example.com"),
            ("http://localhost:3000/", "http://localhost:3000"),
            ("http://[0:0::1]:80", "http://[::1]"),
            ("https://bücher.example", "https://xn--bcher-kva.example"),
        ] {
            assert_eq!(text.parse(), Ok(AllowedOrigin::Named(sent.into())));
        }
        assert_eq!("*".parse(), Ok(AllowedOrigin::Any));
    }

    #[test]
    fn what_is_no_origin_is_refused_with_the_reason() {
        for (text, reason) in [
            ("", "such as"),
            ("null", "such as"),
            ("example.com", "such as"),
            ("localhost:3000", "such as"),
            ("file:///site", "such as"),
            ("https://example.com:70000", "such as"),
            ("https://*.example.com", "stand alone"),
            ("https://example.com/videos", "as in https://example.com"),
            ("https://example.com?a", "as in https://example.com"),
            ("https://me@example.com", "as in https://example.com"),
        ] {
            let error = text.parse::<AllowedOrigin>().unwrap_err();
            assert!(error.contains(reason), "{text}: {error}");
        }
    }
}
