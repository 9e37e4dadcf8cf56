// An independent OLSR peer: three ns-3 nodes in a chain, running in real time.
//
//   tap0 --- 10.9.0.2 | 10.9.1.1 --- 10.9.1.2 | 10.9.2.1 --- 10.9.2.2
//
// The last node announces 198.51.100.0/24. The program makes the tap device itself and
// runs until it is killed.

#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <sys/ioctl.h>

#include <cstdio>
#include <cstring>

#include <ns3/csma-helper.h>
#include <ns3/fd-net-device-helper.h>
#include <ns3/global-value.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-address-helper.h>
#include <ns3/olsr-helper.h>
#include <ns3/olsr-routing-protocol.h>
#include <ns3/boolean.h>
#include <ns3/simulator.h>
#include <ns3/string.h>

using namespace ns3;

static int open_tap(const char* name) {
    ifreq request{};
    request.ifr_flags = IFF_TAP | IFF_NO_PI;
    std::strncpy(request.ifr_name, name, IFNAMSIZ - 1);
    const int tap = open("/dev/net/tun", O_RDWR);
    return tap >= 0 && ioctl(tap, TUNSETIFF, &request) == 0 ? tap : -1;
}

static void number(const NetDeviceContainer& devices, const char* network, const char* first) {
    Ipv4AddressHelper(network, "255.255.255.0", first).Assign(devices);
}

int main() {
    const int tap = open_tap("tap0");
    if (tap < 0) {
        std::perror("tap0");
        return 1;
    }
    GlobalValue::Bind("SimulatorImplementationType", StringValue("ns3::RealtimeSimulatorImpl"));
    GlobalValue::Bind("ChecksumEnabled", BooleanValue(true));

    NodeContainer nodes;
    nodes.Create(3);
    OlsrHelper olsr;
    InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    stack.SetRoutingHelper(olsr);
    stack.Install(nodes);

    const NetDeviceContainer outside = FdNetDeviceHelper().Install(nodes.Get(0));
    DynamicCast<FdNetDevice>(outside.Get(0))->SetFileDescriptor(tap);
    number(outside, "10.9.0.0", "0.0.0.2");
    CsmaHelper cable;
    number(cable.Install(NodeContainer(nodes.Get(0), nodes.Get(1))), "10.9.1.0", "0.0.0.1");
    number(cable.Install(NodeContainer(nodes.Get(1), nodes.Get(2))), "10.9.2.0", "0.0.0.1");
    nodes.Get(2)->GetObject<olsr::RoutingProtocol>()->AddHostNetworkAssociation("198.51.100.0", "255.255.255.0");

    Simulator::Run();
}
