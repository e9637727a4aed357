// What a command of the socket API gets and gives.
#pragma once

#include "control/api/protocol.hpp"
#include "control/api/router.hpp"
#include "io/line_server.hpp"
#include "net/try.hpp"

namespace fourmap::control::api {

/// The fields of a request. An absent field and an empty one are alike.
class Request {
 public:
  explicit Request(const Json& fields) : fields_(fields) {}

  /// Numbers and booleans come as their text.
  [[nodiscard]] std::string text(const char* key) const;
  [[nodiscard]] bool flag(const char* key) const { return text(key) == "true"; }
  [[nodiscard]] Result<std::uint64_t> number(const char* key, std::uint64_t fallback,
                                             std::uint64_t most) const;
  /// Fails if there is any other field.
  [[nodiscard]] Result<> has_only(std::initializer_list<std::string_view> keys) const;
  template <class T>
  [[nodiscard]] Result<std::optional<T>> parsed(const char* key) const {
    if (text(key).empty()) return std::nullopt;
    return TRY(within(key, T::parse(text(key))));
  }

 private:
  const Json& fields_;
};

using Emit = std::function<void(const Json& item)>;
/// Emits the next few items of an answer, in little enough time to stall nothing.
using Items = std::function<Result<io::Progress>(const Emit&)>;

Items just(Json item);

Result<Items> explain(Router& router, const Request& request);
Result<Items> trace(Router& router, const Request& request);
/// Each answers with slices of a table that may have millions of rows.
Result<Items> list_rules(Router& router, const Request& request);
Result<Items> list_moas(Router& router, const Request& request);
Result<Items> list_exceptions(Router& router);
Result<Items> snapshot(Router& router, const Request& request);
Result<Items> show_config(Router& router, const Request& request);
Result<Items> list_routes(Router& router, const Request& request);
Result<Items> list_circuits(Router& router, const Request& request);
Result<Items> list_acls(Router& router, const Request& request);
Result<Items> list_blackholes(Router& router, const Request& request);
/// Each answers when the workers have the change.
Result<Items> change_config(Router& router, const Request& request, ChangeAction action);
Result<Items> set_blackhole(Router& router, const Request& request);
Result<Items> clear_blackhole(Router& router, const Request& request);

}  // namespace fourmap::control::api
