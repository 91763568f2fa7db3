// The BG workload: a coordinator, and the client processes that it starts.
#pragma once

#include <string>
#include <vector>

#include "bench/bg/society.h"
#include "bench/harness/child.h"
#include "bench/systems/systems.h"

namespace kith::bench::bg {

struct Sla {
  double percent = 95;  // This share of the actions must succeed within `millis`.
  double millis = 100;
  double unpredictable_percent = 0.1;  // At most this share of the reads may be unpredictable.
};

struct Options {
  SocietyOptions society;
  std::vector<std::string> mixes = {"low"};
  double theta = 0.27;
  uint32_t clients = 1;
  double think_millis = 0;
  double arrival_millis = 0;
  double seconds = 5;  // The length of each experiment.
  double warm_up_seconds = 2;
  double confirm_seconds = 60;  // Of each run that confirms a rating; 0 if there are none.
  Sla sla;
  // Where the search for the ratings starts.
  uint32_t first_socialites = 1;
  // If either is given, these experiments are run and there is no search.
  std::vector<uint32_t> socialites;
  std::vector<double> rates;
};

// `client` is a command that calls RunClient with the same options.
StatusOr<Report> Compare(const std::vector<std::string>& systems, const SystemOptions& servers,
                         const Options& options, const Command& client);

// Obeys the coordinator on standard input until that ends, and answers on standard output.
Status RunClient(SystemOptions servers, const Options& options);

}  // namespace kith::bench::bg
