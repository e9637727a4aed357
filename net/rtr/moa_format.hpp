// The two layouts of the RTR PDU for MOAs. docs/rtr.md gives both.
#pragma once

#include <array>

#include "net/provisional.hpp"

namespace fourmap::net::rtr {

/// `draft` is that of draft-dong-sidrops-rpki-rtr-moa-pdu, which has no expiry.
enum class MoaLayout : std::uint8_t { fourmap, draft };
inline constexpr std::array<std::string_view, 2> moa_layout_names{"fourmap", "draft"};

struct MoaFormat {
  static constexpr std::uint8_t draft_type = 12;

  std::uint8_t type = provisional::moa_pdu_type;
  MoaLayout layout = MoaLayout::fourmap;

  /// With the type that the layout implies.
  static constexpr MoaFormat of(MoaLayout layout) {
    return {layout == MoaLayout::draft ? draft_type : provisional::moa_pdu_type, layout};
  }
  [[nodiscard]] constexpr bool is_draft() const { return layout == MoaLayout::draft; }
  /// The first version of the protocol that carries it.
  [[nodiscard]] constexpr std::uint8_t lowest_version() const { return is_draft() ? 2 : 1; }

  bool operator==(const MoaFormat&) const = default;
};

}  // namespace fourmap::net::rtr
