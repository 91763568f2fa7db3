#pragma once

#include "calls/checker.h"
#include "calls/handlers.h"
#include "roles/manager/leader_context.h"

namespace kith {

class Catalogue;
class Loads;
class Membership;
class Salvage;
class StatusReporter;
class Users;

// What the handler of a call to the leader is given. It all lasts for one tenure, and so do the
// callbacks that the handler hands to `context.writer`.
struct LeaderParts {
  LeaderContext& context;
  // Differs from one tenure to the next.
  const uint64_t token;
  Users& users;
  Membership& membership;
  Salvage& salvage;
  Loads& loads;
  Catalogue& catalogue;
  const StatusReporter& status;
};

}  // namespace kith
