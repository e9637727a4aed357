// `explain`: the state of one mapping rule, and the objects that decide it.
#include <algorithm>

#include "apps/rpki/commands.hpp"
#include "apps/rpki/output.hpp"
#include "apps/rpki/single_run.hpp"
#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;

struct ExplainArguments {
  std::string block;
  std::string mapping_prefix;
  bool json = false;
};

struct Verdict {
  net::Binding rule;
  std::string_view state;
  std::string_view reason;
  std::vector<Evidence> evidence;
};

Verdict validate_rule(const net::Binding& rule, std::vector<Evidence> covering) {
  if (covering.empty()) return {rule, "not-found", "no valid MOA covers the block", {}};
  const auto is_other = [&](const Evidence& evidence) {
    return evidence.authorisation.binding.mapping_prefix != rule.mapping_prefix;
  };
  if (std::ranges::all_of(covering, is_other)) {
    return {rule, "invalid", "the block is authorised only to other mapping prefixes", covering};
  }
  std::erase_if(covering, is_other);
  return {rule, "valid", "a MOA authorises it", covering};
}

std::string evidence_json(const Evidence& evidence) {
  std::vector<std::string> links;
  links.reserve(evidence.chain.size());
  for (const auto& [uri, expires] : evidence.chain) {
    links.push_back(fmt::format(R"({{"uri": {}, "expires": {}}})", json_string(uri), expires));
  }
  const auto& [binding, expires] = evidence.authorisation;
  return fmt::format(
      R"({{"mapping_prefix": "{}", "ipv4": "{}", "expires": {}, "uri": {}, "chain": [{}]}})",
      binding.mapping_prefix, binding.block, expires, json_string(evidence.chain.back().uri),
      fmt::join(links, ", "));
}

void print_json(const Verdict& verdict) {
  fmt::print("{{\n  \"ipv4\": \"{}\",\n  \"mapping_prefix\": \"{}\",\n  \"state\": \"{}\",\n",
             verdict.rule.block, verdict.rule.mapping_prefix, verdict.state);
  print_json_array("moas", verdict.evidence, evidence_json);
  fmt::print("\n}}\n");
}

void print_text(const Verdict& verdict) {
  fmt::print("{} -> {} is {}: {}\n", verdict.rule.block, verdict.rule.mapping_prefix, verdict.state,
             verdict.reason);
  for (const auto& [authorisation, chain] : verdict.evidence) {
    fmt::print("\n{} -> {}, until {} (* ends first)\n", authorisation.binding.block,
               authorisation.binding.mapping_prefix, io::format_time(authorisation.expires));
    for (const auto& [uri, expires] : chain) {
      fmt::print("  {} {}  {}\n", expires == authorisation.expires ? '*' : ' ',
                 io::format_time(expires), uri);
    }
  }
}

Result<int> explain(const SingleRun& run, const ExplainArguments& given) {
  const net::Binding rule{TRY(net::Ipv4Prefix::parse(given.block)),
                          TRY(net::MappingPrefix::parse(given.mapping_prefix))};
  const Report report = TRY(run(rule.block));
  TRY(check_anchors_found(report));
  const Verdict verdict = validate_rule(rule, report.evidence);
  (given.json ? print_json : print_text)(verdict);
  // The MOA that the user misses may be among the rejected objects.
  if (verdict.state != "valid") print_findings(report);
  return 0;
}

}  // namespace

void add_explain(Command& program) {
  const auto given = std::make_shared<ExplainArguments>();
  Command command =
      program.subcommand("explain", "Say whether a rule is valid, invalid or not-found, and why");
  command.option("BLOCK", given->block, "The IPv4 block").required();
  command.option("PREFIX", given->mapping_prefix, "The mapping prefix").required();
  const SingleRun run = add_single_run(command);
  command.flag("--json", given->json, "Print JSON");
  command.action([run, given] { return explain(run, *given); });
}

}  // namespace fourmap::rpki
