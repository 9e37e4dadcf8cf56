//! What one dataplane tells its operator, while scripted neighbours answer it or do not.

mod links;
mod paths;
mod rig;
