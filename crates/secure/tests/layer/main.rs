//! Session layers talking to each other in virtual time.

mod air;
mod limits;
mod meeting;
mod refusing;
mod rotating;
