//! What the host's own tools list.

use std::process::Command;

/// What a program prints; nothing if it is not installed. An ordinary user's PATH often lacks the
/// places of these tools.
pub fn output_of(program: &str, arguments: &[&str]) -> String {
    let mut runs = ["", "/usr/sbin/", "/sbin/"].into_iter().map(|place| {
        Command::new(format!("{place}{program}"))
            .args(arguments)
            .output()
    });
    let output = runs.find_map(Result::ok).map(|output| output.stdout);
    String::from_utf8_lossy(&output.unwrap_or_default()).into_owned()
}
