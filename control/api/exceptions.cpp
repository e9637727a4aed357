// The listing of exceptions, with what still rides on each.
#include <nlohmann/json.hpp>

#include "control/api/command.hpp"
#include "control/audit/exception_survey.hpp"

namespace fourmap::control::api {
namespace {

constexpr unsigned surveyed_blocks_per_slice = 500;
/// Making an item takes about as long as looking at so many blocks.
constexpr unsigned blocks_per_exception = 4;

class ExceptionListing {
 public:
  explicit ExceptionListing(const Router& router) : rules_(router.rules()) {
    for (const auto& each : router.dataplane().traffic()) {
      traffic_.insert(each.exceptions.begin(), each.exceptions.end());
    }
    begin_after(std::nullopt);
  }

  io::Progress step(const Emit& emit) {
    for (unsigned work = 0; work < surveyed_blocks_per_slice && survey_; ++work) {
      if (survey_->advance() || count_rules()) continue;
      emit(item());
      begin_after(survey_->exception());
      work += blocks_per_exception;
    }
    return survey_ ? io::Progress::more : io::Progress::done;
  }

 private:
  struct Tally {
    std::size_t rules = 0;
    std::size_t installed = 0;
    std::size_t local = 0;
  };

  void begin_after(std::optional<Exception> last) {
    survey_.reset();
    const auto next = next_exception(rules_.validator().policy(), last);
    if (!next) return;
    survey_.emplace(rules_.validator(), *next);
    at_ = next->block();
    tally_ = {};
  }

  /// Those of the next block. False if there was none.
  bool count_rules() {
    if (!at_) return false;
    const Exception& exception = survey_->exception();
    const auto may_rest_on_it = [&](const dataplane::Batch::Member& binding) {
      return binding.excepted && binding.prefix == exception.binding.mapping_prefix;
    };
    if (std::ranges::any_of(rules_.installed(*at_).bindings, may_rest_on_it)) {
      for (const Judged& rule : rules_.candidates(*at_)) {
        if (rule.validity != Validity::exception || rule.refusal != Refusal::none ||
            rule.blackhole || *rules_.validator().exception_for(rule.rule.binding) != exception) {
          continue;
        }
        ++tally_.rules;
        tally_.installed += rule.state == State::installed ? 1 : 0;
        tally_.local += rule.source == Source::local ? 1 : 0;
      }
    }
    at_ = exception.or_longer ? rules_.next_block(at_) : std::nullopt;
    if (at_ && !exception.block().covers(*at_)) at_.reset();
    return true;
  }

  [[nodiscard]] Json item() const {
    const Exception& exception = survey_->exception();
    const ExceptionState state = survey_->obstacle().value_or(
        tally_.rules > 0 ? ExceptionState::in_use : ExceptionState::unused);
    Json item{{"ipv4", exception.block().to_string()},
              {"mapping_prefix", exception.binding.mapping_prefix.to_string()},
              {"or_longer", exception.or_longer},
              {"state", name(state)},
              {"reason", meaning(state)},
              {"addresses", survey_->addresses()},
              {"rules", tally_.rules},
              {"installed", tally_.installed},
              {"traffic", nullptr}};

    const dataplane::ExceptionMeter meter = rules_.validator().meter_of(exception);
    const auto found = traffic_.find(meter);
    // The workers count the remote end of a packet, so zeros would mislead about a local block.
    if (meter == 0) return item;
    const auto counts = found != traffic_.end() ? found->second : Counts();
    if (tally_.local > 0 && counts.packets == Counts().packets) return item;
    constexpr auto out = std::size_t(dataplane::Towards::core);
    constexpr auto in = std::size_t(dataplane::Towards::customer);
    item["traffic"] = {{"sent_packets", counts.packets[out]},
                       {"sent_bytes", counts.bytes[out]},
                       {"received_packets", counts.packets[in]},
                       {"received_bytes", counts.bytes[in]}};
    return item;
  }

  using Counts = dataplane::BasicTraffic<std::uint64_t>;

  const RuleDatabase& rules_;
  std::map<dataplane::ExceptionMeter, Counts> traffic_;
  std::optional<ExceptionSurvey> survey_;  ///< Of the exception at hand.
  RuleDatabase::Cursor at_;
  Tally tally_;
};

}  // namespace

Result<Items> list_exceptions(Router& router) {
  TRY(router.check_loaded());
  return [listing = std::make_shared<ExceptionListing>(router)](const Emit& emit) {
    return listing->step(emit);
  };
}

}  // namespace fourmap::control::api
