use std::path::Path;

use mpolsr_text::read_file;

use super::*;

fn import(text: &str) -> Import {
    let import = Import::from_text(text).unwrap();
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
        broadcast-addresses = ["interface wlan0 255.255.255.255", "interface wlan1 255.255.255.255"]
        jsoninfo = "0.0.0.0:9091"
        announce-if-routed = ["0.0.0.0/0"]"#;
    assert_eq!(import.settings, Settings::from_toml(expected).unwrap());
    assert_eq!(import.notes, []);
}

#[test]
fn lists_what_has_none_by_line() {
    let import = import(
        r#"IpVersion 6
        TosValue 16
        Hna6 { fd00:1:: 48 }
        Hna4 { 10.1.0.0/16 }
        Interface "eth0:1" { HelloInterval 1.0 }
        Interface "Local Area Connection" {
            HelloInterval 4.0 }
        LoadPlugin "olsrd_jsoninfo.dll" {
            PlParam "accept" "fd00::9" }
        Willingness 9"#,
    );
    assert_eq!(noted_lines(&import), [6, 2, 4, 5, 7, 9, 10]);
    let expected = "family = 'ipv6'\nannounce = 'fd00:1::/48'\ninterfaces = 'eth0'\n\
                    hello-interval = 1\njsoninfo = '[::1]:9090'";
    assert_eq!(import.settings, Settings::from_toml(expected).unwrap());
}

#[test]
fn carries_over_the_port_the_broadcast_addresses_and_the_tables() {
    let import = import(
        r#"OlsrPort 1698 RtTable 111 RtTableDefault 112 RtTableTunnel auto
        InterfaceDefaults { IPv6Multicast ff02::6d Ip4Broadcast 255.255.255.255 }
        Interface "wlan0" { } Interface "eth0" { IPv4Broadcast 0.0.0.0 }
        Interface "tap0" { IPv4Multicast 10.9.255.255 }
        LoadPlugin "olsrd_txtinfo.so.1.1" { }"#,
    );
    let settings = &import.settings;
    let own = [10, 0, 0, 1].into();
    assert_eq!(
        ["wlan0", "eth0", "tap0"].map(|name| settings.broadcast_address(name, own)),
        [Some([255; 4].into()), None, Some([10, 9, 255, 255].into())]
    );
    assert_eq!(
        (
            settings.olsr_port,
            settings.route_table,
            settings.default_route_table
        ),
        (1698, 111, 112)
    );
    assert_eq!(settings.txtinfo, "127.0.0.1:2006".parse().ok());
    assert_eq!(import.notes, []);
}

#[test]
fn dynamic_gateways_announce_what_the_plugins_would() {
    let plain = import(
        r#"Hna4 { 0.0.0.0 0.0.0.0 10.1.0.0/16 } LoadPlugin "olsrd_dyn_gw_plain.so.0.4" { }"#,
    );
    let expected = "family = 'ipv4'\nannounce = '10.1.0.0/16'\nannounce-if-routed = '0.0.0.0/0'";
    assert_eq!(plain.settings, Settings::from_toml(expected).unwrap());
    let named =
        import(r#"LoadPlugin "olsrd_dyn_gw.so.0.5" { PlParam "HNA" "10.2.0.0 255.255.0.0" }"#);
    assert!(named.settings.needs_exact_route);
}

#[test]
fn what_would_keep_the_node_from_meshing_comes_first() {
    let mut import = import(
        r#"DebugLevel 1
        LinkQualityAlgorithm "etx_ffeth_nl80211"
        RtTable 111 RtTablePriority 2000
        LoadPlugin "olsrd_secure.so.0.6" { }
        Interface "a name with spaces" { }"#,
    );
    assert_eq!(noted_lines(&import), [5, 2, 3, 4, 1]);
    assert_eq!(import.obstacles().len(), 4);
    assert!(
        import
            .to_toml()
            .lines()
            .nth(1)
            .unwrap()
            .contains("WILL NOT MESH")
    );
    import.set_interfaces(&["wlan0".into()]).unwrap();
    assert_eq!(
        (noted_lines(&import), import.obstacles().len()),
        (vec![2, 3, 4, 1], 3)
    );
}

const UCI: &str = "package olsrd

config olsrd
\toption IpVersion '4'
\toption Willingness '3'
\toption Willingness '7' # the later one counts
\toption AllowNoInt '1'
\toption LinkQualityAlgorithm 'etx_ffeth'

config Hna4 'lan'
\toption netaddr '192.0.2.0'
\toption netmask '255.255.255.0'

config Hna4
\toption ignore '1'
\toption netaddr '0.0.0.0'

config LoadPlugin
\toption library 'olsrd_txtinfo'
\toption port '2007'

config Interface
\tlist interface 'wlan'
\tlist interface 'lan'
\toption HelloInterval '3'
";

#[test]
fn a_uci_file_gives_what_its_olsrd_conf_would_however_it_is_quoted() {
    let conf = r#"Willingness 7 Hna4 { 192.0.2.0/24 } Interface "wlan" "lan" { HelloInterval 3.0 }
        LoadPlugin "olsrd_txtinfo" { PlParam "port" "2007" }"#;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("olsrd");
    for text in [
        UCI.into(),
        UCI.replace('\'', "\""),
        UCI.replace('\'', ""),
        UCI.replace("option Hello", "'option' 'Hel'lo"),
        format!("\u{feff}# it's mine\r\n{}", UCI.replace('\n', "\r\n")),
    ] {
        std::fs::write(&path, &text).unwrap();
        let from_uci = Import::from_file(&path).unwrap();
        assert_eq!(from_uci.settings, import(conf).settings, "{text}");
        assert_eq!(
            (from_uci.notes.len(), from_uci.obstacles().len()),
            (2, 2),
            "{text}"
        );
    }
}

#[test]
fn logical_interfaces_get_their_devices_from_the_files_beside() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name, text| std::fs::write(folder.path().join(name), text).unwrap();
    write(
        "olsrd6",
        "config Interface\n option interface 'lan old alias vpn wlan unnamed absent'",
    );
    write(
        "network",
        "config interface lan\n option device br-lan\n
         config interface old\n option type bridge\n option ifname 'eth0 eth1'\n
         config interface alias\n option device @wan\nconfig interface wan\n option ifname eth2\n
         config interface vpn\n option proto wireguard\nconfig interface wlan\nconfig interface unnamed",
    );
    write(
        "wireless",
        "config wifi-iface\n option network wlan\n option ifname mesh0",
    );
    let import = Import::from_file(&folder.path().join("olsrd6")).unwrap();
    let devices = [
        "br-lan", "br-old", "eth2", "vpn", "mesh0", "unnamed", "absent",
    ];
    assert_eq!(import.settings.interfaces, devices);
    assert_eq!(import.settings.family, settings::Family::Ipv6);
    assert_eq!(import.obstacles().len(), 2);

    write("network", "config interface lan\n option device 'br-lan\n");
    let error = Import::from_file(&folder.path().join("olsrd6")).unwrap_err();
    assert!(error.to_string().contains("network: line 2: "), "{error}");
}

#[test]
fn what_only_openwrt_knows_is_carried_over() {
    let import = import(
        "config olsrd\n option IpVersion 6and4\n
         config Hna6\n option netaddr fd00:1::\n option prefix 48\n
         config InterfaceDefaults\n option speed 6\n option LinkQualityMult '10.0.0.2 0.5 default 0.8'",
    );
    let expected = "family = 'both'\nannounce = 'fd00:1::/48'\nhello-interval = 4\nhello-validity = 150\n\
                    tc-interval = 3\ntc-validity = 600\nlink-costs = ['neighbor 10.0.0.2 factor 2', 'factor 1.25']";
    assert_eq!(import.settings, Settings::from_toml(expected).unwrap());
}

#[test]
fn a_bad_uci_file_gets_the_line_the_cause_and_the_remedy() {
    for (line, message) in [
        (
            "option Willingnes 3",
            "unknown option `Willingnes`; did you mean `Willingness`?",
        ),
        (
            "option Willingness high",
            "Willingness needs a whole number, not `high`",
        ),
        (
            "option MainIp '10.0.0.1\noption x 'y'",
            "a value lacks its closing quote; add the '",
        ),
        (
            "option LockFile a b",
            "write `option NAME 'VALUE'`, with a value that has spaces in quotes",
        ),
        (
            "Willingness 3",
            "a line begins with config, option or list, not with `Willingness`",
        ),
        (
            "config Hna4",
            "this Hna4 section lacks `netaddr`; add it, or `option ignore 1`",
        ),
        (
            "option config_file /etc/o",
            "olsrd reads `/etc/o` in place of this file; import that one",
        ),
    ] {
        let error = Import::from_text(&format!("config olsrd\n{line}")).unwrap_err();
        assert_eq!((error.line, &*error.message), (2, message));
    }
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

#[test]
fn the_first_name_of_the_nameservice_plugin_is_the_nodes() {
    let import = import(
        r#"LoadPlugin "olsrd_nameservice.so.0.4" {
            PlParam "name" "tower"
            PlParam "name" "other"
        }"#,
    );
    let expected = "family = 'ipv4'\nname = 'tower'";
    assert_eq!(import.settings, Settings::from_toml(expected).unwrap());
    assert!(noted_lines(&import).contains(&3));
}
