//! Link state, multipath Dijkstra and on-demand discovery.
