#include "dataplane/memif/handshake.hpp"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/mman.h>

#include "net/text.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::string_view own_program = "fourmap " FOURMAP_VERSION;

std::unexpected<std::string> out_of_turn(const MemifLetter& letter) {
  return fail("a message of type {} out of turn", std::to_underlying(letter.message.type));
}

}  // namespace

MemifLetter memif_hello() {
  return MemifLetter::of(memif::Hello{memif_field<memif::Name>(own_program), memif::version,
                                      memif::version, memif::max_regions - 1, memif::max_rings - 1,
                                      memif::max_rings - 1, MemifSettings::max_ring_bits});
}

Result<MemifHandshake::Step> MemifHandshake::take(MemifLetter letter) {
  const memif::Type first = settings_.is_server ? memif::Type::init : memif::Type::hello;
  if (!rings_ || std::exchange(begun_, true) == (letter.message.type == first))
    return out_of_turn(letter);
  return settings_.is_server ? take_as_server(std::move(letter)) : take_as_client(letter);
}

Result<MemifHandshake::Step> MemifHandshake::take_as_server(MemifLetter letter) {
  if (letter.message.type == memif::Type::init) {
    const auto init = letter.body<memif::Init>();
    if (init.version != memif::version) return fail("another version of memif than 2.0");
    if (init.mode != 0) return fail("another mode than Ethernet");
    if (!settings_.secret.empty() && memif_text(init.secret) != settings_.secret)
      return fail("the wrong secret");
  } else if (letter.message.type == memif::Type::add_region) {
    const auto region = letter.body<memif::AddRegion>();
    if (region.index != rings_->memory.regions()) return fail("a region out of order");
    TRY(rings_->memory.add(letter.file, region.size));
  } else if (letter.message.type == memif::Type::add_ring) {
    TRY(add_ring(letter.body<memif::AddRing>(), std::move(letter.file)));
  } else if (letter.message.type == memif::Type::connect) {
    auto rings = TRY(finish());
    return Step{MemifLetter::of(memif::Connected{memif_field<memif::Name>(settings_.name)}),
                std::move(rings)};
  } else {
    return out_of_turn(letter);
  }
  return Step{MemifLetter{{memif::Type::acknowledge}}};
}

Result<MemifHandshake::Step> MemifHandshake::take_as_client(const MemifLetter& letter) {
  if (letter.message.type == memif::Type::connected && unsent_.empty()) {
    auto rings = TRY(finish());
    return Step{.rings = std::move(rings)};
  }
  if (letter.message.type == memif::Type::hello) {
    TRY(offer_memory(letter.body<memif::Hello>()));
  } else if (letter.message.type != memif::Type::acknowledge) {
    return out_of_turn(letter);
  }
  Step step;
  if (unsent_.empty()) return step;
  step.reply = std::move(unsent_.front());
  unsent_.pop_front();
  return step;
}

Result<> MemifHandshake::add_ring(const memif::AddRing& ring, io::Fd wakeup) {
  auto& rings = ((ring.to_server & 1) != 0) == settings_.is_server ? rings_->rx : rings_->tx;
  if (ring.index >= settings_.queues)
    return fail("more queues than the port's {}", settings_.queues);
  if (ring.index != rings.size()) return fail("a ring out of order");
  if (ring.ring_bits > MemifSettings::max_ring_bits)
    return fail("a ring of more than {} slots", 1U << MemifSettings::max_ring_bits);
  if (ring.private_header_size != 0) return fail("a ring with private headers");
  std::uint8_t* const start =
      rings_->memory.find(ring.region, ring.offset, memif::ring_size(ring.ring_bits));
  if (start == nullptr || ring.offset % alignof(memif::RingHeader) != 0)
    return fail("a ring outside its region");
  // A worker writes to it, and must never wait.
  if (fcntl(wakeup.get(), F_SETFL, O_NONBLOCK) != 0) return fail("a ring without an eventfd");
  rings.emplace_back(rings_->memory, *reinterpret_cast<memif::RingHeader*>(start), ring.ring_bits,
                     std::move(wakeup), settings_.is_server ? 0 : settings_.buffer_size);
  return {};
}

/// One region holds all rings, and after them all buffers.
Result<> MemifHandshake::offer_memory(const memif::Hello& hello) {
  if (hello.min_version > memif::version || hello.max_version < memif::version) {
    return fail("another version of memif than 2.0");
  }
  const unsigned queues =
      std::min({settings_.queues, hello.last_ring_to_client + 1U, hello.last_ring_to_server + 1U});
  const unsigned bits = std::min<unsigned>(settings_.ring_bits, hello.ring_bits),
                 slots = 1U << bits;
  // An odd number of cache lines, or the frames would all fall into the same few sets of each
  // cache.
  const std::uint64_t stride = std::uint64_t{(settings_.buffer_size + 63) / 64 | 1} * 64;
  const std::uint64_t ring_stride = (memif::ring_size(bits) + 63) / 64 * 64;
  std::uint64_t next_buffer = 2 * ring_stride * queues;
  const std::uint64_t size = next_buffer + 2 * stride * queues * slots;
  if (size > UINT32_MAX) return fail("more than 4 GiB of buffers; lower `descriptors` or `queues`");

  io::Fd file(memfd_create("memif_region_0", MFD_CLOEXEC | MFD_ALLOW_SEALING));
  if (ftruncate(file.get(), off_t(size)) != 0 ||
      fcntl(file.get(), F_ADD_SEALS, F_SEAL_SHRINK) != 0) {
    return fail("no shared memory: {}", io::error_text());
  }
  TRY(rings_->memory.add(file, size));
  unsent_.push_back(MemifLetter::of(memif::Init{memif::version, settings_.id, 0,
                                                memif_field<memif::Secret>(settings_.secret),
                                                memif_field<memif::Name>(own_program)}));
  unsent_.push_back(MemifLetter::of(memif::AddRegion{0, size}, std::move(file)));

  for (unsigned number = 0; number < 2 * queues; ++number) {
    const memif::AddRing ring{.to_server = number < queues,
                              .index = std::uint16_t(number % queues),
                              .offset = std::uint32_t(number * ring_stride),
                              .ring_bits = std::uint8_t(bits)};
    auto* const header =
        reinterpret_cast<memif::RingHeader*>(rings_->memory.find(0, ring.offset, 0));
    header->cookie = memif::cookie;
    for (memif::Descriptor& slot :
         std::span(reinterpret_cast<memif::Descriptor*>(header + 1), slots)) {
      slot = {.length = settings_.buffer_size,
              .offset = std::uint32_t(std::exchange(next_buffer, next_buffer + stride))};
    }
    io::Fd wakeup(eventfd(0, EFD_CLOEXEC));
    TRY(add_ring(ring, io::Fd::duplicate(wakeup.get())));
    unsent_.push_back(MemifLetter::of(ring, std::move(wakeup)));
  }
  unsent_.push_back(MemifLetter::of(memif::Connect{memif_field<memif::Name>(settings_.name)}));
  return {};
}

Result<std::unique_ptr<MemifRings>> MemifHandshake::finish() {
  for (const auto* rings : {&rings_->rx, &rings_->tx}) {
    if (rings->empty()) return fail("no ring in one direction");
    if (!std::ranges::all_of(*rings, &MemifRing::has_cookie))
      return fail("a ring without its cookie");
  }
  std::ranges::for_each(rings_->rx, &MemifRing::start_receiving);
  return std::move(rings_);
}

}  // namespace fourmap::dataplane
