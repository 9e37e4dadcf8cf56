//! Having what arrives by one link appear to arrive by another, as `tc ... action mirred` does.
//!
//! The numbers are those of linux/pkt_sched.h, linux/pkt_cls.h and linux/tc_act/tc_mirred.h.

use std::io;

use super::Netlink;
use super::message::Request;

const INGRESS_HANDLE: u32 = 0xffff_0000;
const TC_H_INGRESS: u32 = 0xffff_fff1;
const TCA_U32_SEL: u16 = 5;
const TCA_U32_ACT: u16 = 7;
const TC_U32_TERMINAL: u8 = 1;
const TCA_ACT_KIND: u16 = 1;
const TCA_ACT_OPTIONS: u16 = 2;
const TCA_MIRRED_PARMS: u16 = 2;
const TC_ACT_STOLEN: u32 = 4;
const TCA_INGRESS_REDIR: u32 = 3;

impl Netlink {
    /// Has all that arrives by `link` arrive by `other` instead, or with `None` ends that. It takes
    /// the link's ingress queue for itself.
    pub fn redirect_arrivals(&mut self, link: u32, other: Option<u32>) -> io::Result<()> {
        let request = |kind, flags, [handle, parent, info]: [u32; 3]| {
            let fixed = [0, link, handle, parent, info].map(u32::to_ne_bytes);
            Request::new(kind, flags | libc::NLM_F_ACK, fixed.as_flattened())
        };
        let queue = |kind, flags| {
            request(kind, flags, [INGRESS_HANDLE, TC_H_INGRESS, 0]).text(libc::TCA_KIND, "ingress")
        };
        // There may be none.
        let _ = self.0.command(queue(libc::RTM_DELQDISC, 0));
        let Some(other) = other else {
            return Ok(());
        };
        self.0
            .command(queue(libc::RTM_NEWQDISC, libc::NLM_F_CREATE))?;
        // One key, whose empty mask matches every packet.
        let mut selector = [0; 32];
        (selector[0], selector[2]) = (TC_U32_TERMINAL, 1);
        let parameters =
            [0, 0, TC_ACT_STOLEN, 0, 0, TCA_INGRESS_REDIR, other].map(u32::to_ne_bytes);
        let action = |action: Request| {
            action
                .text(TCA_ACT_KIND, "mirred")
                .nested(TCA_ACT_OPTIONS, |options| {
                    options.bytes(TCA_MIRRED_PARMS, parameters.as_flattened())
                })
        };
        let every_protocol = u32::from((libc::ETH_P_ALL as u16).to_be());
        let filter = request(
            libc::RTM_NEWTFILTER,
            libc::NLM_F_CREATE,
            [0, INGRESS_HANDLE, every_protocol],
        );
        self.0.command(
            filter
                .text(libc::TCA_KIND, "u32")
                .nested(libc::TCA_OPTIONS, |options| {
                    options
                        .bytes(TCA_U32_SEL, &selector)
                        .nested(TCA_U32_ACT, |actions| actions.nested(1, action))
                }),
        )
    }
}
