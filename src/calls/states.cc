#include "calls/states.h"

#include <algorithm>
#include <array>

namespace kith {
namespace {

// In the order of their enums.
constexpr std::array kShardStateNames = {"unknown", "up", "draining", "drained", "down", "removed"};
constexpr std::array kProblemKindNames = {
    "unknown",   "bad_index",      "diverged_copy", "lone_half",         "missing_copy",
    "not_local", "too_few_guards", "unlisted_copy", "unreachable_shard", "wrong_count"};
static_assert(kShardStateNames.size() == static_cast<size_t>(ShardState::kRemoved) + 1);
static_assert(kProblemKindNames.size() == static_cast<size_t>(ProblemKind::kWrongCount) + 1);

template <typename Enum, typename Names>
Enum EnumNamed(const Names& names, std::string_view name) {
  const auto found = std::find(names.begin(), names.end(), name);
  return found == names.end() ? Enum::kUnknown : static_cast<Enum>(found - names.begin());
}

}  // namespace

const char* NameOf(ShardState state) { return kShardStateNames.at(static_cast<size_t>(state)); }

ShardState StateOf(const v1::ShardStatus& shard) {
  return EnumNamed<ShardState>(kShardStateNames, shard.state());
}

const char* NameOf(ProblemKind kind) { return kProblemKindNames.at(static_cast<size_t>(kind)); }

ProblemKind KindOf(const v1::VerifyResponse::Problem& problem) {
  return EnumNamed<ProblemKind>(kProblemKindNames, problem.kind());
}

}  // namespace kith
