#pragma once

#include <optional>
#include <string>
#include <vector>

#include <absl/container/btree_map.h>

#include "graph/user_view.h"

namespace kith {

// Changes to one user's rows, collected in memory. It reads its own writes, and keeps counts and
// indexes in step with what they describe. Dropping it changes nothing.
class Transaction {
 public:
  // The request that a transaction carries out, if it does.
  struct Origin {
    std::string_view request_id;
    uint64_t fingerprint = 0;
    // The placement log had got at least this far. It dates the audiences that are set.
    uint64_t log_position = 0;
  };

  Transaction(const UserView& view, int64_t now_millis) : view_(view), now_millis_(now_millis) {}
  void SetOrigin(const Origin& origin) { origin_ = origin; }

  // The user as it was before the transaction.
  const UserView& view() const { return view_; }
  const std::string& user() const { return view_.user(); }
  const Schema& schema() const { return view_.schema(); }
  int64_t now_millis() const { return now_millis_; }

  std::optional<std::string> Get(const std::string& key) const;
  void Put(std::string key, std::string value);
  void Erase(std::string key);
  uint64_t Count(const std::string& list) const { return DecodeCount(Get(list).value_or("")); }
  // The first or last `most` rows in [from, to), in that order. The range is within one section.
  using Rows = std::vector<std::pair<std::string, std::string>>;
  Rows First(const std::string& from, const std::string& to, size_t most) const;
  Rows Last(const std::string& from, const std::string& to, size_t most) const;
  Rows First(const std::string& prefix, size_t most) const {
    return First(prefix, keys::PrefixEnd(prefix), most);
  }

  const wire::UserRow& user_row() const;
  wire::UserRow& ChangeUserRow();

  StatusOr<v1::Object> GetObject(uint64_t item) const;
  bool HasObject(uint64_t item) const;
  // objects/items.h says which numbers are free.
  void AddObject(const v1::Object& object);
  // The object's type and time must be unchanged. If its audience is set, DateAudience must be
  // called too.
  void ReplaceObject(const v1::Object& object);
  // Dates the object's audience, so that each id in it means the user that has the id now or, if
  // none does, the next to have it.
  void DateAudience(const v1::Object& object);
  // This alone leaves its associations and labels: see objects/removal.h.
  void EraseObject(const v1::Object& object);
  // Leaves a purge row if the item has associations.
  void StartPurge(uint64_t item);
  bool starts_purge() const { return starts_purge_; }
  // Of the objects and halves that it adds; INT64_MAX if none expires.
  int64_t soonest_expiry() const { return soonest_expiry_; }

  std::optional<wire::LinkRow> FindLink(const keys::Half& half) const;
  // A half's fields, here and in PutHalf, are an encoded v1::Association with only `fields` and
  // `expires`.
  std::string FieldsOf(const keys::Half& half, const wire::LinkRow& link) const;
  void PutHalf(const keys::Half& half, wire::LinkRow link, std::string fields);
  void EraseHalf(const keys::Half& half);
  // FailedPrecondition if the transaction takes the user over kMaxLocalEdges.
  Status CheckLocalEdges() const;

  // The names that it has taken from objects, in order.
  const std::vector<std::string>& names_given_up() const { return names_given_up_; }
  void NoteNameGivenUp(std::string name) { names_given_up_.push_back(std::move(name)); }

  // See UserRow.sweep.
  uint64_t sweep() const { return user_row().sweep(); }
  void SetSweep(uint64_t sweep);

  // The stamp of the next delivery, which AddDelivery gives it, along with the origin.
  wire::Stamp NextStamp() const;
  void AddDelivery(wire::Delivery delivery);
  std::vector<wire::Delivery>& deliveries() { return deliveries_; }
  const std::vector<wire::Delivery>& deliveries() const { return deliveries_; }

  // For each other user with a local edge added or removed: whether this user still reads it.
  absl::btree_map<std::string, bool> ChangedReads() const;

  // The total size of the values that it leaves written.
  size_t bytes() const { return bytes_; }
  // Roughly what its objects cost to decode and encode, every rewrite counted.
  size_t work_bytes() const { return work_bytes_; }
  bool empty() const { return changes_.empty(); }
  // Roughly the bytes of the user's objects and associations, before it and after.
  std::pair<uint64_t, uint64_t> SizeChange() const;
  // Returns the changes as a RowBatch. No change may be made afterwards.
  std::string Finish();

 private:
  void Change(std::string&& key, std::optional<std::string> value);
  // Puts the row, and returns what it held.
  std::optional<std::string> Exchange(std::string&& key, std::string value);
  auto getter() const {
    return [this](const std::string& key) { return Get(key); };
  }
  // The key under which a row of an object of this type is stored.
  std::string KeyFor(TypeNumber type, std::string key) const;
  auto getter(TypeNumber type) const {
    return [this, type](const std::string& key) { return Get(KeyFor(type, key)); };
  }
  auto setter(TypeNumber type) {
    return [this, type](const std::string& key, std::optional<std::string> value) {
      Change(KeyFor(type, key), std::move(value));
    };
  }
  Rows Collect(const std::string& from, const std::string& to, size_t most, bool backward) const;
  void PutExpiry(std::string key);
  void EraseListRow(std::string key, int64_t expires);
  std::optional<std::string> EncodedObject(uint64_t item) const;
  void NoteWritten(const v1::Object& object);
  void AddToCount(const std::string& list, int delta);
  void NoteHalf(const keys::Half& half, int delta);

  const UserView view_;
  const int64_t now_millis_;
  Origin origin_;
  absl::btree_map<std::string, std::optional<std::string>> changes_;
  mutable std::optional<wire::UserRow> user_row_;
  std::vector<wire::Delivery> deliveries_;
  std::vector<std::string> touched_neighbours_;  // Some may be repeated.
  std::vector<std::string> names_given_up_;
  size_t bytes_ = 0;
  size_t work_bytes_ = 0;
  int64_t size_added_ = 0;
  int64_t local_edges_added_ = 0;
  int64_t soonest_expiry_ = INT64_MAX;
  bool starts_purge_ = false;
};

Status TooManyLocalEdges(std::string_view user);

}  // namespace kith
