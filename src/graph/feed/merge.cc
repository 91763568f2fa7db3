#include "graph/feed/merge.h"

#include "base/prefetch.h"
#include "base/wire_fields.h"
#include "calls/cursor.h"
#include "calls/encoding.h"

namespace kith {
namespace {

// These bound the posts that one page skips because the reader may not see them. Past either, the
// page ends early, with a cursor.
constexpr size_t kMaxHiddenPosts = 8192;
constexpr size_t kMaxHiddenBytes = 8 * kMiB;
// The first reads of all timelines take about this many posts together, or one each.
constexpr size_t kPostsInFirstReads = 4096;
// The first places of a heap are about the newest.
constexpr size_t kLikelyAuthors = 32;

// Parsing the v1::Object would make a string of each of thousands of ids.
bool IsInAudience(std::string_view object, std::string_view user) {
  while (const std::optional<WireField> field = TakeField(object)) {
    if (field->number == v1::Object::kAudienceFieldNumber && field->bytes == user) return true;
  }
  return false;
}

}  // namespace

wire::FeedPosition ToPosition(const FeedKey& key) {
  wire::FeedPosition position;
  position.set_time(key.time);
  position.set_user(key.user.data(), key.user.size());
  position.set_item(key.item);
  return position;
}

std::string CursorAfter(const FeedKey& last, std::string_view scope) {
  return EncodeCursor({last.time, last.item, std::string(last.user)}, scope);
}

Status ReadCursor(const std::string& cursor, std::string_view scope, wire::FeedRead& read) {
  if (cursor.empty()) return OkStatus();
  KITH_ASSIGN_OR_RETURN(const Cursor last, DecodeCursor(cursor, scope));
  KITH_RETURN_IF_ERROR(WithContext(ValidateUserId(last.text), "the cursor is damaged"));
  *read.mutable_after() = ToPosition({last.time, last.text, last.number});
  return OkStatus();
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

void FeedMerge::ReadFirst() {
  const uint32_t first = heap_.front().timeline;
  TimelineCursor& timeline = timelines_[first];
  PageStore& pages = users_.copies().pages();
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

std::optional<std::string> FeedMerge::ReadIfVisible(const Place& place, const ObjectHead& head,
                                                    size_t& bytes_read) const {
  const TimelineCursor& timeline = timelines_[place.timeline];
  const UserView author = users_.View(*authors_[place.timeline]);
  std::string object = JoinObject(head, timeline.tail(), timeline.item(),
                                  [&](const std::string& key) { return author.rows().Get(key); });
  bytes_read = object.size();
  if (!timeline.tail().has_audience() || author.user() == read_.reader()) return object;
  if (!IsInAudience(object, read_.reader())) return std::nullopt;
  const bool means_this_reader =
      read_.audience_floor() == 0 || author.AudienceDate(timeline.item()) >= read_.audience_floor();
  return means_this_reader ? std::optional(std::move(object)) : std::nullopt;
}

std::optional<FeedKey> FeedMerge::RunPage(Emit emit) {
  const auto is_surely_visible = [&](const Place& place) {
    return place.is_exact && !timelines_[place.timeline].tail().has_audience();
  };
  PageBudget budget(read_.limit());
  FeedKey last_emitted;
  size_t hidden_posts = 0;
  size_t hidden_bytes = 0;
  bool has_looked_ahead = false;
  std::string selected;
  for (; !heap_.empty(); AdvanceFirst()) {
    const Place& place = heap_.front();
    // A full page needs only to know whether anything follows, which seldom takes a read.
    if (budget.full() &&
        (std::exchange(has_looked_ahead, true) ? is_surely_visible(place)
                                               : std::ranges::any_of(heap_, is_surely_visible))) {
      return last_emitted;
    }
    if (!place.is_exact) {
      if (users_.copies().pages().cache().is_read_in_vain()) break;
      ReadFirst();
      if (has_given_up_) break;
      continue;
    }
    const FeedKey key = KeyAt(place);
    TimelineCursor& timeline = timelines_[place.timeline];
    timeline.MarkWanted();
    const ObjectHead head(key.user, key.item, users_.schema().object_type_name(timeline.type()),
                          key.time);
    const ObjectTail tail = timeline.tail();
    size_t bytes_read = head.bytes().size() + tail.fields().size();
    if (!tail.has_audience() && !tail.has_body() && read_.fields().empty()) [[likely]] {
      if (!budget.Admit(bytes_read)) return last_emitted;
      emit(key, head.bytes(), tail.fields());
    } else if (const std::optional<std::string> object = ReadIfVisible(place, head, bytes_read)) {
      const std::string_view shown = WithFields(*object, read_.fields(), selected);
      if (!budget.Admit(shown.size())) return last_emitted;
      emit(key, shown, {});
    } else {
      hidden_bytes += bytes_read;
      if (++hidden_posts > kMaxHiddenPosts || hidden_bytes > kMaxHiddenBytes) return key;
      continue;
    }
    budget.NoteRead(bytes_read);
    last_emitted = key;
  }
  return std::nullopt;
}

std::optional<FeedKey> FeedMerge::Run(Emit emit) {
  std::ranges::make_heap(heap_, std::less(), &Place::time);
  PrefetchLikelyAuthors();
  const std::optional<FeedKey> frontier = RunPage(emit);
  for (TimelineCursor& timeline : timelines_) timeline.Close(users_.copies().pages());
  return frontier;
}

std::optional<FeedKey> FeedMerge::RunToFields(uint32_t number, std::string& out) {
  return Run([&](const FeedKey& /*key*/, std::string_view head, std::string_view tail) {
    wire_format::AppendBytesHeader(out, number, head.size() + tail.size());
    out.append(head).append(tail);
  });
}

wire::FeedPart FeedMerge::RunToPart() {
  wire::FeedPart part;
  const std::optional<FeedKey> frontier =
      Run([&](const FeedKey& key, std::string_view head, std::string_view tail) {
        wire::FeedPart::Item& item = *part.add_items();
        *item.mutable_position() = ToPosition(key);
        item.mutable_object()->append(head).append(tail);
      });
  if (frontier) *part.mutable_frontier() = ToPosition(*frontier);
  return part;
}

}  // namespace kith
