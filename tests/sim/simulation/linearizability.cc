#include "sim/simulation/linearizability.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include <absl/container/flat_hash_set.h>

#include "base/random.h"

namespace kith::sim {
namespace {

class Search {
 public:
  explicit Search(const std::vector<Operation>& operations)
      : operations_(operations), waiting_(operations.size()) {
    std::iota(waiting_.begin(), waiting_.end(), 0);
    std::ranges::stable_sort(waiting_, {}, [&](size_t i) { return operations[i].span.start; });
  }

  // `placed` is a hash of the set of operations that are no longer waiting.
  bool Extend(const State& state, uint64_t placed) {
    Span due;
    size_t first_due = 0;
    size_t candidates = 0;
    for (; candidates < waiting_.size(); ++candidates) {
      const Span& span = operations_[waiting_[candidates]].span;
      if (span.start > due.end) break;
      if (span.end < due.end) {
        due = span;
        first_due = waiting_[candidates];
      }
    }
    if (!due.ended()) return true;
    if (!visited_.emplace(placed, state).second) return false;
    furthest_ = std::max(furthest_, {due.end, first_due});

    for (size_t i = 0; i < candidates; ++i) {
      const size_t index = waiting_[i];
      State next = state;
      if (!operations_[index].step(next)) continue;
      waiting_.erase(waiting_.begin() + i);
      if (Extend(next, placed ^ Random(index).Next())) return true;
      waiting_.insert(waiting_.begin() + i, index);
    }
    return false;
  }

  size_t obstacle() const { return furthest_.second; }

 private:
  const std::vector<Operation>& operations_;
  // In order of start.
  std::vector<size_t> waiting_;
  absl::flat_hash_set<std::pair<uint64_t, State>> visited_;
  std::pair<Duration, size_t> furthest_{Duration::min(), 0};
};

}  // namespace

std::optional<size_t> FindUnexplained(const std::vector<Operation>& operations) {
  Search search(operations);
  if (search.Extend({}, 0)) return std::nullopt;
  return search.obstacle();
}

bool Register::MayHold(int64_t value, Span read) const {
  // Whatever had ended by then was replaced before the read began.
  Duration replaced = Duration::min();
  for (const Entry& write : writes_) {
    if (!write.refused && write.span.end < read.start) {
      replaced = std::max(replaced, write.span.start);
    }
  }
  return std::ranges::any_of(writes_, [&](const Entry& write) {
    const bool matches = write.value == value || (write.value == kAnything && value != 0) ||
                         (value == kAnything && write.value != 0);
    return matches && write.span.start <= read.end &&
           write.span.end >= (write.refused ? read.start : replaced);
  });
}

}  // namespace kith::sim
