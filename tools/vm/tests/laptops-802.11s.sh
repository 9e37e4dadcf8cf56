# shellcheck shell=bash
# docs/by-hand.md from top to bottom, in 802.11s mode.

# shellcheck source=tools/vm/guest/laptops.sh
. ./laptops.sh

set_up_laptops
# These had joined the ad hoc network when it turned out that another card cannot.
follow first 'ibss join'
follow third 'ibss join'
join_network 'mesh point' 'mesh join'
check "802.11s forwards nothing itself" prints '^0$' iw dev wlan0 get mesh_param mesh_fwding
use_the_mesh
check_page_is_covered
