// Merges users' timelines, newest first. An author is read only once its newest time comes up, so
// a page reads about as many authors as it has posts, however many there are.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "graph/layout/timeline_cursor.h"
#include "graph/showing/stored_object.h"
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

// It points into the cache and at the authors' ids, so it lasts for one
// turn of the executor.
class FeedMerge {
 public:
  // What a visitor wants next.
  enum class Appetite {
    kNothing,
    // Only to know whether any post follows that it would show, as it would every plain one. That
    // seldom takes a read.
    kSignOfMore,
    kMore,
  };
  using Visitor = absl::FunctionRef<Appetite(const StoredObject&)>;
  using AuthorTest = absl::FunctionRef<bool(std::string_view)>;

  // Of `read`, it heeds the types, the times and `after`.
  FeedMerge(const LocalUsers& users, const wire::FeedRead& read, size_t expected_authors);

  // No author may be added twice.
  void Add(const Copy& author);

  // The merge gives up rather than read timelines from their pages more often. What it has visited
  // is then of no use.
  void LimitReads(size_t reads) { reads_left_ = reads; }
  bool has_given_up() const { return has_given_up_; }
  // The visitor will read its authors' counts or profiles.
  void ExpectDigests() { wants_digests_ = true; }

  // Visits the posts in order, once. An author is tested as its newest time comes up, and nothing
  // is read of one that `is_hidden`. Returns whether the visitor ended it.
  bool Run(Visitor visit, std::optional<AuthorTest> is_hidden = std::nullopt);

 private:
  // A timeline's place in the merge. Until its next post has been read, that is only a time which
  // the post is not newer than.
  struct Place {
    int64_t time = 0;
    uint32_t timeline = 0;
    bool is_exact = false;
  };

  bool VisitPosts(Visitor visit, std::optional<AuthorTest> is_hidden);
  void PrefetchLikelyAuthors() const;
  FeedKey KeyAt(const Place& place) const;
  bool ComesLater(const Place& a, const Place& b) const;
  // Moves the first place on to the next post within the bounds that is in memory.
  void AdvanceFirst();
  void ReadFirst(std::optional<AuthorTest> is_hidden);

  const LocalUsers& users_;
  const wire::FeedRead& read_;
  const int64_t ceiling_;  // Nothing newer is within the bounds.
  std::vector<TimelineCursor> timelines_;
  std::vector<const Copy*> authors_;  // One for each timeline.
  std::vector<Place> heap_;
  size_t reads_left_ = SIZE_MAX;
  bool has_given_up_ = false;
  bool wants_digests_ = false;
};

}  // namespace kith
