#pragma once

#include <algorithm>
#include <cstddef>

#include "kith/internal/messages.pb.h"

namespace kith {

// How much a read may do in one step of the shard's thread. A read that needs more is a *long
// read*, and takes many steps. All the bounds follow from one number, so that tests can shrink
// them.
struct StepBounds {
  // The work of reading one user, in units of one id of a list.
  static constexpr size_t kWorkPerUser = 64;
  static constexpr size_t kWorkPerRow = 16;  // Of the answer to a probe.

  // How many of the Gather's users a long read takes in one step.
  size_t UsersInSlice(const wire::Gather& gather) const {
    constexpr size_t kTimelinesPerUser = 16;
    const size_t types = std::max<size_t>(gather.feed().object_types_size(), kTimelinesPerUser);
    return std::max<size_t>(users * kTimelinesPerUser / types, 1);
  }
  // How many it may have without being long.
  size_t UsersAtOnce(const wire::Gather& gather) const { return 2 * UsersInSlice(gather); }

  // For the reads of objects, lists and ends.
  size_t work() const { return 2 * users * kWorkPerUser; }
  // A feed that merges local copies does not read most of them, and so may have far more.
  size_t authors() const { return 64 * users; }
  size_t timelines() const { return 128 * users; }
  size_t timeline_reads() const { return 4 * users; }

  size_t users = 0;
};

}  // namespace kith
