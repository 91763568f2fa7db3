// What a follower does with one step of a user's stream. Pure.
#pragma once

#include <optional>
#include <string_view>

#include "base/ids.h"
#include "replication/core/position.h"

namespace kith {

// What a shard has of a user.
struct Holding {
  const wire::Entry* entry = nullptr;  // Null if it knows nothing of the user.
  std::optional<Standing> copy;
  // The copy was there when the disk lost writes, so its position proves nothing.
  bool is_doubted = false;
  // The copy is whole, and is likely to be wanted as a guard again.
  bool may_be_recruited = false;
  // A snapshot being received, which has the rows below `staged_below`.
  std::optional<Standing> staging;
  std::string_view staged_below;
};

enum class Reaction {
  // The sender is not the master, or this shard is not listed.
  kRefuse,
  // As kRefuse, but this shard's entry is the later one, so it tells the sender.
  kRefuseAndCorrect,
  // The step is for a light copy, and this one stays whole for now. It is not read meanwhile, and
  // the master is told that it needs nothing: every new entry brings a new check.
  kKeepWhole,
  // The copy is not at the step's position, or is light and should be whole.
  kReportMismatch,
  // For a light step, a whole copy must first be made light.
  kApplyToCopy,
  kMakeEmptyAndApply,
  kApplyToStaging,
  kBeginSnapshot,
  kContinueSnapshot,
  kApplyMissedWrites,
};

// `life` is ShardInfo.life of the shard `self`.
Reaction React(ShardId self, uint64_t life, const Holding& holding, const wire::Update& update);

}  // namespace kith
