//! Turns the text of a search for jobs into what the query compares.

/// Ids are hexadecimal, so a shorter text would be found in many by chance.
const MIN_ID_PART: usize = 8;

pub(super) struct Search {
    /// Regular expressions for `~*`, all of which a job's name or URL must match.
    pub words: Vec<String>,
    /// Or else its id, or its upload's, must contain this.
    pub id_part: Option<String>,
}

impl Search {
    /// `None` if there is nothing to search for.
    pub fn new(text: &str) -> Option<Self> {
        let text = text.trim();
        let word = |word: &str| word.chars().map(pattern).collect();
        (!text.is_empty()).then(|| Self {
            words: text.split_whitespace().map(word).collect(),
            id_part: (text.len() >= MIN_ID_PART).then(|| text.to_lowercase()),
        })
    }
}

/// Matches the character in either case, also as a URL escapes it. The cases are spelled out
/// because Postgres, in the C locale, folds only ASCII.
fn pattern(c: char) -> String {
    if c.is_ascii_alphanumeric() {
        return c.into();
    }
    let mut cases = vec![
        c.to_lowercase().to_string(),
        c.to_string(),
        c.to_uppercase().to_string(),
    ];
    cases.dedup();
    let quote = if c.is_ascii() { "\\" } else { "" };
    let ways = cases.iter().map(|case| {
        let escaped: String = case.bytes().map(|byte| format!("%{byte:02X}")).collect();
        format!("{quote}{case}|{escaped}")
    });
    format!("(?:{})", ways.collect::<Vec<_>>().join("|"))
}
