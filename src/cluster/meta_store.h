// The small, strongly consistent store that elects the leading manager and holds the placement log.
#pragma once

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include <absl/functional/function_ref.h>

#include "base/executor.h"
#include "base/limits.h"
#include "base/node_id.h"
#include "base/status.h"

namespace kith {

struct ManagerContact {
  NodeId node = 0;
  std::string address;
};

struct Roster {
  // The managers that have campaigned lately, the leader among them.
  std::vector<ManagerContact> managers;
  NodeId leader = 0;  // 0 if the lead is vacant.
  // Names this tenure of the lead. Each has a greater token than any before it.
  uint64_t token = 0;
};

struct MetaPage {
  std::vector<std::pair<std::string, std::string>> rows;
  bool more = false;
};

struct MetaChange {
  // At most kMaxMetaChangeBytes in all, and no key both put and erased.
  std::vector<std::pair<std::string, std::string>> puts;
  std::vector<std::pair<std::string, std::string>> erase_ranges;  // [from, to)
  // Unless empty, a key that must exist. A store that has gone back lacks it.
  std::string requires_key;
};

inline constexpr size_t kMaxMetaChangeBytes = 1 * kMiB;
inline constexpr size_t kMaxMetaPageRows = 16;

// One node's handle on the store, used from that node's executor. Every call is linearizable, and
// ends within a few seconds by running `done` there, never inside the call, unless the handle has
// been destroyed. After Unavailable, a commit may have happened, or may yet.
class MetaStore {
 public:
  virtual ~MetaStore() = default;

  virtual void GetRoster(Callback<StatusOr<Roster>> done) = 0;

  // Keeps `self` on the roster, and takes the lead if it is vacant. A manager that has not called
  // this for a few seconds is dropped, and loses the lead. One call at a time.
  virtual void Campaign(const ManagerContact& self, Callback<StatusOr<Roster>> done) = 0;

  // Leaves the roster, and the lead, now and not after those few seconds. It may fail to. No
  // Campaign is under way.
  virtual void Resign(Task done) = 0;

  // The first rows of [from, to), at most kMaxMetaPageRows.
  virtual void Read(const std::string& from, const std::string& to,
                    Callback<StatusOr<MetaPage>> done) = 0;

  // Applies `change` atomically and durably if `token` still leads and the key that it requires is
  // there; FailedPrecondition if not.
  virtual void Commit(uint64_t token, const MetaChange& change, Callback<Status> done) = 0;

  // A trouble that stops no call yet, for `kith status`. Empty if there is none.
  virtual std::string Warning() const { return ""; }

  // Runs `work`, which may take minutes and must not use the store. The caller keeps its place on
  // the roster meanwhile, though it cannot campaign.
  virtual void WhileKeepingLead(absl::FunctionRef<void()> work) { work(); }
};

}  // namespace kith
