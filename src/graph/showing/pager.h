#pragma once

#include <string>
#include <string_view>

#include "calls/cursor.h"
#include "calls/encoding.h"
#include "graph/showing/presenter.h"

namespace kith {

// A row's place in its list, as the parts of a Cursor.
struct Place {
  int64_t time = 0;
  uint64_t number = 0;
  std::string_view text;
};

inline Place PlaceOf(const StoredObject& object) { return {object.time, object.item, object.user}; }

// Fills one page from rows that are offered in order, and decides where it ends. While some rows
// are unknown it *waits*: it takes a few more than it needs, so that one round is enough even if
// some of them turn out to be hidden, and then has the read fetch them. It lasts for one run of a
// handler.
class Pager {
 public:
  using Judge = absl::FunctionRef<Verdict()>;
  // Appends the row's encoded message. False if some part of it is unknown.
  using Encoder = absl::FunctionRef<bool(std::string&)>;

  // `limit` is as in a request.
  Pager(Presenter& presenter, uint32_t limit);

  // These return whether to offer more. A row that is shown becomes the field `number` of the
  // response or, if that is 0, is only counted. `stored_bytes` is what was read for it.
  bool Offer(uint32_t number, const Place& place, size_t stored_bytes, Judge judge, Encoder encode);
  bool OfferObject(uint32_t number, const StoredObject& object, Presenter::Reposts reposts);
  bool Count(const Place& place, size_t stored_bytes, Judge judge) {
    return Offer(0, place, stored_bytes, judge, [](std::string& /*row*/) { return true; });
  }
  // A row is unknown, or the rest of a list.
  bool Defer();

  // No row can be returned until something that is unknown has been fetched.
  void Await() { ++unknown_; }
  // Another shard has skipped all the rows up to this one, which is as many as a page may.
  void StopAt(const Place& place) {
    MoveTo(place, /*is_shown=*/false);
    Stop();
  }
  // Ends the page here, though more may follow.
  bool Stop();
  // Whether it is worth gathering more rows. If not, the page waits or has been stopped.
  bool WantsAnotherRound();

  uint32_t limit() const { return limit_; }
  // How many rows to fetch of a list, so that they are likely to be enough.
  uint32_t expected_rows() const { return limit_ + limit_ / 4 + kSpareRows; }
  uint32_t rows() const { return rows_; }
  bool is_full() const { return budget_.full(); }
  bool is_waiting() const { return unknown_ > 0; }
  // Whether it has been stopped. It then has a place.
  bool has_more() const { return has_more_; }
  const Cursor& place() const { return place_; }

  // The response so far, for the caller to add its own fields to.
  std::string& body() { return body_; }
  // Has the read fetch what the page waits for, or else answers it. With a scope, the response gets
  // a cursor if more may follow.
  StatusOr<Reading> Finish(std::string_view scope = {});

 private:
  static constexpr uint32_t kSpareRows = 2;

  bool Admit(const Place& place, size_t bytes, size_t stored_bytes);
  bool Skip(const Place& place, size_t stored_bytes);
  void MoveTo(const Place& place, bool is_shown);

  Presenter& presenter_;
  const uint32_t limit_;
  PageBudget budget_;
  std::string body_;
  uint32_t rows_ = 0;
  size_t unknown_ = 0;
  size_t skipped_ = 0;
  size_t skipped_bytes_ = 0;
  bool has_more_ = false;
  bool has_place_ = false;
  bool is_place_shown_ = false;
  Cursor place_;  // Of the last row that the page covers.
};

// The end of a list's scope, so that a cursor serves one order only.
inline std::string_view OrderInScope(bool oldest_first) { return oldest_first ? "\noldest" : ""; }

// The place that a request's cursor names. Its text is a user id.
StatusOr<Cursor> ReadPlace(const Standpoint& at, std::string_view cursor, std::string_view scope);

}  // namespace kith
