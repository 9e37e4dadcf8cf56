use std::path::Path;

use mpolsr_text::read_file;

use super::*;

fn import(text: &str) -> Import {
    let import = Import::from_olsrd_conf(text).unwrap();
    assert_eq!(
        Settings::from_toml(&import.to_toml()).as_ref(),
        Ok(&import.settings)
    );
    import
}

fn noted_lines(import: &Import) -> Vec<usize> {
    import.notes.iter().map(|note| note.line).collect()
}

#[test]
fn carries_over_what_has_a_counterpart() {
    let import = import(
        r#"Willingness 0x7 MainIp 10.0.0.1 # two on a line
        Hna4 { 10.1.0.0 255.255.0.0  10.2.0.0/24  10.1.0.0 / 16 }
        InterfaceDefaults { HelloInterval 3.0 LinkQualityMult default 0.8 }
        Interface "wlan0" "wlan1"{LinkQualityMult 10.0.0.2 0.5 Ip4Broadcast 255.255.255.255}
        LoadPlugin "/usr/lib/olsrd_jsoninfo.so.1.1" { PlParam "Port" "9091" PlParam "accept" "0.0.0.0" }
        LoadPlugin "olsrd_dyn_gw.so.0.5" { }"#,
    );
    let expected = r#"
        family = "ipv4"
        willingness = 7
        main-address = "10.0.0.1"
        announce = ["10.1.0.0/16", "10.2.0.0/24"]
        hello-interval = "3s"
        interfaces = ["wlan0", "wlan1"]
        link-costs = [
            "factor 1.25",
            "interface wlan0 neighbor 10.0.0.2 factor 2",
            "interface wlan1 neighbor 10.0.0.2 factor 2",
        ]
        jsoninfo = "0.0.0.0:9091"
        announce-if-routed = ["0.0.0.0/0"]"#;
    assert_eq!(import.settings, Settings::from_toml(expected).unwrap());
    assert_eq!(import.notes, []);
}

#[test]
fn lists_what_has_none_by_line() {
    let import = import(
        r#"IpVersion 6
        OlsrPort 699
        Hna6 { fd00:1:: 48 }
        Hna4 { 10.1.0.0/16 }
        Interface "eth0:1" { HelloInterval 1.0 }
        Interface "Local Area Connection" {
            HelloInterval 4.0 }
        LoadPlugin "olsrd_jsoninfo.dll" {
            PlParam "accept" "fd00::9" }
        Willingness 9"#,
    );
    assert_eq!(noted_lines(&import), [2, 4, 5, 6, 7, 9, 10]);
    let expected = "family = 'ipv6'\nannounce = 'fd00:1::/48'\ninterfaces = 'eth0'\n\
                    hello-interval = 1\njsoninfo = '[::1]:9090'";
    assert_eq!(import.settings, Settings::from_toml(expected).unwrap());
}

#[test]
fn a_file_that_olsrd_would_not_read_gets_the_line_and_the_cause() {
    for (text, message) in [
        (
            "\nInterface wlan0",
            "line 2: Interface needs a name in double quotes, not `wlan0`",
        ),
        (
            "Interface \"a\"\n\nIpVersion 4",
            "line 1: Interface needs a block in braces, not `IpVersion`",
        ),
        (
            "Interface \"a\" {\nIpVersion 4",
            "line 2: a `}` is missing before `IpVersion`",
        ),
        ("Hna4\n{\n", "line 1: the block of Hna4 lacks its `}`"),
        (
            "Hna4 {\n10.0.0.1/8 }",
            "line 2: 10.0.0.1/8 has host bits set; write 10.0.0.0/8",
        ),
        (
            "Hna4 { 10.0.0.0 255.0.255.0 }",
            "line 1: `255.0.255.0` is no netmask or length for 10.0.0.0",
        ),
        (
            "Pollrate 0,05",
            "line 1: Pollrate needs a number such as 2.0, not `0,05`",
        ),
        (
            "willingness 3",
            "line 1: unknown keyword `willingness`; did you mean `Willingness`?",
        ),
        ("LockFile \"x\n", "line 1: `\"x` lacks its closing quote"),
        (
            "# nothing",
            "line 1: the file sets nothing; is it the right one?",
        ),
    ] {
        assert_eq!(
            Import::from_olsrd_conf(text).unwrap_err().to_string(),
            message
        );
    }
    let olsrd2 = Import::from_olsrd_conf("\n[global]\nfork no").unwrap_err();
    assert!(olsrd2.line == 2 && olsrd2.message.contains("olsrd2"));
}

#[test]
fn a_megabyte_of_announcements_is_carried_over() {
    let entries = (0..40_000).map(|n| format!("10.{}.{}.0 255.255.255.0\n", n / 256, n % 256));
    let text = format!("Hna4 {{\n{}}}", entries.collect::<String>());
    assert!(text.len() > 1_000_000);
    assert_eq!(import(&text).settings.announce.len(), 40_000);
}

#[test]
#[ignore = "needs ../shared/data: use tools/test"]
fn real_files_are_read() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/olsrd-conf");
    assert!(folder.exists(), "../shared/data/olsrd-conf is absent");
    for (name, outcome) in [
        ("01-ninux-edgemax", Ok("\"10.120.3.0/24\"")),
        ("04-crlf", Ok("hello-validity = \"90s\"")),
        ("05-docker-rfc-hysteresis", Ok("dialect = \"rfc3626\"")),
        ("07-commotion-openbts", Ok("tc-interval = \"500ms\"")),
        ("08-commotion-windows", Ok("jsoninfo = \"127.0.0.1:9090\"")),
        ("11-rpi-tutorial-odd", Err(19)),
        ("14-mpolsr-testbed", Ok("mpr-coverage = 3")),
        ("15-olsrd2-not-v1", Err(1)),
    ] {
        let text = read_file(folder.join(format!("{name}.conf")), 1 << 20).unwrap();
        match outcome {
            Ok(part) => assert!(import(&text).settings.to_toml().contains(part), "{name}"),
            Err(line) => assert_eq!(Import::from_olsrd_conf(&text).unwrap_err().line, line),
        }
    }
}
