//! What the two ends of a flow must agree on without telling each other.

use std::time::Duration;

/// The destinations that a source keeps state for, and the sources that a destination does. A bound
/// on memory: each takes some kilobytes. A choice, which only a gateway of a large mesh nears.
pub const MAX_ENDPOINTS: usize = 4096;
/// After this long without a packet a flow is numbered anew, and both ends forget its paths. A
/// choice: well over the time that a packet can wait in the mesh.
pub const IDLE_TIME: Duration = Duration::from_secs(10);
