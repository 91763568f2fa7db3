#include "graph/local_users.h"

namespace kith {

Copy* LocalUsers::FindMastered(const std::string& user) const {
  Copy* copy = copies_.Find(user);
  return copy != nullptr && copy->is_mastered ? copy : nullptr;
}

std::vector<Copy*> LocalUsers::FindMany(std::span<const std::string* const> users) const {
  std::vector<std::string_view> ids;
  ids.reserve(users.size());
  for (const std::string* user : users) ids.push_back(*user);
  return copies_.table().FindMany(ids);
}

}  // namespace kith
