//! Holds the manual and the example configuration to the table of settings.

use std::fs;

use super::{GROUPS, PRESETS, Setting, Settings};

const MANUAL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/settings.md");
const EXAMPLE: &str = include_str!("../../../../packaging/mpolsr.toml");
const MARK: &str = "<!-- The rest of this page is generated from crates/node/src/settings. -->\n";

fn cell(setting: &Setting, settings: &Settings) -> String {
    format!(
        "`{}`",
        setting.value(settings).to_string().trim_matches('"')
    )
}

fn reference() -> String {
    let presets = PRESETS.map(|name| Settings::preset(name).unwrap());
    let mut page = String::new();
    for group in GROUPS {
        page += &format!("\n## {}\n\n", group.title);
        page += "| Setting | Default | Values | Meaning |\n|---|---|---|---|\n";
        for setting @ Setting { name, help, .. } in group.settings {
            let (default, values) = (cell(setting, &presets[0]), setting.takes());
            page += &format!("| `{name}` | {default} | {values} | {help} |\n");
        }
    }
    page += &format!(
        "\n## What the presets set\n\n| Setting | {} |\n",
        PRESETS.join(" | ")
    );
    page += &format!("|---|{}\n", "---|".repeat(PRESETS.len()));
    for setting in Setting::all() {
        let cells = presets.each_ref().map(|preset| cell(setting, preset));
        if cells.iter().any(|cell| *cell != cells[0]) {
            page += &format!("| `{}` | {} |\n", setting.name, cells.join(" | "));
        }
    }
    page
}

#[test]
fn the_manual_lists_every_setting_as_it_is() {
    let manual = fs::read_to_string(MANUAL).unwrap();
    let (prose, tables) = manual.split_once(MARK).unwrap();
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return fs::write(MANUAL, [prose, MARK, &reference()].concat()).unwrap();
    }
    assert!(
        tables == reference(),
        "docs/settings.md is out of date; run: UPDATE_DOCS=1 cargo test -p mpolsr-node --lib manual"
    );
}

#[test]
fn the_manuals_examples_are_valid() {
    let manual = fs::read_to_string(MANUAL).unwrap();
    let examples: Vec<&str> = manual.split("```toml").skip(1).collect();
    assert!(!examples.is_empty());
    for example in examples {
        let (text, _) = example.split_once("```").unwrap();
        Settings::from_toml(text).unwrap().check().unwrap();
    }
}

#[test]
fn the_example_file_changes_nothing_and_is_valid_with_every_line_switched_on() {
    assert_eq!(Settings::from_toml(EXAMPLE), Ok(Settings::default()));
    let is_setting = |rest: &&str| rest.starts_with(char::is_alphabetic);
    let lines = EXAMPLE
        .lines()
        .filter_map(|line| line.strip_prefix('#').filter(is_setting));
    let settings = Settings::from_toml(&lines.collect::<Vec<_>>().join("\n")).unwrap();
    settings.check().unwrap();
    assert!(!settings.interfaces.is_empty() && settings.warnings().is_empty());
}
