// Warns of each exception that can match nothing: at the start, after a reload, and when a MOA
// makes it so.
#pragma once

#include "control/audit/exception_survey.hpp"
#include "control/rules/database.hpp"
#include "io/scheduler.hpp"

namespace fourmap::control {

/// The same warnings, as far as a config alone shows them. `configured` are its rules.
std::vector<std::string> exception_warnings(const Policy& policy,
                                            std::span<const Candidate> configured, bool has_bgp);

class ExceptionWatch {
 public:
  ExceptionWatch(io::Loop& loop, io::Scheduler& scheduler, RuleDatabase& rules);

  /// Warns of all anew. Until the first call, nothing is said.
  void review(std::span<const Candidate> configured, bool has_bgp);

 private:
  void follow(const BlockChange& change);
  void survey_all();
  bool step();
  void conclude(const ExceptionSurvey& survey);

  const OriginValidator& validator_;
  std::optional<ExceptionSurvey> survey_;
  bool again_ = false;  ///< Another round follows the one in progress.
  std::map<Exception, ExceptionState> warned_;
  io::Job job_;
  io::Timer timer_;
  bool started_ = false;
  std::shared_ptr<RuleObserver> observer_;
};

}  // namespace fourmap::control
