#pragma once

#include <optional>
#include <string>

#include "base/ids.h"
#include "base/status.h"
#include "kith/v1/stream.pb.h"

namespace kith {

// A shard, as a front end on the same executor sees it. Most reads then need no message.
class NearShard {
 public:
  virtual ~NearShard() = default;

  // The encoded response to a read of one user that is not critical, and is valid under a schema of
  // `schema_size` types. It returns nothing unless this is `shard`, and can answer alone and now.
  virtual std::optional<StatusOr<std::string>> ReadAtOnce(ShardId shard, uint32_t schema_size,
                                                          const v1::Request& request) = 0;
};

}  // namespace kith
