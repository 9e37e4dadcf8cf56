//! The result of one check.

use serde::Serialize;

use crate::output::{Style, printable};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Ok,
    /// It could not be checked.
    Unknown,
    /// It may be meant, or it hurts only some uses.
    Warn,
    Fail,
}

#[derive(Debug, Serialize)]
pub struct Finding {
    check: &'static str,
    interface: Option<String>,
    pub verdict: Verdict,
    detail: String,
    /// Shell commands, in the order to run them.
    fix: Vec<String>,
}

impl Verdict {
    pub fn of(self, check: &'static str, detail: impl Into<String>) -> Finding {
        Finding {
            check,
            interface: None,
            verdict: self,
            detail: detail.into(),
            fix: Vec::new(),
        }
    }
}

impl Finding {
    pub fn fix(mut self, command: impl Into<String>) -> Self {
        self.fix.push(command.into());
        self
    }

    pub fn fixes(mut self, commands: impl IntoIterator<Item = String>) -> Self {
        self.fix.extend(commands);
        self
    }

    pub fn on(mut self, interface: &str) -> Self {
        self.interface = Some(interface.into());
        self
    }
}

/// `text` as one word of a shell command. An interface's name may hold `;` or `$`.
pub fn word(text: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_./:=,!".contains(c);
    if !text.is_empty() && text.chars().all(plain) && (text == "!" || !text.contains('!')) {
        text.into()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

pub fn render(findings: &[Finding]) -> String {
    let mut text = String::new();
    for group in findings.chunk_by(|a, b| a.interface == b.interface) {
        text += &Style::Heading.paint(group[0].interface.as_deref().unwrap_or("This host"));
        for finding in group {
            let mark = match finding.verdict {
                Verdict::Ok => Style::Good.paint("ok  "),
                Verdict::Unknown => Style::Plain.paint("?   "),
                Verdict::Warn => Style::Doubtful.paint("warn"),
                Verdict::Fail => Style::Bad.paint("FAIL"),
            };
            text += &format!(
                "\n  {mark}  {:<10}  {}",
                finding.check,
                printable(&finding.detail)
            );
            for command in &finding.fix {
                text += &format!("\n{:22}{}", "", Style::Heading.paint(command));
            }
        }
        text += "\n\n";
    }
    let count = |verdict| {
        findings
            .iter()
            .filter(|finding| finding.verdict == verdict)
            .count()
    };
    let [failed, warned, unknown] = [Verdict::Fail, Verdict::Warn, Verdict::Unknown].map(count);
    format!("{text}Failed: {failed}. Warnings: {warned}. Not checked: {unknown}.\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_reads_a_word_back_as_it_was() {
        for text in [
            "wlan0", "", "a b", "w;id", "$HOME", "it's", "`x`", "!", "a!b", "*",
        ] {
            let script = format!("printf '<%s>' {}", word(text));
            let output = std::process::Command::new("sh")
                .args(["-c", &script])
                .output()
                .unwrap();
            assert_eq!(String::from_utf8_lossy(&output.stdout), format!("<{text}>"));
        }
    }
}
