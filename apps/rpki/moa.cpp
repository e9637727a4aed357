// `moa sign`, `list` and `revoke`.
#include "apps/rpki/arguments.hpp"
#include "apps/rpki/commands.hpp"
#include "apps/rpki/dry_run.hpp"
#include "apps/rpki/output.hpp"
#include "apps/rpki/products.hpp"
#include "validation/delegation/publication_client.hpp"
#include "validation/sign/authorise.hpp"
#include "validation/sign/block_list.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;

constexpr std::size_t largest_list = 256 << 20;

struct MoaArguments {
  Path ca;
  std::string mapping_prefix;
  std::vector<std::string> blocks;
  Path list;
  std::string lifetime;
  MoaOptions options;
  std::vector<std::string> names;
  bool dry_run = false;
  std::vector<std::string> pes;
};

Result<Selection> selection_of(const MoaArguments& given) {
  Selection selection;
  selection.mapping_prefix =
      TRY(parse_optional("--mapping-prefix", given.mapping_prefix, net::MappingPrefix::parse));
  selection.blocks = TRY(parse_list("--ipv4", given.blocks, net::Ipv4Prefix::parse));
  return selection;
}

Result<std::vector<net::Binding>> bindings_of(const MoaArguments& given) {
  const auto [mapping_prefix, blocks] = TRY(selection_of(given));
  if (blocks.empty() && given.list.empty()) return fail("name the blocks with --ipv4 or --file");
  if (!blocks.empty() && !mapping_prefix) return fail("--ipv4 needs --mapping-prefix");
  std::vector<net::Binding> bindings;
  if (!given.list.empty()) {
    const std::string text =
        TRY(io::read_text(given.list == "-" ? "/dev/stdin" : given.list, largest_list));
    bindings = TRY(within(io::shown(given.list), parse_block_list(text, mapping_prefix)));
  }
  for (const auto& block : blocks) bindings.push_back({block, *mapping_prefix});
  return bindings;
}

/// Those that the CA's MOAs authorise now.
Result<std::set<net::Binding>> bindings_in(const Ca& ca) {
  std::set<net::Binding> bindings;
  for (const Ca::Product& product : TRY(ca.products(".moa"))) {
    if (product.issuer == nullptr || product.object.certificate.not_after < io::clock_time())
      continue;
    const Moa moa = TRY(Moa::parse_content(product.object.content));
    for (const auto& [mapping_prefix, blocks] : moa.mappings) {
      for (const auto& block : blocks) bindings.insert({block, mapping_prefix});
    }
  }
  return bindings;
}

/// Makes the real change in memory, so that it is refused for the same causes, and returns the
/// bindings that no other MOA of the CA would keep. The CA is unlocked before any PE is asked.
Result<std::set<net::Binding>> rehearse(const Path& directory,
                                        const std::function<Result<>(Ca&)>& change) {
  Ca ca = TRY(Ca::load(directory));
  std::set<net::Binding> gone = TRY(bindings_in(ca));
  TRY(change(ca));
  const std::set<net::Binding> kept = TRY(bindings_in(ca));
  std::erase_if(gone, [&](const net::Binding& each) { return kept.contains(each); });
  return gone;
}

Result<int> rehearse_signing(const MoaArguments& given, const std::vector<net::Binding>& bindings,
                             const MoaOptions& options) {
  TRY(rehearse(given.ca, [&](Ca& ca) -> Result<> {
    TRY(sign_moas(ca, bindings, options));
    return {};
  }));
  const control::MoaChange change{.added = {bindings.begin(), bindings.end()}};
  fmt::print("Would sign {}.\n", counted(change.added.size(), "binding"));
  TRY(print_forecasts(change, given.pes));
  fmt::print("\nNothing was signed.\n");
  return 0;
}

Result<int> rehearse_revoking(const MoaArguments& given, const Selection& selection) {
  const auto revoke_in = [&](Ca& ca) -> Result<> {
    if (given.names.empty()) {
      TRY(revoke_bindings(ca, selection));
    } else {
      TRY(revoke_files(ca, given.names, ".moa"));
    }
    return {};
  };
  const control::MoaChange change{.removed = TRY(rehearse(given.ca, revoke_in))};
  fmt::print("Would revoke {}.\n", counted(change.removed.size(), "binding"));
  if (!change.removed.empty()) TRY(print_forecasts(change, given.pes));
  fmt::print("\nNothing was revoked.\n");
  return 0;
}

/// Whoever names a PE wants a forecast, and must not get the real thing.
Result<> check_dry_run(const MoaArguments& given) {
  if (!given.pes.empty() && !given.dry_run) return fail("--pe needs --dry-run");
  return {};
}

Result<int> sign(const MoaArguments& given) {
  TRY(check_dry_run(given));
  MoaOptions options = given.options;
  options.lifetime = TRY(parse_optional("--valid-for", given.lifetime, io::parse_duration));
  options.content_type = TRY(within("--moa-content-type", parse_oid(options.content_type)));
  auto bindings = TRY(bindings_of(given));
  if (given.dry_run) return rehearse_signing(given, bindings, options);
  Ca ca = TRY(Ca::open(given.ca));
  const auto names = TRY(sign_moas(ca, std::move(bindings), options));
  return publish_signed(std::move(ca), names);
}

Result<int> revoke(const MoaArguments& given) {
  TRY(check_dry_run(given));
  if (!given.names.empty()) {
    return given.dry_run ? rehearse_revoking(given, {})
                         : revoke_by_name(given.ca, given.names, ".moa");
  }
  const Selection selection = TRY(selection_of(given));
  if (!selection.mapping_prefix && selection.blocks.empty()) {
    return fail("say what to revoke, with --ipv4, --mapping-prefix or a file name");
  }
  if (given.dry_run) return rehearse_revoking(given, selection);
  Ca ca = TRY(Ca::open(given.ca));
  const auto revoked = revoke_bindings(ca, selection);
  if (!revoked) return refuse_revocation(std::move(ca), revoked.error());
  TRY(ca.commit());
  TRY(delegation::publish_committed(std::move(ca)));
  fmt::print("Revoked {}.\n", counted(*revoked, "binding"));
  return 0;
}

Result<ProductKind::Rows> binding_rows(const SignedObject& object) {
  ProductKind::Rows rows;
  const Moa moa = TRY(Moa::parse_content(object.content));
  for (const auto& [mapping_prefix, blocks] : moa.mappings) {
    for (const auto& block : blocks)
      rows.push_back({mapping_prefix.to_string(), block.to_string()});
  }
  return rows;
}

void add_selection(Command& command, MoaArguments& given) {
  add_ca_option(command, given.ca);
  command.option("--mapping-prefix", given.mapping_prefix, "The IPv6 prefix of the PE")
      .value_name("PREFIX");
  command.option("--ipv4", given.blocks, "IPv4 blocks, with commas or repeated").value_name("LIST");
  command.flag("--dry-run", given.dry_run, "Write nothing, and say which rules would be lost");
  command
      .option("--pe", given.pes,
              "For --dry-run: a PE's socket, or a file from `fourmapctl snapshot`; may be repeated")
      .value_name("PATH");
}

}  // namespace

void add_moa(Command& program) {
  const auto given = std::make_shared<MoaArguments>();
  Command group = program.subcommand("moa", "Sign, list and revoke mapping origin authorisations");

  Command command = group.subcommand("sign", "Authorise a mapping prefix to serve IPv4 blocks");
  add_selection(command, *given);
  command.option("--file", given->list,
                 "A list with a block on each line, and perhaps its mapping prefix; - for stdin");
  add_lifetime_option(command, given->lifetime);
  command.option("--moa-content-type", given->options.content_type, "").value_name("OID");
  command.flag("--certify-mapping-prefix", given->options.with_mapping_prefix,
               "List the mapping prefix in the EE certificate too");
  command.action([given] { return sign(*given); });

  add_list(group, "Show the bindings that a CA has signed",
           {".moa", "moas", {{"mapping_prefix", 28}, {"ipv4", 18}}, binding_rows});

  command = group.subcommand("revoke", "Revoke bindings, and keep the others of their MOAs");
  add_selection(command, *given);
  command.option("FILE", given->names, "Or whole MOAs, by the names that `list` shows")
      .excludes("--ipv4")
      .excludes("--mapping-prefix");
  command.action([given] { return revoke(*given); });
}

}  // namespace fourmap::rpki
