// Two checks on what concurrent callers saw of one small piece of state.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "base/executor.h"

namespace kith::sim {

// From when a call was first sent until its outcome was known.
struct Span {
  Duration start{0};
  Duration end = Duration::max();

  bool ended() const { return end != Duration::max(); }
};

// Starts as zeros.
using State = std::array<int64_t, 3>;

struct Operation {
  // One that never ended may take effect at any later time, or not at all.
  Span span;
  // Applies it, and returns whether the caller's reply could have come from that state.
  std::function<bool(State&)> step;
};

// Searches for an order of the operations that respects their spans and explains every reply (Wing
// and Gong's search, remembering dead ends). If there is none, returns the index of the operation
// that the longest partial order could not get past.
std::optional<size_t> FindUnexplained(const std::vector<Operation>& operations);

// The values that a plain read may return: that of a write in flight, or of one that no
// acknowledged write has replaced. Starts as 0.
class Register {
 public:
  // Stands for any value but 0.
  static constexpr int64_t kAnything = -1;

  // A write that was refused in the end may have been visible until then.
  void Write(Span span, int64_t value, bool refused) { writes_.push_back({span, value, refused}); }

  // `value` may be kAnything.
  bool MayHold(int64_t value, Span read) const;

 private:
  struct Entry {
    Span span;
    int64_t value;
    bool refused;
  };

  std::vector<Entry> writes_{{{Duration::min(), Duration::min()}, 0, false}};
};

}  // namespace kith::sim
