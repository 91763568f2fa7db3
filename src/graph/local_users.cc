#include "graph/local_users.h"

namespace kith {

Copy* LocalUsers::FindMastered(const std::string& user) const {
  Copy* copy = copies_.Find(user);
  return copy != nullptr && copy->is_mastered ? copy : nullptr;
}

std::vector<Copy*> LocalUsers::FindMany(std::span<const std::string* const> users) const {
  for (const std::string* user : users) copies_.table().PrefetchPlace(*user);
  std::vector<Copy*> found;
  found.reserve(users.size());
  for (const std::string* user : users) found.push_back(copies_.Find(*user));
  return found;
}

}  // namespace kith
