#include "graph/local_users.h"

#include <absl/container/inlined_vector.h>

#include "base/prefetch.h"
#include "replication/core/mastery.h"

namespace kith {

Copy* LocalUsers::FindMastered(const std::string& user) const {
  Copy* copy = copies_.Find(user);
  return copy != nullptr && copy->mastery ? copy : nullptr;
}

// Each pass follows one pointer of every user, so that the waits for memory overlap.
std::vector<Copy*> LocalUsers::FindMany(std::span<const std::string* const> users,
                                        bool timelines) const {
  for (const std::string* user : users) copies_.PrefetchPlace(*user);
  std::vector<Copy*> found;
  found.reserve(users.size());
  for (const std::string* user : users) {
    if (const Copy* copy = found.emplace_back(copies_.Find(*user))) {
      Prefetch(copy, sizeof(Copy) - sizeof copy->staging);
    }
  }
  absl::InlinedVector<Slot, kUsualUsersRead> slots;
  for (const Copy* copy : found) {
    if (copy == nullptr) continue;
    slots.push_back(copy->slot);
    copy->mastery ? Prefetch(copy->mastery.get()) : Prefetch(copy->entry.guards().data());
  }
  cache_.PrefetchUsers(slots, timelines);
  for (const Copy* copy : found) {
    if (copy == nullptr || !copy->mastery) continue;
    const std::span<const Follower> followers = copy->mastery->followers();
    Prefetch(followers.data(), followers.size() * sizeof(Follower));
  }
  return found;
}

}  // namespace kith
