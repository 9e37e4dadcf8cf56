//! Why a simulation cannot run or its results cannot be used.

/// The text names the cause and, where there is one, the remedy.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The scenario is not valid.
    #[error(transparent)]
    Scenario(#[from] mpolsr_scenario::Error),
    /// The scenario is valid, but not one that the simulator can run.
    #[error("{0}")]
    Unsupported(String),
    /// The sweep, or the shards of one, do not fit together.
    #[error("{0}")]
    Sweep(String),
    /// The capture could not be written.
    #[error("cannot write the capture: {0}")]
    Capture(#[from] std::io::Error),
}
