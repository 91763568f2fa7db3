#include "graph/feed/merge.h"

#include "base/prefetch.h"
#include "graph/layout/digests.h"

namespace kith {
namespace {

// The first reads of all timelines take about this many posts together, or one each.
constexpr size_t kPostsInFirstReads = 4096;
// The first places of a heap are about the newest.
constexpr size_t kLikelyAuthors = 32;

}  // namespace

wire::FeedPosition ToPosition(const FeedKey& key) {
  wire::FeedPosition position;
  position.set_time(key.time);
  position.set_user(key.user.data(), key.user.size());
  position.set_item(key.item);
  return position;
}

FeedMerge::FeedMerge(const LocalUsers& users, const wire::FeedRead& read, size_t expected_authors)
    : users_(users),
      read_(read),
      ceiling_(std::min(read.max_time(), read.has_after() ? read.after().time() : INT64_MAX)) {
  timelines_.reserve(expected_authors);
  authors_.reserve(expected_authors);
  heap_.reserve(expected_authors);
}

void FeedMerge::Add(const Copy& author) {
  if (author.pages.newest_time < read_.min_time()) return;
  for (const TypeNumber type : read_.object_types()) {
    heap_.push_back(
        {std::min(author.pages.newest_time, ceiling_), static_cast<uint32_t>(timelines_.size())});
    timelines_.emplace_back(author.pages, type);
    authors_.push_back(&author);
  }
}

FeedKey FeedMerge::KeyAt(const Place& place) const {
  return {place.time, authors_[place.timeline]->id(), timelines_[place.timeline].item()};
}

// Of equal times, those that are not exact come first, since any of their posts may.
inline bool FeedMerge::ComesLater(const Place& a, const Place& b) const {
  if (a.time != b.time) [[likely]]
    return a.time < b.time;
  return a.is_exact && (!b.is_exact || KeyAt(b) < KeyAt(a));
}

void FeedMerge::PrefetchLikelyAuthors() const {
  for (const Place& place : std::span(heap_).first(std::min(heap_.size(), kLikelyAuthors))) {
    timelines_[place.timeline].PrefetchHead();
    authors_[place.timeline]->PrefetchId();
  }
  if (!wants_digests_) return;
  std::array<const CachedItem*, kLikelyAuthors> items{};
  for (size_t i = 0; i < std::min(heap_.size(), items.size()); ++i)
    items[i] = authors_[heap_[i].timeline]->pages.cached;
  PrefetchDigests(items);
}

void FeedMerge::AdvanceFirst() {
  Place place = heap_.front();
  TimelineCursor& timeline = timelines_[place.timeline];
  const auto is_too_early = [&] {
    return place.time > ceiling_ ||
           (place.time == ceiling_ && read_.has_after() && !(KeyOf(read_.after()) < KeyAt(place)));
  };
  do {
    place.is_exact = timeline.Next();
    place.time = timeline.time();
  } while (place.is_exact && is_too_early());
  place.time = std::min(place.time, ceiling_);
  if ((!place.is_exact && timeline.is_at_end()) || place.time < read_.min_time()) {
    timeline.Close(users_.copies().pages());
    place = heap_.back();
    heap_.pop_back();
    if (heap_.empty()) return;
  }
  // The standard library has no way to replace a heap's first element in one pass.
  size_t hole = 0;
  for (size_t child = 1; child < heap_.size(); hole = child, child = 2 * child + 1) {
    if (child + 1 < heap_.size() && ComesLater(heap_[child], heap_[child + 1])) ++child;
    if (!ComesLater(place, heap_[child])) break;
    heap_[hole] = heap_[child];
  }
  heap_[hole] = place;
}

void FeedMerge::ReadFirst(std::optional<AuthorTest> is_hidden) {
  const uint32_t first = heap_.front().timeline;
  TimelineCursor& timeline = timelines_[first];
  PageStore& pages = users_.copies().pages();
  if (is_hidden && !timeline.is_open() && (*is_hidden)(authors_[first]->id()))
    return timeline.SkipAll();
  if (timeline.Open(pages)) return;
  has_given_up_ = reads_left_-- == 0;
  if (has_given_up_) return;
  keys::TimelineEntry start{timeline.type(), ceiling_, UINT64_MAX};
  if (read_.has_after() && read_.after().time() == ceiling_) {
    const int order = authors_[first]->id().compare(read_.after().user());
    if (order <= 0) start.item = order == 0 ? read_.after().item() : 0;
  }
  timeline.ReadMore(pages, start, 1 + kPostsInFirstReads / timelines_.size());
}

bool FeedMerge::VisitPosts(Visitor visit, std::optional<AuthorTest> is_hidden) {
  const auto is_plain = [&](const Place& place) {
    return place.is_exact && timelines_[place.timeline].tail().is_plain();
  };
  Appetite appetite = Appetite::kMore;
  bool has_looked_ahead = false;
  for (; !heap_.empty(); AdvanceFirst()) {
    const Place& place = heap_.front();
    if (appetite == Appetite::kSignOfMore &&
        (std::exchange(has_looked_ahead, true) ? is_plain(place)
                                               : std::ranges::any_of(heap_, is_plain))) {
      return true;
    }
    if (!place.is_exact) {
      if (users_.copies().pages().cache().is_read_in_vain()) break;
      ReadFirst(is_hidden);
      if (has_given_up_) break;
      continue;
    }
    TimelineCursor& timeline = timelines_[place.timeline];
    timeline.MarkWanted();
    const TimelineObject post(users_, *authors_[place.timeline],
                              {timeline.type(), place.time, timeline.item()}, timeline.tail());
    appetite = visit(post.get());
    if (appetite == Appetite::kNothing) return true;
  }
  return false;
}

bool FeedMerge::Run(Visitor visit, std::optional<AuthorTest> is_hidden) {
  std::ranges::make_heap(heap_, std::less(), &Place::time);
  PrefetchLikelyAuthors();
  const bool was_ended = VisitPosts(visit, is_hidden);
  for (TimelineCursor& timeline : timelines_) timeline.Close(users_.copies().pages());
  return was_ended;
}

}  // namespace kith
