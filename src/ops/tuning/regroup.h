// Regrouping puts the users of a live cluster that are read together in the same groups. The search
// runs in the job's process, so that the manager stays free.
#pragma once

#include <string>

#include "ops/caller.h"
#include "ops/observer.h"
#include "placement/social_hash.h"

namespace kith::ops {

// What should stay within few groups.
enum class GroupBy {
  kFeeds,     // Each user's feed.
  kSamples,   // The feeds that the leading manager has sampled.
  kEdges,     // Each local edge.
  kQueryLog,  // The queries in RegroupOptions::query_log.
};

struct RegroupOptions {
  GroupBy by = GroupBy::kFeeds;
  std::string query_log;  // A path, as for graphfile::ReadQueryLog.
  // The share of the users with a group that may change it.
  double max_moved = placement::GroupingOptions().max_moved;
  bool afresh = false;  // Ignore the present groups.
  placement::Search search;
  bool dry_run = false;
};

struct RegroupSummary {
  uint64_t users = 0;
  uint64_t queries = 0;
  uint64_t newly_grouped = 0;  // Users that had no group.
  uint64_t regrouped = 0;      // Users whose group changes.
  // The mean number of groups that a query touches.
  double groups_per_query_before = 0;
  double groups_per_query = 0;
};

// Chooses the groups and, unless it is a dry run, stores them. It does not wait for users to move.
// An error if there is no query to group by.
StatusOr<RegroupSummary> Regroup(const Caller& caller, Observer& observer,
                                 const RegroupOptions& options);

}  // namespace kith::ops
