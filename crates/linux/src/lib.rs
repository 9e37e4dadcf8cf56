//! TUN, sockets, netlink and sysctls.
