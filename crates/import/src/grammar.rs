//! olsrd's keywords: where each may stand and what follows it.

/// One argument of a keyword.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Integer,
    /// An integer, `auto` or `none`.
    Table,
    Float,
    Boolean,
    Text,
    /// One or more strings.
    Texts,
    Address,
    /// An address or `default`.
    Neighbor,
    /// An address, perhaps with a netmask or a length.
    Network,
    /// Statements in braces.
    Block(Scope),
}

/// Where a statement stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    File,
    Interface,
    Plugin,
    Ipc,
    /// Networks with no keyword.
    Hna,
}

use Shape::*;

/// Keywords, separated by spaces, and the arguments that they all take.
type Row = (&'static str, &'static [Shape]);

const FILE: &[Row] = &[
    ("Interface", &[Texts, Block(Scope::Interface)]),
    ("InterfaceDefaults", &[Block(Scope::Interface)]),
    ("Hna4 Hna6", &[Block(Scope::Hna)]),
    ("LoadPlugin", &[Text, Block(Scope::Plugin)]),
    ("IpcConnect", &[Block(Scope::Ipc)]),
    (
        "DebugLevel IpVersion OlsrPort TosValue RtProto Willingness FIBMetricDefault TcRedundancy \
         MprCoverage LinkQualityLevel LinkQualityFishEye SmartGatewayUseCount \
         SmartGatewayTakeDownPercentage SmartGatewayEgressFilePeriod SmartGatewayTablesOffset \
         SmartGatewayRulesOffset SmartGatewayPeriod SmartGatewayStableCount SmartGatewayThreshold \
         SmartGatewayWeightExitLinkUp SmartGatewayWeightExitLinkDown SmartGatewayWeightEtx \
         SmartGatewayDividerEtx SmartGatewayMaxCostMaxEtx",
        &[Integer],
    ),
    (
        "RtTable RtTableDefault RtTableTunnel RtTablePriority RtTableDefaultPriority \
         RtTableTunnelPriority RtTableDefaultOlsrPriority",
        &[Table],
    ),
    (
        "Pollrate NicChgsPollInt HystScaling HystThrHigh HystThrLow LinkQualityAging NatThreshold \
         MinTCVTime",
        &[Float],
    ),
    (
        "AllowNoInt UseHysteresis ClearScreen UseNiit SrcIpRoutes SetIpForward SmartGateway \
         SmartGatewayAlwaysRemoveServerTunnel SmartGatewayAllowNAT SmartGatewayUplinkNAT",
        &[Boolean],
    ),
    (
        "FIBMetric LinkQualityAlgorithm LockFile SmartGatewayInstanceId SmartGatewayUplink \
         SmartGatewayPolicyRoutingScript SmartGatewayEgressFile SmartGatewayStatusFile",
        &[Text],
    ),
    ("MainIp", &[Address]),
    ("SmartGatewayEgressInterfaces", &[Texts]),
    ("SmartGatewaySpeed", &[Integer, Integer]),
    ("SmartGatewayPrefix", &[Network]),
    // Gone from olsrd, and still in files written for its early releases.
    ("LinkQualityWinSize", &[Integer]),
    ("LinkQualityDijkstraLimit", &[Integer, Float]),
];

const INTERFACE: &[Row] = &[
    (
        "HelloInterval HelloValidityTime TcInterval TcValidityTime MidInterval MidValidityTime \
         HnaInterval HnaValidityTime",
        &[Float],
    ),
    (
        "Ip4Broadcast IPv4Broadcast IPv4Multicast IPv6Multicast IPv4Src",
        &[Address],
    ),
    ("IPv6Src", &[Network]),
    ("Mode", &[Text]),
    ("Weight", &[Integer]),
    ("AutoDetectChanges", &[Boolean]),
    ("LinkQualityMult", &[Neighbor, Float]),
];

const PLUGIN: &[Row] = &[("PlParam", &[Text, Text])];

const IPC: &[Row] = &[
    ("MaxConnections", &[Integer]),
    ("Host", &[Address]),
    ("Net", &[Network]),
];

impl Scope {
    /// Each keyword with its arguments.
    pub fn keywords(self) -> impl Iterator<Item = (&'static str, &'static [Shape])> {
        let rows = match self {
            Self::File => FILE,
            Self::Interface => INTERFACE,
            Self::Plugin => PLUGIN,
            Self::Ipc => IPC,
            Self::Hna => &[],
        };
        rows.iter()
            .flat_map(|&(names, shapes)| names.split(' ').map(move |name| (name, shapes)))
    }
}

impl Shape {
    pub fn described(self) -> &'static str {
        match self {
            Integer => "a whole number",
            Table => "a number, auto or none",
            Float => "a number such as 2.0",
            Boolean => "yes or no",
            Text | Texts => "a name in double quotes",
            Address => "an address",
            Neighbor => "an address or default",
            Network => "an address and its netmask or /length",
            Block(_) => "a block in braces",
        }
    }
}
