#pragma once

#include <string>

#include <absl/container/flat_hash_map.h>

#include "ops/pipeline.h"

namespace kith::ops {

// Writes objects and halves into an open load. Each waits for others of its user, so that there are
// few calls. Their items are taken as the application's own.
class RecordLoader {
 public:
  RecordLoader(const Caller& caller, uint64_t load);

  // The call that is to take one more record of about this size. It lasts until the next use.
  StatusOr<v1::LoadRecordsRequest*> RoomFor(const std::string& user, size_t bytes);
  // Call this once a user will get no more for a while, if that is known.
  Status Flush(const std::string& user);
  Status Finish();

 private:
  struct Held {
    v1::LoadRecordsRequest call;
    size_t bytes = 0;
  };

  Status Send(const std::string& user, Held& held);
  Status SendAll();

  Pipeline pipeline_;
  const uint64_t load_;
  absl::flat_hash_map<std::string, Held> held_;
  size_t held_bytes_ = 0;
};

}  // namespace kith::ops
