//! The scenario format of the lab and the simulator.
