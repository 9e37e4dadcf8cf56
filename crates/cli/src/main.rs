//! The `mpolsr` binary: arguments and printing.

fn main() {}
