#include "load/session.hpp"

#include <cstdio>
#include <thread>

#include "load/generator.hpp"
#include "load/option_values.hpp"
#include "load/replay.hpp"
#include "load/report.hpp"
#include "net/try.hpp"

namespace fourmap::load {
namespace {

/// The ceiling of a search on ports that do not know their speed.
constexpr double assumed_megabits = 100'000;

/// A PE that has just seen its link come up may take this long to answer ARP.
constexpr double least_patience_seconds = 5;

Side sending_side(Direction direction) {
  return towards_core(direction) ? Side::customer : Side::core;
}
Side receiving_side(Direction direction) {
  return towards_core(direction) ? Side::core : Side::customer;
}

LinksOptions links_for(const Arguments& given, const Settings& settings) {
  const Layout& layout = settings.layout;
  LinksOptions links{
      .customer = {given.customer, 0, neighbour_mac(Side::customer, 0),
                   layout.count(Side::customer) > 1 || !layout.customer_peerings.empty()},
      .core = {given.core, 0, neighbour_mac(Side::core, 0),
               layout.count(Side::core) > 1 || !layout.core_peerings.empty()},
      .descriptors = given.descriptors,
      .queues = given.queues,
      .cores = settings.cores,
      .eal_arguments = given.eal_arguments};
  for (const Directions& directions : settings.directions) {
    links.held_buffers = std::max<unsigned>(links.held_buffers, given.train * directions.size());
    for (const Direction direction : directions) {
      unsigned& in = (towards_core(direction) ? links.customer : links.core).mtu;
      unsigned& out = (towards_core(direction) ? links.core : links.customer).mtu;
      for (const FrameSizes& sizes : settings.sizes) {
        in = std::max(in, sizes.mtu(sent_shape(direction)));
        out = std::max(out, sizes.mtu(returned_shape(direction, settings.forwarder)));
      }
    }
  }
  return links;
}

/// Gives each link on which the PE's IP address is known a resolver.
std::array<std::vector<Neighbour>, 2> set_up_neighbours(const Settings& settings, Links& links) {
  std::array<std::vector<Neighbour>, 2> all;
  for (const Side side : {Side::customer, Side::core}) {
    const bool core = side == Side::core;
    Link& link = links.link(side);
    const auto& neighbours = all[std::size_t(side)] = settings.layout.neighbours(
        side, {link.port->status().mac, core ? settings.pe_core_mac : settings.pe_customer_mac});
    if (neighbours.front().peerings.empty()) continue;
    link.resolver = std::make_unique<Resolver>(
        neighbours, [layout = settings.layout, core](net::Ipv4Address host) {
          return core ? std::nullopt : layout.neighbour_of(host);
        });
  }
  return all;
}

class Session {
 public:
  Session(const Arguments& given, const Settings& settings, Links& links, std::vector<Host> far,
          std::optional<Replay> replay)
      : given_(given),
        settings_(settings),
        links_(links),
        neighbours_(set_up_neighbours(settings, links)),
        scene_{.forwarder = settings.forwarder,
               .hops = given.hops,
               .local = local_host(settings.layout.local),
               .far = std::move(far)},
        hosts_(shuffled_hosts(settings.layout)),
        replay_(std::move(replay)),
        generator_(links, settings.cores) {}

  /// Adds to the report as it goes, so that an error loses nothing.
  Result<> measure_all(Report& report) {
    if (!given_.json) fmt::print("{}", table_heading(given_.test));
    for (const Directions& directions : settings_.directions) {
      for (const FrameSizes& sizes : settings_.sizes) {
        Row row{directions.front(), sizes.name};
        if (directions.size() > 1) row.reverse = directions.back();
        const std::string title = fmt::format("{} at size {}", row.directions(), sizes.name);
        std::fflush(stdout);
        if (given_.pause) TRY(pause(title));
        TRY(resolve());
        measure(row, directions, sizes);
        report.rows.push_back(row);
        if (!given_.json) fmt::print("{}", table_lines(given_.test, row));
        // A link that stays down is an outage's result.
        if (given_.test != Test::outage) TRY(within(title, links_.check()));
        if (const auto fault = row.fault()) return fail("{}: {}", title, *fault);
      }
    }
    if (given_.pause) return pause("the end");
    return {};
  }

 private:
  static Result<> pause(std::string_view title) {
    fmt::print(stderr, "Press Enter for {}\n", title);
    for (int typed = 0; typed != '\n';) {
      typed = std::getchar();
      if (typed == EOF) return fail("the input ended before {}", title);
    }
    return {};
  }

  std::vector<Neighbour>& neighbours(Side side) { return neighbours_[std::size_t(side)]; }

  /// Before each row, since the PE may be another one after a pause.
  Result<> resolve() {
    const double patience = std::max(settings_.wait_seconds, least_patience_seconds);
    for (const Side side : {Side::customer, Side::core}) {
      const Link& link = links_.link(side);
      if (!link.resolver) continue;
      neighbours(side) =
          TRY(within("--" + link.port->status().name, resolve_pe(*link.resolver, patience)));
    }
    scene_.customer = neighbours(Side::customer).front().macs;
    scene_.core = neighbours(Side::core).front().macs;
    return {};
  }

  /// `types` has what a mix of these sizes refers to.
  Course course_of(Direction direction, const FrameSizes& sizes, std::vector<PacketType>& types) {
    const Link& to_pe = links_.link(sending_side(direction));
    const Link& from_pe = links_.link(receiving_side(direction));
    if (settings_.layout.is_plain() && core_shape(direction) && !settings_.workload && !replay_) {
      return {to_pe, from_pe, scene_.sent(direction, sizes), scene_.returned(direction, sizes)};
    }
    if (!replay_ && types.empty()) types = packet_types(sizes, settings_.workload.has_value());
    const auto frames = [&](const MixedFrames::Form& form) {
      return MixedFrames(form, replay_ ? replay_->mix() : Mix{scene_.far, hosts_, types},
                         neighbours(form.on_core ? Side::core : Side::customer));
    };
    return {to_pe, from_pe, frames(MixedFrames::Form::sent(direction)),
            frames(MixedFrames::Form::returned(direction, settings_.forwarder, given_.hops))};
  }

  /// Of all directions together, when each has the same rate.
  double line_rate(const Directions& directions, const FrameSizes& sizes, double unknown_megabits) {
    const auto on = [&](Side side, Shape shape) {
      const unsigned megabits = links_.link(side).port->status().megabits;
      return sizes.line_rate(shape, megabits == 0 ? unknown_megabits : megabits,
                             neighbours(side).front().vlan != 0);
    };
    double least = std::numeric_limits<double>::max();
    for (const Direction direction : directions) {
      least =
          std::min({least, on(sending_side(direction), sent_shape(direction)),
                    on(receiving_side(direction), returned_shape(direction, settings_.forwarder))});
    }
    return least * static_cast<double>(directions.size());
  }

  void measure(Row& row, const Directions& directions, const FrameSizes& sizes) {
    std::vector<PacketType> types;
    std::vector<Course> courses;
    courses.reserve(directions.size());
    for (const Direction direction : directions)
      courses.push_back(course_of(direction, sizes, types));
    if (const double known = line_rate(directions, sizes, 0); known > 0) row.line_rate = known;
    std::optional<double> rate = settings_.rate;
    if (rate) *rate *= static_cast<double>(directions.size());
    Search search = settings_.search;
    search.ceiling = rate.value_or(line_rate(directions, sizes, assumed_megabits));
    for (const Course& course : courses) probe(course);
    std::ignore = links_.check();  // A port has no fresh counters until a change of its filter is
                                   // seen to have ended.
    run_test(row, search, rate, [&](const TrialPlan& plan) {
      std::this_thread::sleep_for(std::chrono::duration<double>(rest_seconds_));
      rest_seconds_ = settings_.rest_seconds;
      return generator_.run(courses, plan, settings_.wait_seconds);
    });
  }

  /// A PE takes a moment to see a link come up, or to resolve a neighbour. So a few frames go first
  /// until all of them come back, as the learning frames of RFC 2544 section 23 do.
  void probe(const Course& course) {
    constexpr double period = 0.05;
    const TrialPlan one{.seconds = 1e-3, .rate = 1};
    const TrialPlan several{.seconds = 0.02, .rate = 5000};
    for (int left = static_cast<int>(settings_.wait_seconds / period); left >= 0; --left) {
      const Trial trial =
          generator_.run({&course, 1}, links_.has_resolver() ? several : one, period);
      if (trial.arrivals.wrong > 0 || (trial.sent > 0 && trial.lost() == 0)) return;
    }
  }

  void run_test(Row& row, const Search& search, std::optional<double> rate,
                const RunTrial& run) const {
    const Test test = given_.test;
    if (test == Test::loss) {
      row.trials = find_loss_rates(search.ceiling, search.seconds, run);
      return;
    }
    TrialPlan plan{search.seconds,        rate,         given_.window,
                   test == Test::latency, given_.train, test == Test::outage};
    if (test == Test::throughput || (test == Test::latency && !plan.rate)) {
      row.throughput = find_throughput(search, run);
      plan.rate = row.throughput->rate;
    }
    if (test != Test::throughput && plan.rate != 0) {
      row.trials = repeat(plan, given_.repetitions, run);
    }
  }

  const Arguments& given_;
  const Settings& settings_;
  Links& links_;
  std::array<std::vector<Neighbour>, 2> neighbours_;  ///< By side.
  Scene scene_;
  std::vector<LocalHost> hosts_;
  std::optional<Replay> replay_;
  Generator generator_;
  double rest_seconds_ = 0;  ///< Before the next trial.
};

}  // namespace

Result<> run_session(const Arguments& given) {
  Settings settings = TRY(Settings::parse(given));
  const std::size_t blocks = settings.remote.size();
  const auto remote =
      TRY(RemoteBlocks::make(std::move(settings.remote), settings.layout.local.block));
  auto far = TRY(remote.draw(given.addresses, settings.workload == Workload::skewed));
  Report report{.test = given.test,
                .forwarder = settings.forwarder,
                .remote_blocks = blocks,
                .addresses = far.size(),
                .layout = settings.layout,
                .workload = settings.workload};
  std::optional<Replay> replay;
  if (!given.capture.empty()) {
    replay = TRY(within("--capture", Replay::read(given.capture, settings.layout, remote, far)));
    settings.sizes = {replay->sizes()};
    report.replayed_and_skipped = {replay->types.size(), replay->skipped};
    if (!given.json) {
      fmt::print("Replaying {} packets of the capture, and skipping {}\n", replay->types.size(),
                 replay->skipped);
    }
  }
  const auto links = TRY(Links::open(links_for(given, settings)));
  report.customer_driver = links->link(Side::customer).port->status().driver;
  report.core_driver = links->link(Side::core).port->status().driver;
  Result<> outcome =
      Session(given, settings, *links, std::move(far), std::move(replay)).measure_all(report);
  if (given.json) fmt::print("{}\n", report.to_json());
  std::fflush(stdout);
  return outcome;
}

Result<> print_routes(const Arguments& given) {
  const auto format =
      TRY(option::choose<RouteFormat>("--format", given.format, route_format_names));
  const Layout layout = TRY(layout_of(given));
  const std::string text = TRY(pe_routes(layout, format, given.pe_interface));
  fmt::print("{}", text);
  return {};
}

}  // namespace fourmap::load
