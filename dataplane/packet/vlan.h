// Which VLAN tags are looked behind. This is C, so that the XDP program shares it with the workers.
#pragma once

// Linux strips any number of priority tags, or in newer kernels this many. A frame with more is
// dropped by a worker, and is never left to Linux.
enum { FOURMAP_MAX_VLAN_TAGS = 8 };

// 802.1Q, 802.1ad, and the type that came before 802.1ad. In the machine's byte order.
#define FOURMAP_IS_VLAN_TAG(ether_type) \
  ((ether_type) == 0x8100 || (ether_type) == 0x88a8 || (ether_type) == 0x9100)
