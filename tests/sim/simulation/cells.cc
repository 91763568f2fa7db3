#include "sim/simulation/cells.h"

#include <algorithm>

namespace kith::sim {

bool Cells::IsResident(const std::string& user) const {
  return std::ranges::find(history_.residents, user) != history_.residents.end();
}

void Cells::Require(bool kept, const Call& call, std::string_view fault) {
  if (!kept && verdict_.ok()) verdict_ = Internal("{}: {}", fault, call.ToString());
}

void Cells::AllowError(const Call& call, StatusCode code) {
  Require(!call.refused() || call.FailedWith(code), call, "an error that nothing explains");
}

void Cells::Linearize(const Cell& cell, const std::string& name) {
  if (const std::optional<size_t> index = FindUnexplained(cell.operations)) {
    Require(false, *cell.calls[*index], "no order of the calls on " + name + " explains this one");
  }
}

Status Cells::Finish() {
  for (const auto& [user, cell] : profiles_) Linearize(cell, "the profile of " + user);
  for (const auto& [key, cell] : links_) {
    if (cell.operations.empty()) continue;
    Linearize(cell, fmt::format("the halves of {} towards {}", get<0>(key), get<1>(key)));
  }
  for (const auto& [author, posts] : posts_) {
    for (const auto& [time, cell] : posts) Linearize(cell, fmt::format("post {}", time));
  }
  return verdict_;
}

int64_t NumberIn(const google::protobuf::Map<std::string, std::string>& fields, const char* name) {
  const auto found = fields.find(name);
  return found != fields.end() ? std::stoll(found->second) : 0;
}

}  // namespace kith::sim
