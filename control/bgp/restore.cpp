#include "control/bgp/restore.hpp"

namespace fourmap::control::bgp {
namespace {

/// These describe one hop or one AS of the route, and mean nothing at the other PE.
void strip(Attributes& attributes) {
  using enum Attribute;
  for (const Attribute type : {originator_id, cluster_list, tunnel_encapsulation, attr_set}) {
    attributes.erase(type);
  }
}

}  // namespace

AttrSet pack_route(const Attributes& route, std::uint32_t own_as) {
  AttrSet packed{route.as_path().origin().value_or(own_as), route};
  strip(packed.attributes);
  return packed;
}

Attributes restore_route(const Attributes& rule, std::uint32_t own_as) {
  const AsPath crossed = rule.as_path();
  const std::uint32_t egress_as = crossed.origin().value_or(own_as);
  AttrSet carried = AttrSet::read(rule).value_or(AttrSet{egress_as});
  Attributes& route = carried.attributes;
  strip(route);
  if (!route.find(Attribute::origin)) route.set(Attribute::origin, *rule.find(Attribute::origin));

  // The draft's Origin AS ends the carried path. That of RFC 6368 is the AS in which the set was
  // made, and is not in the path yet.
  AsPath rest = route.as_path();
  net::Bytes completed;
  if (carried.origin_as != egress_as && carried.origin_as != 0 &&
      !rest.contains(carried.origin_as)) {
    completed = rest.prepended(carried.origin_as);
    rest = AsPath(completed);
  }
  route.set(Attribute::as_path, crossed.followed_by(rest));

  // Nothing signs an ATTR_SET, so only our own AS may set our preferences with it.
  if (!crossed.empty() || carried.origin_as != own_as) route.erase(Attribute::local_pref);
  return std::move(route);
}

net::Bytes restored_mark(std::uint32_t own_as) {
  net::Bytes mark;
  net::ByteWriter(mark).u32(own_as).u32(4).u32(6);
  return mark;
}

}  // namespace fourmap::control::bgp
