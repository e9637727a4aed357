// `validate`: one run, printed as a table, as JSON or as CSV.
#include "apps/rpki/commands.hpp"
#include "apps/rpki/local_overrides.hpp"
#include "apps/rpki/output.hpp"
#include "apps/rpki/single_run.hpp"
#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;

struct ValidateArguments {
  bool json = false;
  bool csv = false;
  bool strict = false;
};

void print_report_json(const Report& report) {
  const auto finding = [](const Finding& row) {
    return fmt::format(R"({{"uri": {}, "reason": {}}})", json_string(row.uri),
                       json_string(row.reason));
  };
  fmt::print("{{\n  \"time\": {},\n  \"objects\": {},\n", report.time, report.objects);
  print_json_array("trust_anchors", report.anchors, [](const AnchorStatus& row) {
    return fmt::format(R"({{"name": {}, "error": {}}})", json_string(row.name),
                       row.error.empty() ? "null" : json_string(row.error));
  });
  fmt::print(",\n");
  print_json_array("moas", report.authorisations, [](const net::Authorisation& row) {
    return fmt::format(R"({{"mapping_prefix": "{}", "ipv4": "{}", "expires": {}}})",
                       row.binding.mapping_prefix, row.binding.block, row.expires);
  });
  fmt::print(",\n");
  print_json_array("roas", report.roas, [&](const ValidRoa& row) {
    const bool asserted = row.anchor == LocalOverrides::no_anchor;
    return fmt::format(R"({{"asn": {}, "prefix": "{}", "maxLength": {}, "ta": {}, "expires": {}}})",
                       row.roa.asn, row.roa.prefix, row.roa.max_length,
                       json_string(asserted ? "slurm" : report.anchors.at(row.anchor).name),
                       row.expires);
  });
  fmt::print(",\n");
  print_json_array("rejected", report.rejected, finding);
  fmt::print(",\n");
  print_json_array("warnings", report.warnings, finding);
  fmt::print("\n}}\n");
}

void print_report_csv(const Report& report) {
  fmt::print("type,prefix,mapping_prefix,asn,max_length,expires\n");
  for (const auto& [binding, expires] : report.authorisations) {
    fmt::print("moa,{},{},,,{}\n", binding.block, binding.mapping_prefix, expires);
  }
  for (const auto& [roa, anchor, expires] : report.roas) {
    fmt::print("roa,{},,{},{},{}\n", roa.prefix, roa.asn, roa.max_length, expires);
  }
  print_findings(report);
}

void print_report_table(const Report& report) {
  if (!report.authorisations.empty()) {
    fmt::print("{:18}  {:28}  EXPIRES\n", "IPV4", "MAPPING PREFIX");
    for (const auto& [binding, expires] : report.authorisations) {
      fmt::print("{:18}  {:28}  {}\n", binding.block, binding.mapping_prefix,
                 io::format_time(expires));
    }
    fmt::print("\n");
  }
  if (!report.roas.empty()) {
    fmt::print("{:28}  MAX  {:12}  EXPIRES\n", "ROA PREFIX", "ORIGIN");
    for (const auto& [roa, anchor, expires] : report.roas) {
      fmt::print("{:28}  {:<3}  AS{:<10}  {}\n", roa.prefix, roa.max_length, roa.asn,
                 io::format_time(expires));
    }
    fmt::print("\n");
  }
  print_findings(report);
  fmt::print("{} and {} from {}; {} rejected, {}.\n",
             counted(report.authorisations.size(), "binding"),
             counted(report.roas.size(), "ROA payload"), counted(report.objects, "object"),
             report.rejected.size(), counted(report.warnings.size(), "warning"));
}

Result<int> validate(const SingleRun& run, const ValidateArguments& given) {
  const Report report = TRY(run(std::nullopt));
  (given.json ? print_report_json : given.csv ? print_report_csv : print_report_table)(report);
  TRY(check_anchors_found(report));
  return given.strict && !report.rejected.empty() ? 1 : 0;
}

}  // namespace

void add_validate(Command& program) {
  const auto given = std::make_shared<ValidateArguments>();
  Command command = program.subcommand("validate", "Fetch and validate, and print the result");
  const SingleRun run = add_single_run(command);
  command.flag("--json", given->json, "Print JSON");
  command.flag("--csv", given->csv, "Print CSV").excludes("--json");
  command.flag("--strict", given->strict, "Exit with 1 if any object is rejected");
  command.action([run, given] { return validate(run, *given); });
}

}  // namespace fourmap::rpki
