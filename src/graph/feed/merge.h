// Merges users' timelines, newest first, reading only the objects that it returns.
#pragma once

#include <forward_list>
#include <optional>
#include <string>
#include <vector>

#include "graph/user_view.h"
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

// It points into the cache, so it must be made and run within one turn of the executor.
class FeedMerge {
 public:
  using Emit = absl::FunctionRef<void(const FeedKey&, std::string_view object)>;

  explicit FeedMerge(const wire::FeedRead& read, size_t expected_authors = 1);

  // No author may be added twice.
  void Add(const UserView& author);

  // Emits one page. If more may follow, returns how far the page reaches.
  std::optional<wire::FeedPosition> Run(Emit emit);
  wire::FeedPart RunToPart();

 private:
  // One timeline: first its cached head, then batches read from the store.
  struct Source {
    UserView author;
    TypeNumber type = 0;
    RowCache::Post* next = nullptr;
    RowCache::Post* end = nullptr;
    bool complete = false;
    std::vector<RowCache::Post>* batch = nullptr;
  };

  struct Head {
    int64_t time = 0;
    uint32_t source = 0;
  };

  static FeedKey KeyOfNext(const Source& source);
  bool Seek(Source& source);
  void ReadBatch(Source& source);
  bool IsVisible(const Source& source, std::string_view object) const;

  const wire::FeedRead& read_;
  std::vector<Source> sources_;
  std::vector<Head> heap_;
  std::forward_list<std::vector<RowCache::Post>> batches_;
};

}  // namespace kith
