#include "dataplane/table/port_filter.hpp"

namespace fourmap::dataplane {

bool PortFilter::is_upper_address(Key key) const { return upper_addresses_.contains(key); }

}  // namespace fourmap::dataplane
