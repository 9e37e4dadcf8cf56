//! Session layers talking to each other in virtual time.

mod air;
mod meeting;
mod refusing;
mod rotating;
