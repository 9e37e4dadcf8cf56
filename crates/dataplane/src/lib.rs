//! Scheduling, forwarding, link buffer, restoration and resequencing.
