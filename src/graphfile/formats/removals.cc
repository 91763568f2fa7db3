// KONECT's dynamic networks, whose rows add and remove edges.
#include <algorithm>
#include <deque>
#include <tuple>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "graphfile/parser.h"

namespace kith::graphfile {
namespace {

class RemovingParser final : public Parser {
 public:
  RemovingParser(std::unique_ptr<Parser> events, bool symmetric)
      : source_(std::move(events)), symmetric_(symmetric) {}

  const Row* Next() override {
    while (const Row* row = is_read_ ? nullptr : source_->Next()) {
      if (row->kind != Row::Kind::kEdge) return row;
      events_.push_back({Number(row->id1), Number(row->id2), row->line, row->time, row->removes});
    }
    if (!std::exchange(is_read_, true)) {
      if (!source_->status().ok()) return Fail(source_->status());
      ApplyRemovals();
    }
    if (next_event_ < events_.size()) {
      const Event& event = events_[next_event_++];
      return Give({.kind = event.is_gone ? Row::Kind::kSkipped : Row::Kind::kEdge,
                   .line = event.line,
                   .id1 = users_[event.from],
                   .id2 = users_[event.to],
                   .time = event.time});
    }
    // A user outlives its edges.
    if (next_user_ == users_.size()) return nullptr;
    return Give({.kind = Row::Kind::kUser, .line = events_[0].line, .id1 = users_[next_user_++]});
  }

  std::string Description() const override { return source_->Description() + ", with removals"; }

 private:
  struct Event {
    uint32_t from = 0;
    uint32_t to = 0;
    uint64_t line = 0;
    std::optional<int64_t> time;
    bool is_gone = false;
  };

  uint32_t Number(std::string_view id) {
    if (const auto found = numbers_.find(id); found != numbers_.end()) return found->second;
    numbers_.emplace(users_.emplace_back(id), numbers_.size());
    return numbers_.size() - 1;
  }

  // The rows need not be in order of time.
  void ApplyRemovals() {
    const auto pair_of = [this](const Event& event) {
      const bool turned = symmetric_ && event.from > event.to;
      return turned ? std::pair(event.to, event.from) : std::pair(event.from, event.to);
    };
    std::ranges::sort(events_, std::greater(), [&](const Event& event) {
      return std::tuple(pair_of(event), event.time, event.line);
    });
    for (size_t i = 1; i < events_.size(); ++i) {
      const Event& later = events_[i - 1];
      if (later.is_gone && pair_of(later) == pair_of(events_[i])) events_[i].is_gone = true;
    }
    std::ranges::sort(events_, {}, &Event::line);
  }

  const std::unique_ptr<Parser> source_;
  const bool symmetric_;
  std::deque<std::string> users_;
  absl::flat_hash_map<std::string_view, uint32_t> numbers_;
  std::vector<Event> events_;
  bool is_read_ = false;
  size_t next_event_ = 0;
  size_t next_user_ = 0;
};

}  // namespace

std::unique_ptr<Parser> ApplyRemovals(std::unique_ptr<Parser> events, bool symmetric) {
  return std::make_unique<RemovingParser>(std::move(events), symmetric);
}

}  // namespace kith::graphfile
