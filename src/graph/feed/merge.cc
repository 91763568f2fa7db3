#include "graph/feed/merge.h"

#include <absl/container/inlined_vector.h>

#include "base/prefetch.h"
#include "calls/cursor.h"
#include "calls/encoding.h"

namespace kith {
namespace {

constexpr size_t kPostsPerBatch = 32;
// These bound the posts that one page skips because the reader may not see them. Past either, the
// page ends early, with a cursor.
constexpr size_t kMaxHiddenPosts = 50'000;
constexpr size_t kMaxHiddenBytes = 64 * kMiB;

// Holds back cached objects while their bytes come from memory, so that the waits overlap. It emits
// the last when it is destroyed.
class Emitter {
 public:
  explicit Emitter(FeedMerge::Emit emit) : emit_(emit) {}
  ~Emitter() { Flush(); }
  Emitter(const Emitter&) = delete;
  Emitter& operator=(const Emitter&) = delete;

  // Unless `cached`, the object lasts only for the call.
  void Add(const FeedKey& key, std::string_view object, bool cached) {
    Prefetch(object.data(), object.size());
    held_.emplace_back(key, object);
    if (!cached || held_.size() == kPostsPerBatch) Flush();
  }

 private:
  void Flush() {
    for (const auto& [key, object] : held_) emit_(key, object);
    held_.clear();
  }

  const FeedMerge::Emit emit_;
  absl::InlinedVector<std::pair<FeedKey, std::string_view>, kPostsPerBatch> held_;
};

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

FeedMerge::FeedMerge(const wire::FeedRead& read, size_t expected_authors) : read_(read) {
  sources_.reserve(expected_authors);
  heap_.reserve(expected_authors);
}

FeedKey FeedMerge::KeyOfNext(const Source& source) {
  return {source.next->time, source.author.user(), source.next->item};
}

void FeedMerge::Add(const UserView& author) {
  for (const TypeNumber type : read_.object_types()) {
    RowCache::Timeline& timeline = author.cache().TimelineOf(author.slot(), type);
    RowCache::Post* first = timeline.posts.data();
    Source source{author, type, first, first + timeline.posts.size(), timeline.complete};
    if (!Seek(source)) continue;
    heap_.push_back({source.next->time, static_cast<uint32_t>(sources_.size())});
    sources_.push_back(source);
  }
}

// Moves to the first post that is within the bounds, and returns whether there is one.
bool FeedMerge::Seek(Source& source) {
  for (;; ++source.next) {
    if (source.next == source.end && !source.complete) ReadBatch(source);
    if (source.next == source.end || source.next->time < read_.min_time()) return false;
    if (source.next->time <= read_.max_time() &&
        (!read_.has_after() || KeyOf(read_.after()) < KeyOfNext(source))) {
      return true;
    }
  }
}

void FeedMerge::ReadBatch(Source& source) {
  const std::string list = keys::Timeline(source.type);
  const RowCache::Post& last = source.end[-1];  // An incomplete timeline is never empty.
  std::string from = std::max(keys::After(keys::InTimeline({source.type, last.time, last.item})),
                              keys::AtTime(list, read_.max_time()));
  if (read_.has_after()) {
    const wire::FeedPosition& after = read_.after();
    const int order = source.author.user().compare(after.user());
    const uint64_t item = order == 0 ? after.item() : (order < 0 ? 0 : UINT64_MAX);
    from = std::max(from, keys::InTimeline({source.type, after.time(), item}));
  }
  if (source.batch == nullptr) source.batch = &batches_.emplace_front();
  std::vector<RowCache::Post>& posts = *source.batch;
  posts.clear();
  source.author.rows().Scan(from, keys::PrefixEnd(list),
                            [&](std::string_view key, std::string_view value) {
                              const keys::TimelineEntry entry = keys::ParseTimeline(key);
                              posts.push_back({entry.time, entry.item, value == kHasAudience});
                              return posts.size() < kPostsPerBatch;
                            });
  source.complete = posts.size() < kPostsPerBatch;
  source.next = posts.data();
  source.end = posts.data() + posts.size();
}

bool FeedMerge::IsVisible(const Source& source, std::string_view object) const {
  if (!source.next->has_audience || source.author.user() == read_.reader()) return true;
  const auto parsed = Decode<v1::Object>(object);
  if (std::count(parsed.audience().begin(), parsed.audience().end(), read_.reader()) == 0)
    return false;
  return read_.audience_floor() == 0 ||
         source.author.AudienceDate(source.next->item) >= read_.audience_floor();
}

std::optional<wire::FeedPosition> FeedMerge::Run(Emit emit) {
  const auto comes_later = [this](const Head& a, const Head& b) {
    if (a.time != b.time) return a.time < b.time;
    return KeyOfNext(sources_[b.source]) < KeyOfNext(sources_[a.source]);
  };
  std::ranges::make_heap(heap_, comes_later);
  PageBudget budget(read_.limit());
  FeedKey last_emitted;
  size_t hidden_posts = 0;
  size_t hidden_bytes = 0;
  std::string stored;
  std::string selected;
  Emitter emitter(emit);
  while (!heap_.empty()) {
    Source& source = sources_[heap_.front().source];
    if (budget.full() && !source.next->has_audience) return ToPosition(last_emitted);
    const FeedKey key = KeyOfNext(source);
    std::string_view object;
    if (source.batch == nullptr) {
      object = source.author.cache().Object(source.author.slot(), *source.next, stored);
    } else {
      object = stored = source.author.rows().Get(keys::Object(key.item)).value_or("");
    }
    if (IsVisible(source, object)) {
      const std::string_view shown = WithFields(object, read_.fields(), selected);
      if (!budget.Admit(shown.size())) return ToPosition(last_emitted);
      budget.NoteRead(object.size());
      emitter.Add(key, shown, /*cached=*/shown.data() == source.next->object.data());
      last_emitted = key;
    } else {
      hidden_bytes += object.size();
      if (++hidden_posts > kMaxHiddenPosts || hidden_bytes > kMaxHiddenBytes)
        return ToPosition(key);
    }
    std::ranges::pop_heap(heap_, comes_later);
    ++source.next;
    if (Seek(source)) {
      Prefetch(source.next + 1);
      heap_.back().time = source.next->time;
      std::ranges::push_heap(heap_, comes_later);
    } else {
      heap_.pop_back();
    }
  }
  return std::nullopt;
}

wire::FeedPart FeedMerge::RunToPart() {
  wire::FeedPart part;
  std::optional<wire::FeedPosition> frontier =
      Run([&](const FeedKey& key, std::string_view object) {
        wire::FeedPart::Item& item = *part.add_items();
        *item.mutable_position() = ToPosition(key);
        item.set_object(object.data(), object.size());
      });
  if (frontier) *part.mutable_frontier() = *std::move(frontier);
  return part;
}

}  // namespace kith
