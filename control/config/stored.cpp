#include "control/config/stored.hpp"

#include <fcntl.h>
#include <zlib.h>

#include <algorithm>

#include "io/format_line.hpp"
#include "net/try.hpp"

namespace fourmap::control {
namespace {

using config::SourceFile;
using config::Sources;

constexpr io::FormatLine stored_format{"fourmap config", 1};
/// Two configs with their SLURM files, at the limits of each.
constexpr std::size_t max_stored_size = 1 << 30;

void put_text(net::ByteWriter& out, std::string_view text) {
  out.u32(text.size()).bytes(as_bytes(text));
}

void put_sources(net::ByteWriter& out, const Sources& sources) {
  for (const auto* files : {&sources.toml, &sources.slurm}) {
    out.u32(files->size());
    for (const SourceFile& file : *files) {
      put_text(out, file.path.native());
      put_text(out, file.text);
    }
  }
  out.u8(sources.replaced ? 1 : 0);
  if (sources.replaced) put_text(out, *sources.replaced);
}

std::string take_text(net::ByteReader& in) { return std::string(as_text(in.take(in.u32()))); }

/// Null if there is no file in it.
std::shared_ptr<const Sources> take_sources(net::ByteReader& in) {
  const auto sources = std::make_shared<Sources>();
  for (auto* files : {&sources->toml, &sources->slurm}) {
    for (std::uint32_t left = in.u32(); left > 0 && in.ok(); --left) {
      files->push_back({take_text(in), take_text(in)});
    }
  }
  if (in.u8() != 0) sources->replaced = take_text(in);
  return sources->toml.empty() ? nullptr : sources;
}

net::Bytes encode_stored(const StoredConfig& stored) {
  net::Bytes bytes = stored_format.bytes();
  net::ByteWriter out(bytes);
  out.u8(stored.unconfirmed ? 1 : 0);
  put_sources(out, *stored.confirmed);
  const Sources none;
  put_sources(out, stored.tried ? *stored.tried : none);
  out.u32(crc32_z(0, bytes.data(), bytes.size()));
  return bytes;
}

Result<StoredConfig> decode_stored(net::ByteView file) {
  net::ByteReader in(TRY(stored_format.skip(file)));
  StoredConfig stored{in.u8() != 0, take_sources(in), take_sources(in)};
  const std::uint32_t crc = crc32_z(0, file.data(), file.size() - in.remaining());
  if (in.u32() != crc || !in.ok() || !in.empty() || !stored.confirmed) {
    return fail("it is cut short or damaged");
  }
  return stored;
}

Result<Config> load_stored(const Path& path) {
  const net::Bytes bytes = TRY(io::read_file(path, max_stored_size));
  StoredConfig stored = TRY(decode_stored(bytes));
  Config config = TRY(restore_config(*stored.confirmed));
  stored.confirmed = config.sources;
  config.stored = std::make_shared<const StoredConfig>(std::move(stored));
  return config;
}

/// Empty if the file is to run.
std::string reason_to_restore(const Config& confirmed, const Result<Config>& file) {
  const StoredConfig& stored = *confirmed.stored;
  if (stored.unconfirmed) return "the last change was not confirmed, and is rolled back";
  if (!file) return "the config file is refused: " + file.error();
  if (stored.tried && repeats_change(confirmed, *stored.tried, *file)) {
    return "the config file still has the change that was rolled back";
  }
  if (stored.confirmed->replaced == file->sources->toml[0].text) {
    return "a config was applied over the socket, and the config file has not changed since";
  }
  return "";
}

Result<Config> file_or_stored(const Path& file, Result<Config> from_file) {
  const Path path = stored_config_path(file);
  std::error_code error;
  if (!std::filesystem::exists(path, error)) return from_file;

  auto confirmed = load_stored(path);
  if (!confirmed) {
    // Not to start would lose the traffic for certain.
    std::filesystem::rename(path, path.native() + ".refused", error);
    log::error("the config file runs, perhaps unconfirmed, since {} cannot be used: {}{}",
               io::shown(path), confirmed.error(),
               error ? "" : fmt::format("; it is kept as {}.refused", io::shown(path)));
    return from_file;
  }
  const std::string reason = reason_to_restore(*confirmed, from_file);
  if (reason.empty()) {
    log::info("the config file has changed, and runs in place of {}", io::shown(path));
    from_file->stored = confirmed->stored;
    return from_file;
  }
  log::warning("running the confirmed config from {}: {}", io::shown(path), reason);
  if (!from_file) return confirmed;
  confirmed->grants.merge(from_file->grants);
  // These choose code to run, and as whom. The daemon's user can write the stored config, and no
  // reload can have changed the first two.
  confirmed->host.dataplane.eal_arguments = from_file->host.dataplane.eal_arguments;
  confirmed->host.user = from_file->host.user;
  confirmed->rpki.user = from_file->rpki.user;
  return confirmed;
}

}  // namespace

Path stored_config_path(const Path& file) {
  // systemd sets this for StateDirectory=.
  const char* const state = std::getenv("STATE_DIRECTORY");
  const Path folder = state != nullptr ? state : std::filesystem::absolute(file).parent_path();
  return folder / (file.filename().native() + ".confirmed");
}

Result<> store_config(const Path& path, const StoredConfig& stored) {
  if (stored.is_needed()) {
    return io::replace_file(path, encode_stored(stored), {.secret = true, .flush = true});
  }
  if (unlink(path.c_str()) != 0 && errno != ENOENT) return io::fail_errno("delete", path);
  // Or a power cut would bring it back, and undo a confirmed change.
  const io::Fd folder(open(path.parent_path().c_str(), O_RDONLY | O_CLOEXEC));
  if (folder && fsync(folder.get()) != 0) return io::fail_errno("flush", path.parent_path());
  return {};
}

bool repeats_change(const Config& confirmed, const Sources& tried, const Config& wanted) {
  const auto bad = restore_config(tried);
  // An earlier release took it. Its texts are all that we can compare.
  if (!bad) {
    return std::ranges::equal(tried.toml, wanted.sources->toml, {}, &SourceFile::text,
                              &SourceFile::text);
  }
  bool differs = false;
  for (const Config* side : {&confirmed, &*bad}) {
    for (const auto& [line, shown] : side->lines) {
      const bool in_bad = bad->lines.contains(line);
      if (in_bad == confirmed.lines.contains(line)) continue;
      if (in_bad != wanted.lines.contains(line)) return false;
      differs = true;
    }
  }
  return differs;
}

Result<Config> load_config_for_start(const Path& file) {
  const auto stamps = std::make_shared<config::FileStamps>();
  Config chosen = TRY(file_or_stored(file, load_config(file, stamps.get())));
  chosen.files_at_start = stamps;
  return chosen;
}

}  // namespace fourmap::control
