//! Parses and prints a scheme's options: `OPTION=VALUE`, separated by commas.

/// Each option's key, and the field that holds its value.
pub type Options<'a> = Vec<(&'static str, &'a mut dyn Value)>;

pub trait Value {
    fn text(&self) -> String;

    /// Parses `text`. The error lists the allowed values.
    fn set(&mut self, text: &str) -> Result<(), String>;
}

/// An option whose values are a fixed set of names.
pub trait Named: Copy + PartialEq + 'static {
    const NAMES: &[(Self, &str)];
}

impl<T: Named> Value for T {
    fn text(&self) -> String {
        let own = T::NAMES.iter().filter(|(value, _)| value == self);
        own.map(|&(_, name)| name).collect()
    }

    fn set(&mut self, text: &str) -> Result<(), String> {
        let found = T::NAMES.iter().find(|(_, name)| *name == text);
        let allowed = || alternatives(T::NAMES.iter().map(|&(_, name)| name));
        *self = found.ok_or_else(allowed)?.0;
        Ok(())
    }
}

/// Sets the options that `text` gives, or returns the rule that it breaks.
pub fn apply(mut options: Options<'_>, text: &str) -> Result<(), String> {
    for setting in text.split_terminator(',') {
        let (key, value) = setting.split_once('=').unwrap_or((setting, ""));
        match options.iter().position(|(known, _)| *known == key) {
            Some(index) => options[index]
                .1
                .set(value)
                .map_err(|allowed| format!("{key} must be {allowed}"))?,
            None if options.is_empty() => return Err("it has no options".into()),
            None => {
                let keys = alternatives(options.iter().map(|&(key, _)| key));
                return Err(format!("an option must be {keys}"));
            }
        }
    }
    Ok(())
}

/// "a, b or c".
pub fn alternatives<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let names: Vec<_> = names.into_iter().collect();
    match names.split_last() {
        Some((last, others @ [_, ..])) => format!("{} or {last}", others.join(", ")),
        _ => names.concat(),
    }
}
