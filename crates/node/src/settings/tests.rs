use std::time::Duration;

use mpolsr_dataplane::Scheduler;

use super::*;

const RULES: &str = r#"
interfaces = ["wlan0", "eth0.3"]
main-address = "10.0.0.1"
announce = ["10.1.0.0/16", "fd00::/8", "192.0.2.7"]
announcement-filters = ["deny 0.0.0.0/0 from 10.0.0.9", "allow 10.0.0.0/8 or-longer", "deny any"]
link-costs = ["interface wg0 factor 4", "neighbor 10.0.0.2 factor 1.5", "factor 2"]
dscp-schedulers = ["ef=redundant", "AF41 = backup", "8=per-flow"]
http = 8080
key-file = "mesh.key"
max-buffer = "4MB"
hello-interval = 0.5
"#;

fn fault(text: &str) -> String {
    Settings::from_toml(text).unwrap_err().to_string()
}

fn load(overrides: &[(&str, &str)]) -> Result<Settings, Error> {
    let owned = overrides
        .iter()
        .map(|&(name, text)| (name.into(), text.into()));
    Settings::load(None, None, &owned.collect::<Vec<_>>())
}

#[test]
fn a_file_sets_the_fields_that_it_names() {
    let settings = Settings::from_toml(RULES).unwrap();
    assert_eq!(settings.announce[2].to_string(), "192.0.2.7/32");
    assert_eq!(settings.http, "127.0.0.1:8080".parse().ok());
    assert_eq!(settings.control.hello_interval, Duration::from_millis(500));
    assert_eq!(settings.dataplane.buffer_bytes, 4_000_000);
    assert_eq!(
        settings.dataplane.dscp_schedulers[..2],
        [(46, Scheduler::Redundant), (34, Scheduler::Backup)]
    );
    let [gateway, private, rest] = &settings.control.filters[..] else {
        panic!()
    };
    assert!(!gateway.allow && gateway.origin == "10.0.0.9".parse().ok() && !gateway.or_longer);
    assert!(private.allow && private.or_longer && rest.prefix.is_none());
    assert_eq!(
        settings.control.link_costs[0].interface.as_deref(),
        Some("wg0")
    );
}

/// So every field in which a preset differs has a name, and every default is within its range.
#[test]
fn every_preset_reads_back_from_its_values_and_needs_no_warning() {
    let presets = PRESETS.map(|name| Settings::preset(name).unwrap());
    for settings in presets.into_iter().chain(Settings::from_toml(RULES)) {
        let all: String = Setting::all()
            .map(|setting| setting.line(&settings))
            .collect();
        assert_eq!(Settings::from_toml(&all).as_ref(), Ok(&settings));
        assert_eq!(
            Settings::from_toml(&settings.to_toml()).as_ref(),
            Ok(&settings)
        );
        settings.check().unwrap();
        assert_eq!(settings.warnings(), [""; 0]);
    }
}

#[test]
fn faults_name_their_line_cause_and_remedy() {
    for (text, message) in [
        (
            "\nhelo-interval = 1",
            "line 2: unknown setting `helo-interval`; did you mean `hello-interval`?",
        ),
        ("paths = 0", "line 1: paths: expected 1 to 16, not `0`"),
        (
            "paths = [3]",
            "line 1: paths: expected 1 to 16, not a TOML array",
        ),
        (
            "cutoff = nan",
            "line 1: cutoff: expected 1.0 to 1000.0, not `NaN`",
        ),
        (
            "link-timeout = 600",
            "line 1: link-timeout: expected 10ms to 60s, not `600s`",
        ),
        (
            "key-file = ''",
            "line 1: key-file: expected the path of a file, not ``",
        ),
        (
            "\n\npreset = 'mpolsr'",
            "line 3: unknown preset `mpolsr`; did you mean `mp-olsr`?",
        ),
        (
            "encap = 'lssr'",
            "line 1: encap: unknown value `lssr`; did you mean `lsrr`?",
        ),
        (
            "announce = [\n'10.1.0.0/16',\n'10.2.0.1/16']",
            "line 3: announce: 10.2.0.1/16 has host bits set; write 10.2.0.0/16 or 10.2.0.1",
        ),
    ] {
        assert_eq!(fault(text), message);
    }
    assert!(fault("[olsr]\npaths = 2").contains("is a section"));
    assert!(fault("Interface \"eth0\" {}").contains("config import"));
    for bad in [
        "interfaces = '../all'",
        "announce = '010.0.0.0/8'",
        "link-costs = 'factor 2 x'",
    ] {
        assert!(fault(bad).contains("expected"), "{bad}");
    }
}

#[test]
fn the_command_line_wins_over_the_file_and_the_file_over_the_preset() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("mpolsr.toml");
    std::fs::write(&path, "paths = 5\nfp = 9\nkey-file = 'k'\npreset = 'dsr'").unwrap();
    assert_eq!(Settings::from_file(&path).unwrap().protocol_name(), "dsr");

    let overrides = [("fp".into(), "7".into())];
    let settings = Settings::load(Some("mp-olsr"), Some(&path), &overrides).unwrap();
    assert_eq!(
        (settings.protocol_name(), settings.scheduler_name()),
        ("olsr", "round-robin")
    );
    assert_eq!((settings.multipath.paths, settings.multipath.fp), (5, 7.0));
    assert_eq!(settings.key_file, Some(directory.path().join("k")));
}

#[test]
fn a_list_is_set_with_commas_or_as_in_the_file() {
    for text in ["a, b", r#"["a", "b"]"#] {
        assert_eq!(
            load(&[("interfaces", text)]).unwrap().interfaces,
            ["a", "b"]
        );
    }
    assert!(
        load(&[("http", "[::1]:80")])
            .unwrap()
            .http
            .unwrap()
            .is_ipv6()
    );
}

#[test]
fn contradictions_are_refused_and_doubtful_combinations_named() {
    for pair in [
        [("key-file", "k"), ("encap", "lsrr")],
        [("protocol", "dsr"), ("announce", "10.1.0.0/16")],
        [("family", "ipv4"), ("announce", "fd00::/8")],
        [("hysteresis-low", "0.5"), ("hysteresis-high", "40%")],
        [("http", "80"), ("jsoninfo", "localhost:80")],
    ] {
        assert!(load(&pair[..1]).is_ok());
        assert!(matches!(load(&pair), Err(Error::Conflict(_))), "{pair:?}");
    }
    assert_eq!(load(&[("marker", "off")]).unwrap().warnings().len(), 1);
}

#[test]
fn a_megabyte_of_announcements_is_read() {
    let networks = (0..60_000).map(|n| format!("'10.{}.{}.0/24',\n", n / 256, n % 256));
    let text = format!("announce = [\n{}]", networks.collect::<String>());
    assert!(text.len() > 1_000_000);
    assert_eq!(Settings::from_toml(&text).unwrap().announce.len(), 60_000);
}
