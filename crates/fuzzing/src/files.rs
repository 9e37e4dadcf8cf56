//! The readers of files. An error must be fit for a terminal, and point into the file.

use std::io::Write;

use mpolsr_import::Import;
use mpolsr_node::settings::{PRESETS, Setting, Settings};
use mpolsr_scenario::{Movement, Overrides, Scenario, Source, shipped};
use mpolsr_secure::{Keys, new_key_file};
use mpolsr_text::{LineError, decode};

fn assert_inert(message: &str) {
    assert!(
        !message.is_empty() && !message.contains(char::is_control),
        "{message:?}"
    );
}

fn read<T>(bytes: &[u8], parse: fn(&str) -> Result<T, LineError>) -> Option<T> {
    let parsed = decode(bytes).and_then(|text| parse(&text));
    let check = |error: &LineError| {
        assert_inert(&error.message);
        assert!((1..=bytes.len() + 1).contains(&error.line));
    };
    parsed.inspect_err(check).ok()
}

/// Configuration files, in any encoding. What is accepted can be written and read again.
pub fn settings(bytes: &[u8]) -> bool {
    read(bytes, Settings::from_toml).is_some_and(|settings| {
        assert_eq!(
            Settings::from_toml(&settings.to_toml()).as_ref(),
            Ok(&settings)
        );
        settings.check().is_ok()
    })
}

pub fn settings_seeds() -> Vec<Vec<u8>> {
    let presets = PRESETS.into_iter().flat_map(Settings::preset);
    let all = presets.map(|preset| {
        Setting::all()
            .map(|setting| setting.line(&preset))
            .collect()
    });
    let mut texts: Vec<String> = all.collect();
    texts.extend([
        "preset = 'olsr'\r\ninterfaces = ['wlan0']\r\nhttp = '[::1]:80'\r\nkey-file = 'k'\r\nencap = 'auto'",
        "announce = ['10.1.0.0/16', 'fd00::/8']\nmax-buffer = '1.5 MiB'\ntc-interval = '1m30s'",
        "announcement-filters = ['deny 10.0.0.0/8 or-longer from 10.0.0.9', 'allow any']",
        "link-costs = ['interface wg0 neighbor 10.0.0.2 factor 2']\ndscp-schedulers = ['af41=backup']",
    ].map(String::from));
    let utf16 = "\u{feff}paths = 2"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    texts
        .into_iter()
        .map(String::into_bytes)
        .chain([utf16])
        .collect()
}

/// olsrd's files. What is imported is a valid configuration.
pub fn olsrd_conf(bytes: &[u8]) -> bool {
    read(bytes, Import::from_text).is_some_and(|import| {
        import
            .notes
            .iter()
            .for_each(|note| assert_inert(&note.message));
        assert_eq!(
            Settings::from_toml(&import.to_toml()).as_ref(),
            Ok(&import.settings)
        );
        true
    })
}

pub fn olsrd_conf_seeds() -> Vec<Vec<u8>> {
    [
        "IpVersion 4 # c\nWillingness 0x3\nMainIp 10.0.0.1\nHna4 { 10.1.0.0 255.255.0.0 10.2.0.0/24 }",
        "IpVersion 6\nHna6 { fd00:: 8 }\nUseHysteresis yes\nHystThrLow 0.2\nRtTable auto\nLinkQualityLevel 0",
        "InterfaceDefaults { TcInterval 3.0 HnaInterval 9.0 LinkQualityMult default 0.5 }\n\
         Interface \"a\" \"b:1\" { Mode \"ether\" HelloValidityTime 9.0 LinkQualityMult 10.0.0.2 0.2 }",
        "LoadPlugin \"olsrd_jsoninfo.so\" { PlParam \"port\" \"1\" PlParam \"accept\" \"0.0.0.0\" }\n\
         LoadPlugin \"olsrd_dyn_gw.so\" { PlParam \"HNA\" \"10.3.0.0 255.255.0.0\" }\n\
         IpcConnect { Net 10.0.0.0/8 }\nSmartGatewaySpeed 1 2",
        "config olsrd # c\n option IpVersion '6and4'\n option RtTable \"111\"\n option RtTablePriority 5\n\
         config Hna4\n option netaddr 10.1.0.0\n option netmask '255.255.0.0'\n\
         config Interface 'a'\n list interface 'wlan'\n option speed 4\n option Ip4Broadcast 10.0.0.255\n\
         list LinkQualityMult 'default 0.5'\nconfig LoadPlugin\n option library olsrd_txtinfo",
    ]
    .map(Vec::from)
    .into()
}

/// Key files.
pub fn key_file(bytes: &[u8]) -> bool {
    read(bytes, Keys::parse).is_some_and(|keys| keys.count() > 0)
}

pub fn key_file_seeds() -> Vec<Vec<u8>> {
    [1, 4]
        .map(|count| {
            (0..count)
                .flat_map(|n| new_key_file([n; 32]).into_bytes())
                .collect()
        })
        .into()
}

fn resolved(text: &str) -> Option<Scenario> {
    let parsed = Source::inline("fuzzed", text).parse(&Overrides::default());
    let scenario = parsed
        .inspect_err(|error| assert_inert(&error.to_string()))
        .ok()?;
    let is_node = |id: usize| id < scenario.nodes.len();
    assert!(
        scenario
            .links
            .iter()
            .all(|link| is_node(link.from) && is_node(link.to))
    );
    assert!(scenario.flows.iter().all(|flow| is_node(flow.from)));
    Some(scenario)
}

/// Scenarios. One that names a file is left out, so that no file of the host is opened.
pub fn scenario(bytes: &[u8]) -> bool {
    decode(bytes).is_ok_and(|text| !text.contains("file") && resolved(&text).is_some())
}

pub fn scenario_seeds() -> Vec<Vec<u8>> {
    let texts = shipped().flat_map(Source::open).map(|source| source.text);
    texts
        .filter(|text| !text.contains("file"))
        .map(String::into_bytes)
        .collect()
}

/// A scenario of one section, which names a file that holds `bytes`.
fn with_file(section: &str, bytes: &[u8]) -> Option<Scenario> {
    let mut file = tempfile::NamedTempFile::new().expect("a temporary file");
    file.write_all(bytes).expect("room for a temporary file");
    resolved(&format!("{section}\nfile = {:?}", file.path()))
}

/// ns-2 movement files. Every position is a number.
pub fn movement(bytes: &[u8]) -> bool {
    let scenario = with_file("[radio]\n[movement]", bytes);
    let Some(Movement::Scripted(nodes)) = scenario.and_then(|scenario| scenario.movement) else {
        return false;
    };
    for leg in nodes.iter().flat_map(|legs| legs.iter()) {
        let places = [0.0, 1.0, 1e6].map(|later| leg.position(leg.start + later));
        assert!(
            places
                .as_flattened()
                .iter()
                .all(|metres| metres.is_finite()),
            "{leg:?}"
        );
    }
    true
}

pub fn movement_seeds() -> Vec<Vec<u8>> {
    let text = "# two nodes\n$node_(0) set X_ 1.5\n$node_(0) set Y_ 2\n$node_(0) set Z_ 0\n\
        $node_(1) set X_ 100\n$node_(1) set Y_ 2e2\n$god_ set-dist 0 1 1\n\
        $ns_ at 2.0 \"$node_(0) setdest 30.0 40.0 5.0\"\n$ns_ at 3 \"$node_(1) set X_ 7\"\n";
    vec![text.into()]
}

/// NetJSON and meshnet-lab topologies.
pub fn topology(bytes: &[u8]) -> bool {
    with_file("[topology]\nlossy = true", bytes).is_some()
}

pub fn topology_seeds() -> Vec<Vec<u8>> {
    [
        r#"{"type":"NetworkGraph","metric":"ETX","nodes":[{"id":"10.0.0.1"},{"id":"10.0.0.2"}],
            "links":[{"source":"10.0.0.1","target":"10.0.0.2","cost":1.5}]}"#,
        r#"{"links":[{"source":0,"target":"1","source_tq":0.5,"target_tq":"1"},{"source":1,"target":2}]}"#,
        r#"{"topology":[{"lastHopIP":"a","destinationIP":"b","linkQuality":0.5}],
            "hna":[{"gateway":"a","destination":"10.9.0.0","genmask":16}]}"#,
        r#"{"collection":[{"nodes":[{"id":"a_10.9.0.0/16","properties":{"type":"attached"}}],
            "links":[{"source":"a","target":"a_10.9.0.0/16"},{"source":"a","target":"b"}]}]}"#,
    ]
    .map(Vec::from)
    .into()
}
