//! The kinds of value: how each is read, written and described.

use std::time::Duration;

use mpolsr_text::{Size, Span, parse_duration, parse_ratio, parse_size, quoted, unknown};
use toml::Value;

/// The place of the bad item in a list, and what is wrong with it.
pub(super) type Fault = (usize, String);

/// A kind of value for a field of type `T`. What `write` gives, `read` takes.
pub(super) trait Kind<T> {
    fn parse(&self, text: &str) -> Result<T, String>;
    fn write(&self, value: &T) -> Value;
    /// The values that it takes, in words.
    fn describe(&self) -> String;

    /// A TOML number or boolean means what its text does.
    fn read(&self, value: &Value) -> Result<T, Fault> {
        match value {
            Value::String(text) => self.parse(text.trim()),
            Value::Integer(number) => self.parse(&number.to_string()),
            Value::Float(number) => self.parse(&number.to_string()),
            Value::Boolean(flag) => self.parse(&flag.to_string()),
            other => Err(format!(
                "expected {}, not a TOML {}",
                self.describe(),
                other.type_str()
            )),
        }
        .map_err(|cause| (0, cause))
    }

    fn refuse(&self, text: &str) -> String {
        format!("expected {}, not {}", self.describe(), quoted(text))
    }
}

pub(super) struct Switch;

impl Kind<bool> for Switch {
    fn parse(&self, text: &str) -> Result<bool, String> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "on" | "yes" | "1" => Ok(true),
            "false" | "off" | "no" | "0" => Ok(false),
            _ => Err(self.refuse(text)),
        }
    }

    fn write(&self, value: &bool) -> Value {
        Value::Boolean(*value)
    }

    fn describe(&self) -> String {
        "true or false".into()
    }
}

/// A whole number between two bounds.
pub(super) struct Count(pub i64, pub i64);

impl<T: Copy + TryFrom<i64> + TryInto<i64>> Kind<T> for Count {
    fn parse(&self, text: &str) -> Result<T, String> {
        let number = text.replace('_', "").parse().ok();
        let within = number.filter(|number| (self.0..=self.1).contains(number));
        within
            .and_then(|number| T::try_from(number).ok())
            .ok_or_else(|| Kind::<T>::refuse(self, text))
    }

    fn write(&self, value: &T) -> Value {
        Value::Integer((*value).try_into().unwrap_or(i64::MAX))
    }

    fn describe(&self) -> String {
        format!("{} to {}", self.0, self.1)
    }
}

/// A real number between two bounds. One of at most 1 may be a percentage.
pub(super) struct Number(pub f64, pub f64);

impl Kind<f64> for Number {
    fn parse(&self, text: &str) -> Result<f64, String> {
        let number = text.parse().or_else(|_| parse_ratio(text)).ok();
        number
            .filter(|number| (self.0..=self.1).contains(number))
            .ok_or_else(|| self.refuse(text))
    }

    fn write(&self, value: &f64) -> Value {
        Value::Float(*value)
    }

    fn describe(&self) -> String {
        format!("{:?} to {:?}", self.0, self.1)
    }
}

/// A duration between two bounds, which are in milliseconds.
pub(super) struct Time(pub u64, pub u64);

impl Time {
    fn bounds(&self) -> [Duration; 2] {
        [self.0, self.1].map(Duration::from_millis)
    }
}

impl Kind<Duration> for Time {
    fn parse(&self, text: &str) -> Result<Duration, String> {
        let span = parse_duration(text).map_err(|error| error.to_string())?;
        let [least, most] = self.bounds();
        let within = (least..=most).contains(&span);
        within
            .then_some(span)
            .ok_or_else(|| self.refuse(&Span(span).to_string()))
    }

    fn write(&self, value: &Duration) -> Value {
        Span(*value).to_string().into()
    }

    fn describe(&self) -> String {
        let [least, most] = self.bounds().map(Span);
        format!("{least} to {most}")
    }
}

/// A number of bytes between two bounds.
pub(super) struct Bytes(pub u64, pub u64);

impl Kind<usize> for Bytes {
    fn parse(&self, text: &str) -> Result<usize, String> {
        let size = parse_size(text).map_err(|error| error.to_string())?;
        let within = (self.0..=self.1).contains(&size);
        within
            .then_some(size as usize)
            .ok_or_else(|| self.refuse(text))
    }

    fn write(&self, value: &usize) -> Value {
        Size(*value as u64).to_string().into()
    }

    fn describe(&self) -> String {
        format!("{} to {}", Size(self.0), Size(self.1))
    }
}

/// One of some names.
pub(super) struct Choice<T: 'static>(pub &'static [(&'static str, T)]);

impl<T: Copy + PartialEq> Choice<T> {
    pub fn name(&self, value: T) -> &'static str {
        let found = self.0.iter().find(|(_, choice)| *choice == value);
        found.map_or("unknown", |(name, _)| name)
    }

    fn names(&self) -> impl Iterator<Item = &'static str> {
        self.0.iter().map(|(name, _)| *name)
    }
}

impl<T: Copy + PartialEq> Kind<T> for Choice<T> {
    fn parse(&self, text: &str) -> Result<T, String> {
        let wanted = if text == "false" { "off" } else { text };
        let found = self
            .0
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(wanted));
        found
            .map(|(_, value)| *value)
            .ok_or_else(|| unknown("value", text, self.names()))
    }

    fn write(&self, value: &T) -> Value {
        self.name(*value).into()
    }

    fn describe(&self) -> String {
        self.names().collect::<Vec<_>>().join(", ")
    }
}

/// A value, or the given word for none.
pub(super) struct Optional<K>(pub K, pub &'static str);

impl<T, K: Kind<T>> Kind<Option<T>> for Optional<K> {
    fn parse(&self, text: &str) -> Result<Option<T>, String> {
        if text.eq_ignore_ascii_case(self.1) || text == "false" {
            return Ok(None);
        }
        self.0.parse(text).map(Some)
    }

    fn write(&self, value: &Option<T>) -> Value {
        value
            .as_ref()
            .map_or(self.1.into(), |value| self.0.write(value))
    }

    fn describe(&self) -> String {
        format!("{}, or {}", self.0.describe(), self.1)
    }
}

/// Up to so many values: a TOML array, or text with commas.
pub(super) struct List<K>(pub K, pub usize);

impl<K> List<K> {
    fn read_items<T>(&self, items: &[Value]) -> Result<Vec<T>, Fault>
    where
        K: Kind<T>,
    {
        if items.len() > self.1 {
            let cause = format!(
                "{} items are more than the limit of {}",
                items.len(),
                self.1
            );
            return Err((self.1, cause));
        }
        let read = |(place, item)| self.0.read(item).map_err(|(_, cause)| (place, cause));
        items.iter().enumerate().map(read).collect()
    }
}

impl<T, K: Kind<T>> Kind<Vec<T>> for List<K> {
    fn parse(&self, text: &str) -> Result<Vec<T>, String> {
        let items = text.split(',').filter(|item| !item.trim().is_empty());
        let items: Vec<Value> = items.map(Value::from).collect();
        self.read_items(&items).map_err(|(_, cause)| cause)
    }

    fn read(&self, value: &Value) -> Result<Vec<T>, Fault> {
        match value {
            Value::Array(items) => self.read_items(items),
            Value::String(text) => self.parse(text).map_err(|cause| (0, cause)),
            single => self.0.read(single).map(|item| vec![item]),
        }
    }

    fn write(&self, values: &Vec<T>) -> Value {
        Value::Array(values.iter().map(|value| self.0.write(value)).collect())
    }

    fn describe(&self) -> String {
        format!("up to {}, each {}", self.1, self.0.describe())
    }
}
