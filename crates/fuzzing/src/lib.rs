//! What the fuzz targets in `fuzz/` run. The tests here run the same with seeded mutations.
//!
//! A target takes any bytes, and panics if the product does or if a property fails.

mod files;
mod kernel;
mod keyed;
mod multicast;
mod packets;
mod router;
mod script;
#[cfg(test)]
mod tests;
mod web;

/// One entry point.
pub struct Target {
    /// Its name in `fuzz/fuzz_targets`.
    pub name: &'static str,
    /// Returns whether the input was taken as valid.
    pub run: fn(&[u8]) -> bool,
    /// Valid inputs, for mutation to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

macro_rules! targets {
    ($($module:ident :: $name:ident from $seeds:ident,)*) => {
        $(pub use $module::$name;)*

        /// Every entry point.
        pub const TARGETS: &[Target] = &[$(Target {
            name: stringify!($name),
            run: $name,
            seeds: $module::$seeds,
        }),*];
    };
}

targets! {
    packets::olsr from olsr_seeds,
    packets::on_demand from on_demand_seeds,
    packets::frame from frame_seeds,
    packets::ip from ip_seeds,
    multicast::tunnel from seeds,
    kernel::netlink from netlink_seeds,
    kernel::virtio from virtio_seeds,
    keyed::secure from seeds,
    router::node from seeds,
    web::http from seeds,
    files::settings from settings_seeds,
    files::olsrd_conf from olsrd_conf_seeds,
    files::key_file from key_file_seeds,
    files::scenario from scenario_seeds,
    files::movement from movement_seeds,
    files::topology from topology_seeds,
}
