// Merges users' timelines, newest first. An author is read only once its newest time comes up, so
// a page reads about as many authors as it has posts, however many there are.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "graph/layout/timeline_cursor.h"
#include "graph/local_users.h"
#include "kith/internal/messages.pb.h"

namespace kith {

// A place in a feed. `a < b` if a comes first.
struct FeedKey {
  int64_t time = 0;
  std::string_view user;
  uint64_t item = 0;

  friend bool operator<(const FeedKey& a, const FeedKey& b) {
    if (a.time != b.time) return a.time > b.time;
    return a.user != b.user ? a.user < b.user : a.item > b.item;
  }
};

inline FeedKey KeyOf(const wire::FeedPosition& position) {
  return {position.time(), position.user(), position.item()};
}
wire::FeedPosition ToPosition(const FeedKey& key);

std::string CursorAfter(const FeedKey& last, std::string_view scope);
Status ReadCursor(const std::string& cursor, std::string_view scope, wire::FeedRead& read);

// Makes the read for a FeedRequest or a ListObjectsRequest. The caller adds the object types.
template <typename Call>
StatusOr<wire::FeedRead> MakeFeedRead(const Call& call, std::string_view scope) {
  wire::FeedRead read;
  read.set_reader(call.user());
  read.set_min_time(call.time().has_min() ? call.time().min() : INT64_MIN);
  read.set_max_time(call.time().has_max() ? call.time().max() : INT64_MAX);
  *read.mutable_fields() = call.fields();
  read.set_limit(call.limit());
  KITH_RETURN_IF_ERROR(ReadCursor(call.cursor(), scope, read));
  return read;
}

// It points into the cache and at the authors' ids, so it and the keys that it returns last for one
// turn of the executor.
class FeedMerge {
 public:
  FeedMerge(const LocalUsers& users, const wire::FeedRead& read, size_t expected_authors = 1);

  // No author may be added twice.
  void Add(const Copy& author);

  // The merge gives up rather than read timelines from their pages more often. Its page is then of
  // no use.
  void LimitReads(size_t reads) { reads_left_ = reads; }
  bool has_given_up() const { return has_given_up_; }

  // Appends one page to `out`, each object as the field `number`. If more may follow, returns how
  // far the page reaches.
  std::optional<FeedKey> RunToFields(uint32_t number, std::string& out);
  wire::FeedPart RunToPart();

 private:
  // Is given an encoded v1::Object in two parts.
  using Emit = absl::FunctionRef<void(const FeedKey&, std::string_view, std::string_view)>;

  // A timeline's place in the merge. Until its next post has been read, that is only a time which
  // the post is not newer than.
  struct Place {
    int64_t time = 0;
    uint32_t timeline = 0;
    bool is_exact = false;
  };

  std::optional<FeedKey> Run(Emit emit);
  std::optional<FeedKey> RunPage(Emit emit);
  void PrefetchLikelyAuthors() const;
  FeedKey KeyAt(const Place& place) const;
  bool ComesLater(const Place& a, const Place& b) const;
  // Moves the first place on to the next post within the bounds that is in memory.
  void AdvanceFirst();
  void ReadFirst();
  // The whole object, if the reader may see it.
  std::optional<std::string> ReadIfVisible(const Place& place, const ObjectHead& head,
                                           size_t& bytes_read) const;

  const LocalUsers& users_;
  const wire::FeedRead& read_;
  const int64_t ceiling_;  // Nothing newer is within the bounds.
  std::vector<TimelineCursor> timelines_;
  std::vector<const Copy*> authors_;  // One for each timeline.
  std::vector<Place> heap_;
  size_t reads_left_ = SIZE_MAX;
  bool has_given_up_ = false;
};

}  // namespace kith
