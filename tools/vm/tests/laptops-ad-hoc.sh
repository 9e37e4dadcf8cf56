# shellcheck shell=bash
# docs/by-hand.md from top to bottom, in ad hoc mode.

# shellcheck source=tools/vm/guest/laptops.sh
. ./laptops.sh

set_up_laptops
join_network IBSS 'ibss join'
use_the_mesh
# The other mode has its own test.
block 'mesh join' >/dev/null
check_page_is_covered
