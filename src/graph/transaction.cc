#include "graph/transaction.h"

#include "calls/encoding.h"
#include "graph/layout/expiry.h"
#include "graph/showing/encoded_rows.h"

namespace kith {
namespace {

// What a half takes beside its two mentions of the other user. Its fields are not counted.
constexpr int64_t kHalfBytes = 64;
// A field or a member of an audience takes about as long as this many bytes.
constexpr size_t kFieldWorkBytes = 256;
constexpr size_t kUsualKeyBytes = 32;

size_t WorkOf(const v1::Object& object, size_t bytes) {
  return bytes + kFieldWorkBytes * (object.fields_size() + object.audience_size());
}

std::string ExpiryKeyOf(const v1::Object& object, TypeNumber type) {
  return keys::Expiry(
      {object.expires(), keys::InTimeline({type, object.time(), object.id().item()})});
}

}  // namespace

std::optional<std::string> Transaction::Get(const std::string& key) const {
  if (const auto changed = changes_.find(key); changed != changes_.end()) return changed->second;
  return view_.rows().Get(key);
}

void Transaction::Put(std::string key, std::string value) {
  Change(std::move(key), std::move(value));
}

void Transaction::Erase(std::string key) { Change(std::move(key), std::nullopt); }

Transaction::Rows Transaction::First(const std::string& from, const std::string& to,
                                     size_t most) const {
  return Collect(from, to, most, /*backward=*/false);
}

Transaction::Rows Transaction::Last(const std::string& from, const std::string& to,
                                    size_t most) const {
  return Collect(from, to, most, /*backward=*/true);
}

Transaction::Rows Transaction::Collect(const std::string& from, const std::string& to, size_t most,
                                       bool backward) const {
  Rows rows;
  const auto add_stored = [&](std::string_view key, std::string_view value) {
    if (!changes_.contains(ToAbsl(key))) rows.emplace_back(key, value);
    return rows.size() < most;
  };
  backward ? view_.rows().ScanBack(from, to, add_stored) : view_.rows().Scan(from, to, add_stored);
  const auto add_changed = [&](auto next, const auto& end) {
    for (size_t added = 0; next != end && added < most; ++next) {
      if (!next->second) continue;
      rows.emplace_back(next->first, *next->second);
      ++added;
    }
  };
  const auto first = changes_.lower_bound(from);
  const auto last = changes_.lower_bound(to);
  backward ? add_changed(std::make_reverse_iterator(last), std::make_reverse_iterator(first))
           : add_changed(first, last);
  backward ? std::ranges::sort(rows, std::greater()) : std::ranges::sort(rows);
  rows.resize(std::min(rows.size(), most));
  return rows;
}

void Transaction::Change(std::string&& key, std::optional<std::string> value) {
  std::optional<std::string>& row = changes_[std::move(key)];
  bytes_ += (value ? value->size() : 0) - (row ? row->size() : 0);
  row = std::move(value);
}

std::optional<std::string> Transaction::Exchange(std::string&& key, std::string value) {
  const auto [row, is_first_change] = changes_.try_emplace(std::move(key));
  bytes_ += value.size() - (row->second ? row->second->size() : 0);
  std::optional<std::string> changed = std::exchange(row->second, std::move(value));
  return is_first_change ? view_.rows().Get(row->first) : std::move(changed);
}

void Transaction::PutExpiry(std::string key) {
  soonest_expiry_ = std::min(soonest_expiry_, keys::ParseExpiry(key).expires);
  Put(std::move(key), "");
}

void Transaction::AddToCount(const std::string& list, int delta) {
  if (delta == 0) return;
  const auto [row, first] = changes_.try_emplace(list);
  const uint64_t count =
      delta + (first ? view_.rows().Count(row->first) : DecodeCount(row->second.value_or("")));
  row->second = count == 0 ? std::nullopt : std::optional(EncodeCount(count));
}

const wire::UserRow& Transaction::user_row() const {
  return user_row_ ? *user_row_ : user_row_.emplace(view_.Counters());
}

wire::UserRow& Transaction::ChangeUserRow() {
  user_row();
  changes_.try_emplace(std::string(keys::kUser));  // Finish fills it in.
  if (!user_row_->has_traced_from()) user_row_->set_traced_from(user_row_->next_item());
  return *user_row_;
}

// ---- Objects. ----

std::optional<std::string> Transaction::EncodedObject(uint64_t item) const {
  return view_.EncodedObject(item, getter());
}

StatusOr<v1::Object> Transaction::GetObject(uint64_t item) const {
  const std::optional<std::string> value = EncodedObject(item);
  if (!value) return NoSuchObject(user(), item);
  return Decode<v1::Object>(*value);
}

bool Transaction::HasObject(uint64_t item) const { return view_.HasObject(item, getter()); }

std::string Transaction::KeyFor(TypeNumber type, std::string key) const {
  const bool is_private =
      schema().RetentionOf(type).is_private && !key.starts_with(keys::kTimelineRow);
  return is_private ? keys::Private(std::move(key)) : key;
}

void Transaction::AddObject(const v1::Object& object) {
  const TypeNumber type = schema().object_type(object.type());
  NoteWritten(object);
  AddObjectRows(object, type, setter(type));
  if (!object.audience().empty()) DateAudience(object);
  if (object.expires() != 0) PutExpiry(ExpiryKeyOf(object, type));
  AddToCount(keys::Timeline(type), 1);
}

void Transaction::ReplaceObject(const v1::Object& object) {
  const TypeNumber type = schema().object_type(object.type());
  size_added_ -= std::ssize(EncodedObject(object.id().item()).value_or(""));
  NoteWritten(object);
  ReplaceObjectRows(object, type, getter(type), setter(type));
}

void Transaction::DateAudience(const v1::Object& object) {
  const std::string key =
      KeyFor(schema().object_type(object.type()), keys::Audience(object.id().item()));
  object.audience().empty() ? Erase(key) : Put(key, EncodeCount(origin_.log_position));
}

void Transaction::NoteWritten(const v1::Object& object) {
  const size_t bytes = object.ByteSizeLong();
  size_added_ += static_cast<int64_t>(bytes);
  work_bytes_ += WorkOf(object, bytes);
}

void Transaction::EraseObject(const v1::Object& object) {
  const TypeNumber type = schema().object_type(object.type());
  size_added_ -= static_cast<int64_t>(object.ByteSizeLong());
  work_bytes_ += WorkOf(object, object.ByteSizeLong());
  EraseObjectRows(object, type, getter(type), setter(type));
  if (!object.audience().empty()) Erase(KeyFor(type, keys::Audience(object.id().item())));
  if (object.expires() != 0) Erase(ExpiryKeyOf(object, type));
  AddToCount(keys::Timeline(type), -1);
}

void Transaction::StartPurge(uint64_t item) {
  // An object whose labels have just been removed needs no purge, but their twins may be left.
  const std::string links = keys::Links(item);
  const auto changed = changes_.lower_bound(links);
  const bool has_links = !First(links, 1).empty();
  if (has_links || (changed != changes_.end() && changed->first.starts_with(links)))
    Put(keys::Retired(item), WithExpiry("", now_millis_));
  if (!has_links) return;
  Put(keys::Purge(item), "");
  starts_purge_ = true;
}

// ---- Associations. ----

std::optional<wire::LinkRow> Transaction::FindLink(const keys::Half& half) const {
  const auto changed = changes_.find(keys::Link(half));
  if (changed != changes_.end()) {
    return changed->second ? std::optional(Decode<wire::LinkRow>(*changed->second)) : std::nullopt;
  }
  return view_.FindLink(half);
}

std::string Transaction::FieldsOf(const keys::Half& half, const wire::LinkRow& link) const {
  return Get(keys::Association(half, link.time())).value_or("");
}

void Transaction::EraseListRow(std::string key, int64_t expires) {
  if (expires != 0) Erase(keys::Expiry({expires, key}));
  Erase(std::move(key));
}

void Transaction::PutHalf(const keys::Half& half, wire::LinkRow link, std::string fields) {
  link.set_expires(ExpiryIn(fields));
  const std::optional<std::string> before = Exchange(keys::Link(half), link.SerializeAsString());
  if (before) {
    const auto old = Decode<wire::LinkRow>(*before);
    EraseListRow(keys::Association(half, old.time()), old.expires());
  }
  std::string key = keys::Association(half, link.time());
  if (link.expires() != 0) PutExpiry(keys::Expiry({link.expires(), key}));
  Put(std::move(key), std::move(fields));
  NoteHalf(half, before ? 0 : 1);
}

void Transaction::EraseHalf(const keys::Half& half) {
  const std::optional<wire::LinkRow> before = FindLink(half);
  if (!before) return;
  EraseListRow(keys::Association(half, before->time()), before->expires());
  Erase(keys::Link(half));
  NoteHalf(half, -1);
}

void Transaction::NoteHalf(const keys::Half& half, int delta) {
  AddToCount(keys::AssociationList(half.item, half.type), delta);
  size_added_ += delta * (kHalfBytes + 2 * std::ssize(half.other));
  if (!schema().association_type(half.type).local) return;
  local_edges_added_ += delta;
  if (half.other != user()) touched_neighbours_.emplace_back(half.other);
}

Status Transaction::CheckLocalEdges() const {
  if (local_edges_added_ <= 0 || view_.LocalEdges() + local_edges_added_ <= kMaxLocalEdges) {
    return OkStatus();
  }
  return TooManyLocalEdges(user());
}

absl::btree_map<std::string, bool> Transaction::ChangedReads() const {
  absl::btree_map<std::string, bool> reads;
  for (const std::string& other : touched_neighbours_) {
    reads[other] = std::ranges::any_of(schema().local_types(), [&](TypeNumber type) {
      return FindLink({kProfileItem, type, other, kProfileItem}).has_value();
    });
  }
  return reads;
}

void Transaction::SetSweep(uint64_t sweep) { ChangeUserRow().set_sweep(sweep); }

wire::Stamp Transaction::NextStamp() const {
  wire::Stamp stamp;
  stamp.set_created(view_.entry().created());
  // After an accepted loss the counter may have gone back, and receivers remember the old numbers.
  stamp.set_number(std::max(user_row().last_outbox_number(), view_.entry().first_item()) + 1);
  return stamp;
}

void Transaction::AddDelivery(wire::Delivery delivery) {
  delivery.set_sender(user());
  if (!delivery.is_final()) {
    delivery.set_request_id(std::string(origin_.request_id));
    delivery.set_request_fingerprint(origin_.fingerprint);
  }
  if (delivery.has_object()) delivery.set_log_position(origin_.log_position);
  *delivery.mutable_stamp() = NextStamp();
  ChangeUserRow().set_last_outbox_number(delivery.stamp().number());
  Put(keys::Outbox(delivery.stamp().number()), delivery.SerializeAsString());
  deliveries_.push_back(std::move(delivery));
}

std::pair<uint64_t, uint64_t> Transaction::SizeChange() const {
  const auto before = static_cast<int64_t>(user_row().bytes());
  return {before, std::max<int64_t>(0, before + size_added_)};
}

std::string Transaction::Finish() {
  if (size_added_ != 0) ChangeUserRow().set_bytes(SizeChange().second);
  if (const auto row = changes_.find(std::string(keys::kUser)); row != changes_.end())
    row->second = user_row_->SerializeAsString();
  std::string batch;
  batch.reserve(bytes_ + kUsualKeyBytes * changes_.size());
  for (const auto& [key, value] : changes_) AppendRow(batch, key, value);
  return batch;
}

Status TooManyLocalEdges(std::string_view user) {
  return Because(v1::Error::TOO_MANY_EDGES,
                 FailedPrecondition("user {} would have more than {} edges of local types",
                                    Quote(user), kMaxLocalEdges));
}

}  // namespace kith
