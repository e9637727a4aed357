#include "load/session.hpp"

#include <cstdio>
#include <thread>

#include "load/generator.hpp"
#include "load/report.hpp"
#include "net/try.hpp"

namespace fourmap::load {
namespace {

/// The ceiling of a search on ports that do not know their speed.
constexpr double assumed_megabits = 100'000;

LinksOptions links_for(const Arguments& given, const Settings& settings) {
  LinksOptions links{.customer = {given.customer, 0, {{2, 0, 0, 0, 0, 2}}},
                     .core = {given.core, 0, {{2, 0, 0, 0, 1, 2}}},
                     .descriptors = given.descriptors,
                     .held_buffers = given.train,
                     .queues = given.queues,
                     .cores = settings.cores,
                     .eal_arguments = given.eal_arguments};
  for (const Direction direction : settings.directions) {
    unsigned& in = (towards_core(direction) ? links.customer : links.core).mtu;
    unsigned& out = (towards_core(direction) ? links.core : links.customer).mtu;
    for (const FrameSizes& sizes : settings.sizes) {
      in = std::max(in, sizes.mtu(sent_shape(direction)));
      out = std::max(out, sizes.mtu(returned_shape(direction, settings.forwarder)));
    }
  }
  return links;
}

class Session {
 public:
  Session(const Arguments& given, const Settings& settings, Links& links, std::vector<Host> far)
      : given_(given),
        settings_(settings),
        links_(links),
        scene_{.forwarder = settings.forwarder,
               .hops = given.hops,
               .customer = {links.customer().port->status().mac, settings.pe_customer_mac},
               .core = {links.core().port->status().mac, settings.pe_core_mac},
               .local = local_host(settings.local),
               .far = std::move(far)},
        generator_(settings.cores) {}

  /// Adds to the report as it goes, so that an error loses nothing.
  Result<> measure_all(Report& report) {
    if (!given_.json) fmt::print("{}", table_heading(given_.test));
    for (const Direction direction : settings_.directions) {
      for (const FrameSizes& sizes : settings_.sizes) {
        const std::string title =
            fmt::format("{} at size {}", direction_names[std::size_t(direction)], sizes.name);
        std::fflush(stdout);
        if (given_.pause) TRY(pause(title));
        const Row& row = report.rows.emplace_back(measure(direction, sizes));
        if (!given_.json) fmt::print("{}", table_lines(given_.test, row));
        TRY(within(title, links_.check()));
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

  Row measure(Direction direction, const FrameSizes& sizes) {
    const bool outward = towards_core(direction);
    const Course course{outward ? links_.customer() : links_.core(),
                        outward ? links_.core() : links_.customer(), scene_.sent(direction, sizes),
                        scene_.returned(direction, sizes)};
    const auto line_rate = [&](double unknown_megabits) {
      const auto on = [&](const Link& link, Shape shape) {
        const unsigned megabits = link.port->status().megabits;
        return sizes.line_rate(shape, megabits == 0 ? unknown_megabits : megabits);
      };
      return std::min(on(course.to_pe, sent_shape(direction)),
                      on(course.from_pe, returned_shape(direction, settings_.forwarder)));
    };
    Row row{direction, sizes.name};
    if (line_rate(0) > 0) row.line_rate = line_rate(0);
    Search search = settings_.search;
    search.ceiling = settings_.rate.value_or(line_rate(assumed_megabits));
    probe(course);
    run_test(row, search, [&](const TrialPlan& plan) {
      std::this_thread::sleep_for(std::chrono::duration<double>(rest_seconds_));
      rest_seconds_ = settings_.rest_seconds;
      return generator_.run(course, plan, settings_.wait_seconds);
    });
    return row;
  }

  /// A PE takes a moment to see a link come up, or to resolve a neighbour. So single frames go
  /// first until one comes back, as the learning frames of RFC 2544 section 23 do.
  void probe(const Course& course) {
    constexpr double period = 0.05;
    for (int left = static_cast<int>(settings_.wait_seconds / period); left >= 0; --left) {
      const Arrivals got = generator_.run(course, {.seconds = 1e-3, .rate = 1}, period).arrivals;
      if (got.received + got.wrong > 0) return;
    }
  }

  void run_test(Row& row, const Search& search, const RunTrial& run) const {
    const Test test = given_.test;
    if (test == Test::loss) {
      row.trials = find_loss_rates(search.ceiling, search.seconds, run);
      return;
    }
    TrialPlan plan{search.seconds, settings_.rate, given_.window, test == Test::latency,
                   given_.train};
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
  Scene scene_;
  Generator generator_;
  double rest_seconds_ = 0;  ///< Before the next trial.
};

}  // namespace

Result<> run_session(const Arguments& given) {
  Settings settings = TRY(Settings::parse(given));
  const std::size_t blocks = settings.remote.size();
  auto far = TRY(far_hosts(std::move(settings.remote), settings.local.block, given.addresses));
  const auto links = TRY(Links::open(links_for(given, settings)));
  Report report{given.test,
                settings.forwarder,
                links->customer().port->status().driver,
                links->core().port->status().driver,
                blocks,
                far.size()};
  Result<> outcome = Session(given, settings, *links, std::move(far)).measure_all(report);
  if (given.json) fmt::print("{}\n", report.to_json());
  std::fflush(stdout);
  return outcome;
}

}  // namespace fourmap::load
