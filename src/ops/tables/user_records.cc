#include "ops/tables/user_records.h"

#include "base/bytes.h"
#include "base/ids.h"

namespace kith::ops {
namespace {

// A key is a hash of the user, the user, a zero byte, one of these, and then what tells the record
// apart:
//   an object  its type, its time and item with the newest first, and its origin
//   a half     its item, the other end, whether it excludes none, its type, and its origin
// So an association that excludes others comes before them. Users with close ids are often placed
// together, so without the hash a load would keep only one shard busy at a time.
constexpr char kObjectMark = 'a';
constexpr char kHalfMark = 'b';
constexpr size_t kHashBytes = 2;
constexpr size_t kTypeBytes = 2;
constexpr size_t kNumberBytes = 8;

std::string StartOfKey(const std::string& user, char mark) {
  std::string key;
  AppendFixed(key, static_cast<uint16_t>(StableHash(user)), kHashBytes);
  key.append(user).append({'\0', mark});
  return key;
}

std::string_view TakeId(std::string_view& key) {
  const std::string_view id = TakeBytes(key, key.find('\0'));
  TakeBytes(key, 1);
  return id;
}

}  // namespace

class UserRecords::Sieve {
 public:
  Sieve(const Schema& schema, Ledger* ledger) : schema_(schema), ledger_(ledger) {}

  // Nothing if it is dropped.
  std::optional<Record> Take(std::string_view key, std::string_view value) {
    std::string_view rest = key.substr(kHashBytes);
    const std::string_view user = TakeId(rest);
    const bool is_object = TakeBytes(rest, 1)[0] == kObjectMark;
    std::string_view end = key.substr(key.size() - kNumberBytes - 1);
    Record record{user, Origin(TakeFixed(end, kNumberBytes)), value, is_object};
    record.is_twin = end[0] != 0;
    if (is_object) {
      const auto type = static_cast<uint32_t>(TakeFixed(rest, kTypeBytes));
      EnterGroup(key, rest);
      const uint64_t kept = schema_.RetentionOf(type).keep_newest;
      if (kept == 0 || ++objects_ <= kept) return record;
      if (ledger_ != nullptr) ++ledger_->of(record.origin).skipped;
      return std::nullopt;
    }
    TakeOrdered(rest);
    record.other = TakeId(rest);
    TakeOrdered(rest);
    EnterGroup(key, rest);
    TakeBytes(rest, 1);
    record.type = TakeFixed(rest, kTypeBytes);
    return KeepsHalf(record) ? std::optional(record) : std::nullopt;
  }

 private:
  // A group is the records whose keys are the same before `rest`.
  void EnterGroup(std::string_view key, std::string_view rest) {
    key.remove_suffix(rest.size());
    if (key == group_) return;
    group_ = key;
    objects_ = 0;
    types_.clear();
  }

  bool KeepsHalf(const Record& half) {
    const bool is_entered = ledger_ != nullptr && !half.is_twin;
    const auto is_there = [&](uint32_t type) { return std::ranges::count(types_, type) > 0; };
    if (is_there(half.type)) {
      if (is_entered) ++ledger_->of(half.origin).duplicates;
      return false;
    }
    const AssociationType& type = schema_.association_type(half.type);
    if (const auto excluder = std::ranges::find_if(type.excluded_by, is_there);
        excluder != type.excluded_by.end()) {
      if (is_entered) {
        ledger_->Reject(
            half.origin,
            fmt::format("{} is excluded between {} and {}, by an association of type {}", type.name,
                        Quote(half.user), Quote(half.other),
                        schema_.association_type(*excluder).name));
      }
      return false;
    }
    types_.push_back(half.type);
    return true;
  }

  const Schema& schema_;
  Ledger* const ledger_;
  std::string group_;
  uint64_t objects_ = 0;
  std::vector<uint32_t> types_;
};

Status UserRecords::AddObject(Origin origin, const v1::Object& object) {
  std::string key = StartOfKey(object.id().user(), kObjectMark);
  AppendFixed(key, schema_.object_type(object.type()), kTypeBytes);
  AppendFixed(key, uint64_t{INT64_MAX} - static_cast<uint64_t>(object.time()), kNumberBytes);
  AppendFixed(key, ~object.id().item(), kNumberBytes);
  AppendFixed(key, origin.packed(), kNumberBytes);
  key.push_back('\0');
  return sorter_.Add(key, object.SerializeAsString());
}

Status UserRecords::AddAssociation(Origin origin, v1::Association association) {
  const AssociationType& type = schema_.association_type(association.type());
  KITH_RETURN_IF_ERROR(AddHalf(origin, association, type, /*is_twin=*/false));
  if (!type.inverse) return OkStatus();
  const AssociationType& inverse = schema_.association_type(*type.inverse);
  association.mutable_id1()->Swap(association.mutable_id2());
  association.set_type(inverse.name);
  return AddHalf(origin, association, inverse, /*is_twin=*/true);
}

Status UserRecords::AddHalf(Origin origin, const v1::Association& half, const AssociationType& type,
                            bool is_twin) {
  std::string key = StartOfKey(half.id1().user(), kHalfMark);
  AppendOrdered(key, half.id1().item());
  key.append(half.id2().user()).push_back('\0');
  AppendOrdered(key, half.id2().item());
  key.push_back(static_cast<char>(type.excludes.empty()));
  AppendFixed(key, type.number, kTypeBytes);
  AppendFixed(key, origin.packed(), kNumberBytes);
  key.push_back(static_cast<char>(is_twin));
  return sorter_.Add(key, half.SerializeAsString());
}

Status UserRecords::ForEach(Ledger* ledger, const Visitor& visit) {
  Sieve sieve(schema_, ledger);
  return sorter_.ForEach([&](std::string_view key, std::string_view value) {
    const std::optional<Record> record = sieve.Take(key, value);
    return record ? visit(*record) : OkStatus();
  });
}

}  // namespace kith::ops
