#include "graph/showing/pager.h"

#include "base/wire_fields.h"
#include "graph/showing/sealed_cursor.h"

namespace kith {
namespace {

// All the responses that have a cursor number it alike.
constexpr uint32_t kCursorNumber = v1::FeedResponse::kCursorFieldNumber;
constexpr size_t kUsualRowBytes = 400;

}  // namespace

Pager::Pager(Presenter& presenter, uint32_t limit)
    : presenter_(presenter), limit_(limit == 0 ? kDefaultPageRows : limit), budget_(limit) {
  body_.reserve(std::min(limit_, kDefaultPageRows) * kUsualRowBytes);
}

bool Pager::Offer(uint32_t number, const Place& place, size_t stored_bytes, Judge judge,
                  Encoder encode) {
  if ((is_full() && is_waiting()) || (has_place_ && presenter_.has_read_enough())) return Stop();
  const Verdict verdict = judge();
  if (verdict == Verdict::kSkipped) return Skip(place, stored_bytes);
  if (is_full()) return Stop();
  std::string& authors = presenter_.authors();
  const size_t authors_before = authors.size();
  const size_t body_before = body_.size();
  const size_t row = number != 0 ? BeginField(body_, number) : body_before;
  const bool is_known = verdict != Verdict::kUnknown && encode(body_);
  if (is_known &&
      Admit(place, body_.size() - row + authors.size() - authors_before, stored_bytes)) {
    if (number != 0) EndField(body_, row);
    return true;
  }
  authors.resize(authors_before);
  body_.resize(body_before);
  return !is_known && Defer();
}

bool Pager::OfferObject(uint32_t number, const StoredObject& object, Presenter::Reposts reposts) {
  if (object.is_plain && presenter_.leaves_plain_objects() &&
      presenter_.sight().most_hidden() == 0) {
    if (!Admit(PlaceOf(object), object.size(), object.size())) return false;
    wire_format::AppendBytesHeader(body_, number, object.size());
    body_.append(object.head).append(object.rest);
    return true;
  }
  // What follows a full page is on the next, where it is no repeat.
  if (is_full() && reposts == Presenter::Reposts::kOnceIfTargetIsShown)
    reposts = Presenter::Reposts::kIfTargetIsShown;
  return Offer(
      number, PlaceOf(object), object.size(), [&] { return presenter_.Judge(object, reposts); },
      [&](std::string& row) { return presenter_.Encode(object, row); });
}

bool Pager::Admit(const Place& place, size_t bytes, size_t stored_bytes) {
  if (!budget_.Admit(bytes)) return Stop();
  budget_.NoteRead(stored_bytes);
  ++rows_;
  MoveTo(place, /*is_shown=*/true);
  return true;
}

bool Pager::Skip(const Place& place, size_t stored_bytes) {
  MoveTo(place, /*is_shown=*/false);
  skipped_bytes_ += stored_bytes;
  return (++skipped_ <= kMaxSkippedRows && skipped_bytes_ <= kMaxSkippedBytes) || Stop();
}

void Pager::MoveTo(const Place& place, bool is_shown) {
  if (!is_shown && is_full()) return;
  has_place_ = true;
  is_place_shown_ = is_shown;
  place_.time = place.time;
  place_.number = place.number;
  place_.text = place.text;
}

bool Pager::Defer() {
  if (!is_waiting() && !WantsAnotherRound()) return false;
  ++unknown_;
  const Sources& sources = presenter_.sources();
  return sources.may_ask_more() && !sources.has_fetched_enough() &&
         rows_ + unknown_ < limit_ + kSpareRows + (unknown_ + skipped_) / 4;
}

bool Pager::Stop() {
  has_more_ = true;
  return false;
}

bool Pager::WantsAnotherRound() {
  if (is_waiting() || has_more_) return false;
  return !(is_full() || (has_place_ && presenter_.sources().has_fetched_enough())) || Stop();
}

StatusOr<Reading> Pager::Finish(std::string_view scope) {
  if (is_waiting()) return presenter_.sources().Ask();
  if (has_more_ && !scope.empty()) {
    AppendField(body_, kCursorNumber,
                is_place_shown_ ? EncodeCursor(place_, scope)
                                : SealCursor(place_, scope, presenter_.standpoint().cluster_id));
  }
  return presenter_.Answer(std::move(body_));
}

StatusOr<Cursor> ReadPlace(const Standpoint& at, std::string_view cursor, std::string_view scope) {
  KITH_ASSIGN_OR_RETURN(Cursor place, OpenCursor(cursor, scope, at.cluster_id));
  if (!ValidateUserId(place.text).ok()) return BadCursor();
  return place;
}

}  // namespace kith
