// What the handler of a read is given, and what it returns. graph/reader.h runs it.
#pragma once

#include <string>
#include <variant>
#include <vector>

#include "cluster/incoming.h"
#include "graph/fetched.h"
#include "graph/local_users.h"
#include "graph/remote_calls.h"
#include "graph/step_bounds.h"
#include "replication/host/leases.h"

namespace kith {

struct Query {
  const UserView view;  // The rows of the call's subject.
  const LocalUsers& users;
  // Which other copies the handler may read itself. Null if none, as in a critical read.
  const Leases* const leases;
  const StepBounds bounds;
  const Fetched* const fetched = nullptr;  // Null until a round has left something.
  // It runs as a long read, and so the handler returns NeedsUsers where it returned TooLong.
  const bool is_long = false;
};

// What a query has read of other users. Rows are numbered as in the query's whole Gather.
struct Gathered {
  std::vector<wire::GatherReply> parts;
  RemoteTally tally;  // Of this round and the earlier ones.
  // Set by NeedsUsers::absorb if the users after those asked for so far cannot matter.
  bool is_enough = false;

  // Returns one row for each of the `count` users, or null where the user does not exist.
  std::vector<const wire::GatherReply::Row*> Rows(size_t count) const {
    std::vector<const wire::GatherReply::Row*> rows(count);
    for (const wire::GatherReply& part : parts) {
      for (const auto& row : part.rows()) rows[row.index()] = &row;
    }
    return rows;
  }
};

struct Answered {
  std::string body;  // The call's own response message, encoded.
  bool has_read_neighbours = false;
};

// The body of the response, or else something for the handler's next run.
using Combined = std::variant<std::string, Fetched>;

// The read goes on with other users' data, from this shard's copies where those are current, and
// else from their masters.
struct NeedsUsers {
  wire::Gather gather;
  absl::AnyInvocable<StatusOr<Combined>(Gathered&)> combine;
  // A feed's further authors, which the handler has found that it may read here.
  std::vector<const Copy*> readable;
  // If set, it runs after each part has been added. It may fold the parts, so that they do not pile
  // up for `combine`.
  Callback<Gathered&> absorb;
};

// The read is beyond the query's bounds. It is run again as a long read, when its turn comes.
struct TooLong {};

// The read replies by itself, once what it has read so far may be returned.
struct NeedsManager {
  Callback<RemoteCalls&, const Replier&> reply;
};

// How far a handler has got. It waits for nothing, and changes nothing, since it may be run again.
struct Reading : std::variant<Answered, NeedsUsers, NeedsManager, TooLong> {
  using variant::variant;
};

// Runs the request's handler.
StatusOr<Reading> ServeRead(const Query& query, const v1::Request& request);

}  // namespace kith
