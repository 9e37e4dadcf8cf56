//! Whole meshes of real nodes, in virtual time, on links that can be slowed, spoilt and cut.

mod allocator;
mod buffer;
mod carriers;
mod failover;
mod fixed_limits;
mod keyed;
mod limits;
mod links;
mod multicast;
mod names;
mod net;
mod random;
mod recovery;
mod routing;
mod scheduling;
mod sizes;
mod steady_state;
mod traffic;
