// Reading the same thing from several users, for a query that runs here or at another shard.
#pragma once

#include <span>

#include "graph/authority.h"
#include "graph/disk_waits.h"

namespace kith {

inline std::span<const std::string* const> UsersOf(const wire::Gather& gather) {
  return {gather.users().data(), static_cast<size_t>(gather.users_size())};
}

// Reads `gather.users(i)` from `copies[i]`, skipping those that are null or being deleted. A feed
// reads any further copies too.
wire::GatherReply ReadCopies(const LocalUsers& users, const wire::Gather& gather,
                             std::span<const Copy* const> copies);

// Serves a Gather call from this shard's masters.
void ServeGather(const LocalUsers& users, Authority& authority, DiskWaits& disk,
                 const Incoming& incoming);

}  // namespace kith
