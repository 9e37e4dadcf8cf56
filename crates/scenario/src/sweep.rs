//! The `[sweep]` section: one scenario, varied along axes and repeated over seeds.
//!
//! Each step of an axis is a fragment of a scenario, laid over the file's own table.

use serde::Deserialize;
use toml::{Table, Value};

/// What to vary, how often to repeat it, and what to show.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Sweep {
    /// Runs for each combination of steps.
    pub seeds: Option<u64>,
    /// The metrics that get a table and a plot.
    pub metrics: Vec<String>,
    /// The first runs along a plot's x axis and the last gives its lines.
    #[serde(rename = "axis")]
    pub axes: Vec<Axis>,
    /// Laid over the whole scenario, sweep included, for a cheaper edition of it.
    pub brief: Table,
}

/// One thing that varies.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "AxisSection")]
pub struct Axis {
    /// Its name in tables and plots.
    pub name: String,
    /// Whether its steps are only further samples, to be averaged like seeds.
    pub pool: bool,
    /// Each step's label, and what it lays over the scenario.
    pub steps: Vec<(String, Table)>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct AxisSection {
    name: Option<String>,
    key: Option<String>,
    #[serde(default)]
    values: Vec<Value>,
    #[serde(default)]
    cases: Vec<Table>,
    #[serde(default)]
    pool: bool,
}

impl TryFrom<AxisSection> for Axis {
    type Error = String;

    fn try_from(section: AxisSection) -> Result<Self, String> {
        let AxisSection {
            name,
            key,
            values,
            cases,
            pool,
        } = section;
        let axis = match (key, name) {
            (Some(key), name) if cases.is_empty() && !values.is_empty() => {
                let axis =
                    Self::over(&key, values.into_iter().map(|value| (label(&value), value)))?;
                Self {
                    name: name.unwrap_or(key),
                    pool,
                    ..axis
                }
            }
            (None, Some(name)) if values.is_empty() && !cases.is_empty() => {
                let steps = cases.into_iter().map(labelled).collect::<Result<_, _>>()?;
                Self { name, pool, steps }
            }
            _ => return Err("an axis has either `key` and `values`, or `name` and `cases`".into()),
        };
        axis.with_distinct_labels()
    }
}

impl Axis {
    /// Gives the scenario's dotted `key` each of the labelled `values` in turn.
    pub fn over(
        key: &str,
        values: impl IntoIterator<Item = (String, Value)>,
    ) -> Result<Self, String> {
        let steps = values
            .into_iter()
            .map(|(label, value)| (label, fragment(key, value)))
            .collect();
        Self {
            name: key.into(),
            pool: false,
            steps,
        }
        .with_distinct_labels()
    }

    fn with_distinct_labels(self) -> Result<Self, String> {
        let mut labels: Vec<&str> = self.steps.iter().map(|(label, _)| label.as_str()).collect();
        labels.sort_unstable();
        match labels.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(format!(
                "the axis has {} twice; give each step once",
                mpolsr_text::quoted(pair[0])
            )),
            None => Ok(self),
        }
    }
}

fn labelled(mut case: Table) -> Result<(String, Table), String> {
    let name = case
        .remove("label")
        .ok_or("each of `cases` needs a `label`")?;
    Ok((label(&name), case))
}

fn label(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), String::from)
}

/// The table that holds only `value`, under the dotted `key`.
pub fn fragment(key: &str, value: Value) -> Table {
    match key.split_once('.') {
        Some((outer, inner)) => Table::from_iter([(outer.into(), fragment(inner, value).into())]),
        None => Table::from_iter([(key.into(), value)]),
    }
}

/// Tables merge, a table laid over a list of them (such as `flow`) merges into each, and any
/// other value replaces.
pub(crate) fn overlay(base: &mut Table, over: &Table) {
    for (key, value) in over {
        match (base.get_mut(key), value) {
            (Some(Value::Table(base)), Value::Table(over)) => overlay(base, over),
            (Some(Value::Array(list)), Value::Table(over)) if list.iter().all(Value::is_table) => {
                list.iter_mut()
                    .filter_map(Value::as_table_mut)
                    .for_each(|base| overlay(base, over));
            }
            _ => drop(base.insert(key.clone(), value.clone())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use mpolsr_text::from_toml;

    #[test]
    fn a_step_changes_its_key_and_leaves_the_rest() {
        let sweep: Sweep =
            from_toml("[[axis]]\nkey = 'movement.speed'\nvalues = [1, 2.5]").unwrap();
        let (label, step) = &sweep.axes[0].steps[1];
        let mut base: Table = from_toml("movement = { speed = 9, pause = '1s' }").unwrap();
        overlay(&mut base, step);
        assert_eq!(label, "2.5");
        assert_eq!(
            base,
            from_toml("movement = { speed = 2.5, pause = '1s' }").unwrap()
        );
    }

    #[test]
    fn a_key_under_a_list_reaches_every_element() {
        let mut base: Table = from_toml("flow = [{ to = 1 }, { to = 2 }]").unwrap();
        overlay(&mut base, &fragment("flow.size", 64.into()));
        assert_eq!(
            base,
            from_toml("flow = [{ to = 1, size = 64 }, { to = 2, size = 64 }]").unwrap()
        );
    }

    #[test]
    fn a_malformed_axis_is_refused() {
        for (axis, cause) in [
            ("key = 'nodes'", "either"),
            ("key = 'nodes'\nvalues = [2, 2]", "twice"),
            ("name = 'router'\ncases = [{ preset = 'olsr' }]", "label"),
        ] {
            let error = from_toml::<Sweep>(&format!("[[axis]]\n{axis}")).unwrap_err();
            assert!(error.message.contains(cause), "{error}");
        }
    }
}
