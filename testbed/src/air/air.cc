// One 802.11 channel of ns-3 between TAP devices, in step with the wall clock.
//
// It knows no geometry. Standard input takes two commands, one to a line:
//   signal FROM TO DBM   the mean power at which one radio hears another; radios count from 0
//   report               answered with "FRAMES WORST_LAG_S LATE_S CONTROL_S ACKS_S" since the last
//                        report; the last two are the airtime of those kinds of frame
// It prints "ready" once the devices exist, and ends with its input.

#include "ns3/core-module.h"
#include "ns3/mobility-module.h"
#include "ns3/propagation-module.h"
#include "ns3/wifi-module.h"

#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <cstring>
#include <map>
#include <sstream>

namespace {

using namespace ns3;
using Clock = std::chrono::steady_clock;

// Less than one exchange at the fastest rate, so that waiting for the next look adds little delay.
constexpr double LOOK_INTERVAL_S = 200e-6;
// Routers act on delays of this size, so a model that is further behind misleads them.
constexpr double LATE_S = 0.01;
constexpr size_t ETHERNET_HEADER = 14;

struct Settings {
    std::string standard, rate, basicRate, ports;
    uint32_t fading = 0, attempts = 0, queue = 0;
    uint64_t seed = 0;
    double lifetime = 0, sensitivity = 0, carrierSense = 0;
    bool rts = false;
};

NetDeviceContainer InstallRadios(const Settings& settings, const NodeContainer& nodes,
                                 Ptr<PropagationLossModel> loss) {
    Config::SetDefault("ns3::WifiMacQueue::MaxSize",
                       QueueSizeValue(QueueSize(QueueSizeUnit::PACKETS, settings.queue)));
    Config::SetDefault("ns3::WifiMacQueue::MaxDelay", TimeValue(Seconds(settings.lifetime)));
    const std::string manager = "ns3::WifiRemoteStationManager::";
    Config::SetDefault(manager + "NonUnicastMode", StringValue(settings.basicRate));
    Config::SetDefault(manager + "MaxSsrc", UintegerValue(settings.attempts));
    if (settings.rts) {
        Config::SetDefault(manager + "RtsCtsThreshold", UintegerValue(0));
        Config::SetDefault(manager + "MaxSlrc", UintegerValue(settings.attempts));
    }

    if (settings.fading > 0) {
        const DoubleValue m(settings.fading);
        loss->SetNext(
            CreateObjectWithAttributes<NakagamiPropagationLossModel>("m0", m, "m1", m, "m2", m));
    }
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(loss);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());

    const bool isB = settings.standard == "802.11b", isN = settings.standard == "802.11n";
    YansWifiPhyHelper phy;
    phy.SetChannel(channel);
    phy.Set("ChannelSettings", StringValue(isB ? "{1, 22, BAND_2_4GHZ, 0}" : "{1, 20, BAND_2_4GHZ, 0}"));
    // At 0 dBm a loss is the negative of the signal.
    phy.Set("TxPowerStart", DoubleValue(0));
    phy.Set("TxPowerEnd", DoubleValue(0));
    phy.Set("CcaSensitivity", DoubleValue(settings.carrierSense));
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi",
                                  DoubleValue(settings.sensitivity));

    WifiHelper wifi;
    wifi.SetStandard(isB ? WIFI_STANDARD_80211b : isN ? WIFI_STANDARD_80211n : WIFI_STANDARD_80211g);
    if (settings.rate == "auto") {
        wifi.SetRemoteStationManager(isN ? "ns3::MinstrelHtWifiManager" : "ns3::MinstrelWifiManager");
    } else {
        wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode",
                                     StringValue(settings.rate), "ControlMode",
                                     StringValue(settings.basicRate));
    }
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    return wifi.Install(phy, mac, nodes);
}

int OpenTap(const std::string& name) {
    ifreq request{};
    request.ifr_flags = IFF_TAP | IFF_NO_PI;
    name.copy(request.ifr_name, IFNAMSIZ - 1);
    const int tap = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
    if (tap < 0 || ioctl(tap, TUNSETIFF, &request) < 0) {
        std::cerr << "cannot make a TAP device: " << std::strerror(errno) << std::endl;
        std::exit(1);
    }
    return tap;
}

enum Purpose { DATA, CONTROL, LINK_ACK, PURPOSES };

// What a datagram of port 6698 is for (docs/wire-format.md). A bundle is data if it holds any.
Purpose OfDatagram(const uint8_t* at, const uint8_t* end) {
    if (end - at < 2) return DATA;
    if (at[0] == 0x11) return LINK_ACK;
    if (at[0] >= 0x12 && at[0] <= 0x14) return CONTROL;
    if (at[0] != 0x15 || at[1] != 0) return DATA;
    for (at += 2; end - at > 2; at += 2 + (at[0] << 8 | at[1])) {
        if (OfDatagram(at + 2, end) == DATA) return DATA;
    }
    return CONTROL;
}

// The same for a frame's body: LLC, and then perhaps IP and UDP.
Purpose OfBody(Ptr<const Packet> packet) {
    std::array<uint8_t, 2400> body{};
    const uint32_t size = packet->CopyData(body.data(), body.size());
    const bool isV4 = body[6] == 0x08 && body[7] == 0x00, isV6 = body[6] == 0x86;
    const uint8_t* udp = &body[isV4 ? 28 : 48];
    if (!(isV4 && body[17] == 17) && !(isV6 && body[14] == 17)) return DATA;
    const int port = udp[2] << 8 | udp[3];
    // OLSR's and Babel's.
    if (port == 698 || port == 6696) return CONTROL;
    return port == 6698 ? OfDatagram(udp + 8, body.data() + size) : DATA;
}

class Air {
  public:
    explicit Air(const Settings& settings) : m_loss(CreateObject<MatrixPropagationLossModel>()) {
        std::vector<Mac48Address> hosts;
        std::istringstream ports(settings.ports);
        for (std::string name, address; ports >> name >> address;) {
            m_inputs.push_back({OpenTap(name), POLLIN, 0});
            hosts.emplace_back(address.c_str());
        }
        m_inputs.push_back({STDIN_FILENO, POLLIN, 0});
        m_nodes.Create(hosts.size());
        MobilityHelper().Install(m_nodes);
        m_radios = InstallRadios(settings, m_nodes, m_loss);
        for (uint32_t n = 0; n < hosts.size(); n++) {
            const auto radio = m_radios.Get(n);
            const auto own = Mac48Address::ConvertFrom(radio->GetAddress());
            m_onAir[hosts[n]] = own;
            m_onHost[own] = hosts[n];
            // Only the promiscuous callback names the destination, but the other must be set.
            radio->SetReceiveCallback(MakeCallback(&Air::Ignore));
            radio->SetPromiscReceiveCallback(MakeCallback(&Air::Deliver, this));
            DynamicCast<WifiNetDevice>(radio)->GetPhy()->TraceConnectWithoutContext(
                "PhyTxPsduBegin", MakeCallback(&Air::Account, this));
        }
    }

    void Run() {
        std::cout << "ready" << std::endl;
        m_began = Clock::now();
        Simulator::ScheduleNow(&Air::Look, this);
        Simulator::Run();
    }

  private:
    using Addresses = std::map<Mac48Address, Mac48Address>;

    // ns-3 numbers its radios itself. Group addresses are the same on both sides.
    static Mac48Address Translate(const Addresses& addresses, Mac48Address address) {
        const auto known = addresses.find(address);
        return known == addresses.end() ? address : known->second;
    }

    static bool Ignore(Ptr<NetDevice>, Ptr<const Packet>, uint16_t, const Address&) { return true; }

    bool Deliver(Ptr<NetDevice> radio, Ptr<const Packet> packet, uint16_t type, const Address& from,
                 const Address& to, NetDevice::PacketType kind) {
        if (kind == NetDevice::PACKET_OTHERHOST) return true;
        Translate(m_onHost, Mac48Address::ConvertFrom(to)).CopyTo(&m_frame[0]);
        Translate(m_onHost, Mac48Address::ConvertFrom(from)).CopyTo(&m_frame[6]);
        m_frame[12] = type >> 8;
        m_frame[13] = type & 0xff;
        const size_t size = packet->CopyData(&m_frame[ETHERNET_HEADER], m_frame.size() - ETHERNET_HEADER);
        // An interface that is down refuses it, as a radio that is off would miss it.
        return write(m_inputs[radio->GetNode()->GetId()].fd, m_frame.data(), ETHERNET_HEADER + size) > 0;
    }

    // Every try counts, and so does the MAC's answer, for the purpose of the frame that it answers.
    void Account(WifiConstPsduMap psdus, WifiTxVector vector, double) {
        const double time = WifiPhy::CalculateTxDuration(psdus, vector, WIFI_PHY_BAND_2_4GHZ).GetSeconds();
        const auto psdu = psdus.begin()->second;
        for (const auto& mpdu : *psdu) {
            const auto& header = mpdu->GetHeader();
            if (header.IsData()) m_lastPurpose[header.GetAddr2()] = OfBody(mpdu->GetPacket());
            const Purpose purpose = m_lastPurpose[header.IsData() ? header.GetAddr2() : header.GetAddr1()];
            m_airtime[purpose] += time / psdu->GetNMpdus();
        }
    }

    void Send(uint32_t node) {
        for (ssize_t size; (size = read(m_inputs[node].fd, m_frame.data(), m_frame.size())) >
                           static_cast<ssize_t>(ETHERNET_HEADER);) {
            Mac48Address to;
            to.CopyFrom(m_frame.data());
            m_radios.Get(node)->Send(Create<Packet>(&m_frame[ETHERNET_HEADER], size - ETHERNET_HEADER),
                                     Translate(m_onAir, to), m_frame[12] << 8 | m_frame[13]);
            m_frames++;
        }
    }

    void ReadCommands() {
        std::array<char, 65536> text;
        const ssize_t size = read(STDIN_FILENO, text.data(), text.size());
        if (size <= 0) return Simulator::Stop();
        m_pending.append(text.data(), size);
        const size_t whole = m_pending.rfind('\n') + 1;
        std::istringstream words(m_pending.substr(0, whole));
        m_pending.erase(0, whole);
        for (std::string verb; words >> verb;) {
            if (verb == "report") {
                std::cout << m_frames << ' ' << m_worstLag << ' ' << m_late << ' ' << m_airtime[CONTROL]
                          << ' ' << m_airtime[LINK_ACK] << std::endl;
                m_airtime = {};
                m_frames = m_worstLag = m_late = 0;
                continue;
            }
            uint32_t from = 0, to = 0;
            double dbm = 0;
            words >> from >> to >> dbm;
            m_loss->SetLoss(m_nodes.Get(from)->GetObject<MobilityModel>(),
                            m_nodes.Get(to)->GetObject<MobilityModel>(), -dbm, false);
        }
    }

    void Look() {
        const std::chrono::duration<double> elapsed = Clock::now() - m_began;
        const double lag = elapsed.count() - Simulator::Now().GetSeconds();
        if (lag < 0) usleep(-lag * 1e6);
        // On the wall clock, so that a stall counts in full as soon as it is over.
        if (lag > LATE_S) m_late += elapsed.count() - m_lastLook;
        m_lastLook = elapsed.count();
        m_worstLag = std::max(m_worstLag, lag);
        poll(m_inputs.data(), m_inputs.size(), 0);
        for (uint32_t node = 0; node < m_nodes.GetN(); node++) {
            if (m_inputs[node].revents) Send(node);
        }
        if (m_inputs.back().revents) ReadCommands();
        Simulator::Schedule(Seconds(LOOK_INTERVAL_S), &Air::Look, this);
    }

    Ptr<MatrixPropagationLossModel> m_loss;
    NodeContainer m_nodes;
    NetDeviceContainer m_radios;
    Addresses m_onAir, m_onHost;
    std::map<Mac48Address, Purpose> m_lastPurpose;
    std::array<double, PURPOSES> m_airtime{};
    // The TAP devices in the order of the radios, then standard input.
    std::vector<pollfd> m_inputs;
    std::array<uint8_t, 4096> m_frame;
    std::string m_pending;
    Clock::time_point m_began;
    uint64_t m_frames = 0;
    double m_lastLook = 0, m_worstLag = 0, m_late = 0;
};

}  // namespace

int main(int count, char** words) {
    if (count != 13) {
        std::cerr << "this program is started by mpolsr lab" << std::endl;
        return 2;
    }
    Settings settings;
    settings.standard = words[1];
    settings.rate = words[2];
    settings.basicRate = words[3];
    settings.fading = std::stoul(words[4]);
    settings.rts = std::stoul(words[5]);
    settings.attempts = std::stoul(words[6]);
    settings.queue = std::stoul(words[7]);
    settings.lifetime = std::stod(words[8]);
    settings.sensitivity = std::stod(words[9]);
    settings.carrierSense = std::stod(words[10]);
    settings.seed = std::stoull(words[11]);
    settings.ports = words[12];
    RngSeedManager::SetRun(settings.seed);
    Air air(settings);
    air.Run();
    std::_Exit(0);
}
