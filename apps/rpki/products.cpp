#include "apps/rpki/products.hpp"

#include <algorithm>
#include <set>

#include "apps/rpki/output.hpp"
#include "io/log.hpp"
#include "net/try.hpp"
#include "validation/delegation/publication_client.hpp"

namespace fourmap::rpki {
namespace {

using validation::Ca;

struct Row {
  std::vector<std::string> cells;
  const Ca::Product* product;
};

std::string as_json(const ProductKind& kind, const Row& row) {
  std::string out = "{";
  for (std::size_t i = 0; const auto& column : kind.columns) {
    const std::string& cell = row.cells.at(i++);
    out += fmt::format("\"{}\": {}, ", column.key, column.is_number ? cell : json_string(cell));
  }
  return out + fmt::format(R"("expires": {}, "renewed": {}, "file": {}}})",
                           row.product->object.certificate.not_after, !row.product->is_fixed(),
                           json_string(row.product->name));
}

void print_table(const ProductKind& kind, const std::vector<Row>& rows) {
  for (const auto& column : kind.columns) {
    std::string heading(column.key);
    for (char& c : heading) c = c == '_' ? ' ' : static_cast<char>(std::toupper(c));
    fmt::print("{:{}}  ", heading, column.width);
  }
  fmt::print("{:20}  FILE\n", "EXPIRES");
  for (const Row& row : rows) {
    for (std::size_t i = 0; const auto& column : kind.columns) {
      fmt::print("{:{}}  ", row.cells.at(i++), column.width);
    }
    fmt::print("{}  {}\n", io::format_time(row.product->object.certificate.not_after),
               row.product->name);
  }
}

Result<int> list(const std::filesystem::path& directory, const ProductKind& kind, bool json) {
  auto products = TRY(TRY(Ca::open_for_reading(directory)).products(kind.extension));
  if (std::erase_if(products, [](const Ca::Product& each) { return each.issuer == nullptr; }) > 0) {
    log::warning("others are withdrawn, since the parent no longer grants them; see `ca status`");
  }
  std::vector<Row> rows;
  for (const Ca::Product& product : products) {
    for (auto& cells : TRY(kind.rows(product.object))) rows.push_back({std::move(cells), &product});
  }
  std::ranges::stable_sort(rows, {}, [](const Row& row) { return std::string_view(row.cells[0]); });
  if (json) {
    fmt::print("{{\n");
    print_json_array(kind.plural, rows, [&](const Row& row) { return as_json(kind, row); });
    fmt::print("\n}}\n");
  } else {
    print_table(kind, rows);
  }
  return 0;
}

struct ProductArguments {
  std::filesystem::path ca;
  std::vector<std::string> names;
  bool json = false;
};

}  // namespace

void add_ca_option(Command& command, std::filesystem::path& directory) {
  command.option("--ca", directory, "The CA's directory").value_name("DIR").required();
}

void add_lifetime_option(Command& command, std::string& lifetime) {
  command
      .option("--valid-for", lifetime,
              "End after this time, such as 30s, 12h or 90d (default: a year, and renewed)")
      .value_name("DURATION");
}

void add_list(Command& group, const std::string& help, ProductKind kind) {
  const auto given = std::make_shared<ProductArguments>();
  Command command = group.subcommand("list", help);
  add_ca_option(command, given->ca);
  command.flag("--json", given->json, "Print JSON");
  command.action([given, kind = std::move(kind)] { return list(given->ca, kind, given->json); });
}

void add_revoke_by_name(Command& group, const std::string& help, std::string_view extension) {
  const auto given = std::make_shared<ProductArguments>();
  Command command = group.subcommand("revoke", help);
  add_ca_option(command, given->ca);
  command.option("FILE", given->names, "File names, as `list` shows them").required();
  command.action([given, extension] { return revoke_by_name(given->ca, given->names, extension); });
}

Result<int> publish_signed(Ca ca, std::vector<std::string> names) {
  TRY(ca.commit());
  for (std::string& name : names) name = ca.published(name);
  TRY(validation::delegation::publish_committed(std::move(ca)));
  for (const std::string& place : names) fmt::print("{}\n", place);
  return 0;
}

Result<int> refuse_revocation(Ca ca, const std::string& cause) {
  const Result<> published = validation::delegation::publish_committed(std::move(ca));
  if (!published) log::warning("{}", published.error());
  return std::unexpected(cause);
}

Result<std::set<std::string>> revoke_files(Ca& ca, const std::vector<std::string>& names,
                                           std::string_view extension) {
  std::set<std::string> files;
  for (const std::string& name : names) files.insert(std::filesystem::path(name).filename());
  for (const std::string& file : files) {
    if (!file.ends_with(extension)) {
      return fail("'{}' is not the name of a {} file", net::printable(file), extension);
    }
    TRY(ca.revoke(file));
  }
  return files;
}

Result<int> revoke_by_name(const std::filesystem::path& directory,
                           const std::vector<std::string>& names, std::string_view extension) {
  Ca ca = TRY(Ca::open(directory));
  const auto files = revoke_files(ca, names, extension);
  if (!files) return refuse_revocation(std::move(ca), files.error());
  TRY(ca.commit());
  TRY(validation::delegation::publish_committed(std::move(ca)));
  fmt::print("Revoked {}.\n", fmt::join(*files, ", "));
  return 0;
}

}  // namespace fourmap::rpki
