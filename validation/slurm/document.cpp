#include "validation/slurm/document.hpp"

#include "validation/slurm/slurm.hpp"

namespace fourmap::validation::slurm {
namespace {

constexpr std::size_t deepest_nesting = 8;
constexpr std::size_t most_values = 10 * max_entries;

class BoundsCheck final : public Json::json_sax_t {
 public:
  std::string error;

  bool null() override { return count(); }
  bool boolean(bool /*value*/) override { return count(); }
  bool number_integer(number_integer_t /*value*/) override { return count(); }
  bool number_unsigned(number_unsigned_t /*value*/) override { return count(); }
  bool number_float(number_float_t /*value*/, const string_t& /*text*/) override { return count(); }
  bool string(string_t& /*value*/) override { return count(); }
  bool binary(binary_t& /*value*/) override { return count(); }
  bool start_object(std::size_t /*size*/) override { return enter(); }
  bool start_array(std::size_t /*size*/) override { return enter(); }
  bool end_object() override { return leave(); }
  bool end_array() override { return leave(); }

  bool key(string_t& name) override {
    Level& level = levels_.back();
    level.member = net::printable(name, 40);
    return level.names.insert(name).second || refuse(place() + ": it is given twice");
  }

  bool parse_error(std::size_t /*offset*/, const std::string& /*token*/,
                   const Json::exception& cause) override {
    // What precedes the bracket is the library's own number for the error.
    const std::string_view text = cause.what();
    return refuse(net::printable(net::trim(text.substr(text.find(']') + 1))));
  }

 private:
  struct Level {
    std::set<std::string> names;
    std::string member;  ///< The last of them.
    std::size_t values = 0;
  };

  [[nodiscard]] std::string place() const {
    std::string path;
    for (const Level& level : levels_) {
      path += level.names.empty() ? fmt::format("[{}]", level.values - 1)
                                  : (path.empty() ? "" : ".") + level.member;
    }
    return path;
  }

  bool refuse(std::string cause) {
    error = std::move(cause);
    return false;
  }
  bool count() {
    if (!levels_.empty()) ++levels_.back().values;
    return ++values_ <= most_values || refuse(fmt::format("it has over {} values", most_values));
  }
  bool enter() {
    if (!count()) return false;
    if (levels_.size() == deepest_nesting) return refuse(place() + ": it is nested too deeply");
    levels_.emplace_back();
    return true;
  }
  bool leave() {
    levels_.pop_back();
    return true;
  }

  std::vector<Level> levels_;
  std::size_t values_ = 0;
};

}  // namespace

Result<Json> parse_document(std::string_view text) {
  // The library would take it for the end.
  if (text.contains('\0')) return fail("it holds a NUL, and so is not JSON");
  BoundsCheck check;
  if (!Json::sax_parse(text, &check)) return std::unexpected(check.error);
  return Json::parse(text, nullptr, false);
}

}  // namespace fourmap::validation::slurm
