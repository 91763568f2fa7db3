// Where a page gets other users' data: from this shard's copies if those are current, and else from
// what earlier rounds have fetched. What is in neither is *unknown*, and is noted. The handler goes
// on as far as it can, so that one round fetches all of that together, and is then run again.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include <absl/container/flat_hash_set.h>
#include <absl/container/inlined_vector.h>
#include <absl/container/node_hash_map.h>

#include "graph/query.h"
#include "graph/showing/row_range.h"
#include "graph/showing/stored_object.h"
#include "graph/showing/terms.h"

namespace kith {

enum class Existence { kFound, kNoObject, kNoUser, kUnknown };

using TypeList = absl::InlinedVector<TypeNumber, 8>;

// Where a read runs.
struct Standpoint {
  static Standpoint Of(const Query& query) {
    return {query.users.schema(), query.users.cluster().id(), query.fetched, &query};
  }

  const Schema& schema;
  std::string_view cluster_id;
  const Fetched* fetched = nullptr;  // Null in the first run.
  const Query* query = nullptr;      // Null at a front end, which has no copies.
};

// It lasts for one run of a handler, and so do the objects that FindObject gives.
class Sources {
 public:
  using ObjectVisitor = absl::FunctionRef<bool(const StoredObject&)>;

  Sources(const Standpoint& at, const ReadTerms& terms);

  // `copy`, if given, is the user's, and is current.
  Existence FindObject(const ObjectName& id, StoredObject& object, const Copy* copy = nullptr);
  // These visit rows while the visitor returns true. After kUnknown, some may have been visited.
  // `expected` is about how many will be wanted, and must be the same in each run.
  Existence Walk(std::string_view user, RowRange range, size_t expected, KvStore::Visitor visit);
  Existence WalkObjects(std::string_view user, const RowRange& range, size_t expected,
                        ObjectVisitor visit);
  // Visits the association's row, if there is one.
  Existence FindAssociation(std::string_view user, const keys::Half& half, KvStore::Visitor visit);

  // Those of Expand.counts, and then those of the ranking, by name.
  const TypeList& count_types() const { return count_types_; }
  // Sets `counts` for as many of count_types(), from the index `first` on.
  void ReadCountsOf(const StoredObject& object, size_t first, std::span<uint64_t> counts);
  wire::CardTerms CardTerms() const;

  // What the handler has had kept in an earlier round; null if it has not.
  template <typename T>
  const T* Recall(const std::string& key) const {
    return at_.fetched != nullptr ? at_.fetched->Find<T>(key) : nullptr;
  }

  // Has the read fetch what is unknown, of which there must be something.
  StatusOr<Reading> Ask();
  bool may_ask_more() const;
  // Whether the page should end rather than wait for another round.
  bool has_fetched_enough() const;
  size_t lookups() const { return lookups_; }
  size_t bytes_read() const { return bytes_read_; }
  bool has_read_others() const { return has_read_others_; }

 private:
  struct Finding;

  const Copy* FindReadable(std::string_view user);
  // The same, unless it is a light copy that lacks the list's rows.
  const Copy* FindWithRows(std::string_view user, const std::string& list);
  Existence ReadObjectOf(const Copy& copy, uint64_t item, StoredObject& object);
  Existence WalkFetched(std::string_view user, RowRange range, size_t expected,
                        KvStore::Visitor visit);
  // Null if it is unknown.
  const Finding* Probe(std::string_view user, wire::Probe probe);

  const Standpoint& at_;
  const ReadTerms& terms_;
  TypeList count_types_;
  // The value is empty if there is no such object.
  absl::node_hash_map<std::pair<CopyIndex, uint64_t>, std::string> read_objects_;
  std::optional<wire::Gather> unknown_;
  absl::flat_hash_set<std::string> unknown_keys_;
  size_t lookups_ = 0;
  size_t bytes_read_ = 0;
  bool has_read_others_ = false;
};

// The types of a ranking's counts, in the order that they have in Sources::count_types.
std::vector<std::pair<std::string_view, double>> CountWeightsOf(const v1::Ranking& ranking);

}  // namespace kith
