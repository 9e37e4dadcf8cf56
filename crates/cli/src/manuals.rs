//! `mpolsr manuals` and `mpolsr completions`: made from the definitions that parse the arguments.

use std::path::{Path, PathBuf};
use std::{fs, io};

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;
use mpolsr_node::settings::{GROUPS, Settings};

use crate::Cli;
use crate::failure::{Exit, Failure, Outcome};
use crate::output::print;

#[derive(clap::Args)]
pub struct ManualArgs {
    /// Where to write them; it is made if need be
    directory: PathBuf,
}

#[derive(clap::Args)]
pub struct CompletionArgs {
    /// The shell to write them for
    shell: Shell,
}

pub fn completions(args: &CompletionArgs) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "mpolsr", &mut script);
    print(&String::from_utf8_lossy(&script))
}

pub fn manuals(ManualArgs { directory }: &ManualArgs) -> Outcome {
    let written = fs::create_dir_all(directory).and_then(|()| {
        commands()
            .iter()
            .try_for_each(|command| write_page(command, directory))
    });
    written.map_err(|error| {
        Failure::new(
            Exit::Failed,
            format!("cannot write to {}: {error}", directory.display()),
        )
    })
}

/// The command and all its visible subcommands.
fn commands() -> Vec<Command> {
    fn collect(command: &Command, all: &mut Vec<Command>) {
        all.push(command.clone());
        command
            .get_subcommands()
            .filter(|sub| !sub.is_hide_set())
            .for_each(|sub| collect(sub, all));
    }
    let mut root = Cli::command().disable_help_subcommand(true);
    root.build();
    let mut all = Vec::new();
    collect(&root, &mut all);
    all
}

fn write_page(command: &Command, directory: &Path) -> io::Result<()> {
    let man = Man::new(command.clone().after_help(None::<&str>))
        .section("8")
        .source(concat!("mpolsr ", env!("CARGO_PKG_VERSION")))
        .manual("System Administration");
    let mut page = Vec::new();
    man.render(&mut page)?;
    let after_help = command
        .get_after_help()
        .map(ToString::to_string)
        .unwrap_or_default();
    page.extend(sections(&after_help).bytes());
    if command.get_bin_name() == Some("mpolsr run") {
        page.extend(settings().bytes());
    }
    page.extend(
        b".SH \"SEE ALSO\"\n\\fBmpolsr\\fR(8), and the guides in /usr/share/doc/mpolsr/docs\n",
    );
    fs::write(directory.join(man.get_filename()), page)
}

/// Turns `Examples:` and its like into sections. Left to itself, roff would run their
/// indented lines together.
fn sections(after_help: &str) -> String {
    let mut roff = String::new();
    for line in after_help.lines() {
        let text = escape(line);
        roff += &match (text.strip_prefix("  "), text.strip_suffix(':')) {
            (Some(verbatim), _) => format!(".nf\n\\&{verbatim}\n.fi\n"),
            (None, Some(title)) if title.split(' ').count() <= 2 => {
                format!(".SH \"{}\"\n", title.to_uppercase())
            }
            _ if text.is_empty() => ".PP\n".into(),
            _ => format!("\\&{text}\n"),
        };
    }
    roff
}

/// Every setting with its default, from the table that parses them.
fn settings() -> String {
    let defaults = Settings::default();
    let mut roff = String::from(
        ".SH SETTINGS\nEach has the same name in the file and in \\fB\\-\\-set\\fR, and is shown with its default.\n",
    );
    for group in GROUPS {
        roff += &format!(".SS \"{}\"\n", group.title);
        for setting in group.settings {
            let entry = escape(&format!("{} = {}", setting.name, setting.value(&defaults)));
            let text = escape(&format!("{} Takes {}.", setting.help, setting.takes()));
            roff += &format!(".TP\n\\fB{entry}\\fR\n\\&{text}\n");
        }
    }
    roff
}

fn escape(text: &str) -> String {
    text.replace('\\', "\\e")
        .replace('-', "\\-")
        .replace('\'', "\\(aq")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_help_has_an_example() {
        let lacking: Vec<_> = commands()
            .iter_mut()
            .filter_map(|command| {
                let has_one = command.render_help().to_string().contains("Example");
                (!has_one).then(|| command.get_bin_name().map(str::to_owned))
            })
            .collect();
        assert_eq!(lacking, []);
    }
}
