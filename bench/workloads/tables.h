// How long a dump of posts and likes takes to load, in Kith and in PostgreSQL.
#pragma once

#include "bench/harness/measure.h"
#include "bench/systems/systems.h"

namespace kith::bench {

struct TableOptions {
  uint32_t users = 10'000;
  uint32_t follows = 10;  // Of each user.
  uint32_t posts = 1'000'000;
  uint32_t likes = 1'000'000;
  uint32_t repeat = kDefaultRepeats;
};

StatusOr<Report> CompareTables(const SystemOptions& servers, const TableOptions& options);

}  // namespace kith::bench
