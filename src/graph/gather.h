// Reading the same thing from several users, for a query that runs here or at another shard.
#pragma once

#include <span>

#include "graph/authority.h"
#include "graph/disk_waits.h"
#include "graph/remote_calls.h"
#include "graph/step_bounds.h"

namespace kith {

// What a shard's reads run on. The references outlive whatever is given them.
struct ReadParts {
  const LocalUsers& users;
  Authority& authority;
  RemoteCalls& remote;
  DiskWaits& disk;
  StepBounds bounds;
};

inline std::span<const std::string* const> UsersOf(const wire::Gather& gather) {
  return {gather.users().data(), static_cast<size_t>(gather.users_size())};
}

// How far ReadCopies goes.
enum class Reach {
  kAll,
  // As far as the bounds allow, and at least one user. A feed is read whole.
  kOneStep,
  // For a caller with no use for a part: it may stop at once if the whole is beyond the bounds.
  kAllOrNothing,
};

// Reads `gather.users(i)` from `copies[i]`, skipping those that are null or being deleted. A feed
// reads any further copies too. Those that it does not reach are listed as postponed, in order.
wire::GatherReply ReadCopies(const ReadParts& parts, const wire::Gather& gather,
                             std::span<const Copy* const> copies, Reach reach);

// Serves a Gather call from this shard's masters.
void ServeGather(const ReadParts& parts, const Incoming& incoming);

}  // namespace kith
