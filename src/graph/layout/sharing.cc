#include "graph/layout/sharing.h"

#include "base/ids.h"

namespace kith {
namespace {

// After this many private rows in a run, a light read seeks past the rest of their list.
constexpr size_t kMaxRowsPassedOver = 256;

bool IsHalf(std::string_view key) {
  return key.starts_with(keys::kAssociationRow) || key.starts_with(keys::kLinkRow);
}

bool IsCountRow(std::string_view key) {
  return (key.starts_with(keys::kAssociationRow) || key.starts_with(keys::kTimelineRow)) &&
         keys::ListOf(key) == key;
}

}  // namespace

Sharing SharingOf(const Schema& schema, std::string_view key) {
  if (IsHalf(key)) {
    const TypeNumber number = keys::TypeOf(key);
    if (!schema.HasAssociationType(number)) return Sharing::kUnknown;
    const AssociationType& type = schema.association_type(number);
    const bool is_shared = type.inverse ? type.local : !type.retention.is_private;
    return is_shared || IsCountRow(key) ? Sharing::kShared : Sharing::kPrivate;
  }
  if (key.starts_with(keys::kTimelineRow) && !IsCountRow(key)) {
    const TypeNumber number = keys::TypeOf(key);
    if (!schema.HasObjectType(number)) return Sharing::kUnknown;
    return schema.RetentionOf(number).is_private ? Sharing::kPrivate : Sharing::kShared;
  }
  if (key == keys::kUser) return Sharing::kAlongside;
  const bool is_private = key.starts_with(keys::kRequestRow) || key.starts_with(keys::kSenderRow) ||
                          key.starts_with(keys::kOutboxRow) || key.starts_with(keys::kDeletedRow) ||
                          keys::IsPrivate(key);
  return is_private ? Sharing::kPrivate : Sharing::kShared;
}

bool IsPrivateList(const Schema& schema, std::string_view list) {
  return SharingOf(schema, keys::After(list)) != Sharing::kShared;
}

std::string EraseTracesOfPrivateRows(const SlotRows& rows) {
  std::string batch;
  // Such a count is the only row of its list, which shows it even if the type is unknown.
  std::string lone;
  for (const keys::RowKind kind : {keys::kAssociationRow, keys::kTimelineRow}) {
    rows.ScanPrefix(keys::Kind(kind), [&](std::string_view key, std::string_view /*value*/) {
      if (IsCountRow(key) && !lone.empty()) AppendRow(batch, lone, std::nullopt);
      lone = IsCountRow(key) ? key : "";
      return true;
    });
  }
  if (!lone.empty()) AppendRow(batch, lone, std::nullopt);
  std::vector<std::string> expiries;
  rows.ScanPrefix(keys::Kind(keys::kExpiryRow),
                  [&](std::string_view key, std::string_view /*value*/) {
                    expiries.emplace_back(key);
                    return true;
                  });
  for (const std::string& key : expiries) {
    if (!rows.Get(keys::ParseExpiry(key).row)) AppendRow(batch, key, std::nullopt);
  }
  return batch;
}

std::optional<std::string> SharedPartOf(const Schema& schema, std::string_view batch) {
  std::string part;
  bool has_shared = false;
  bool knows_all_types = true;
  ForEachRow(batch, [&](std::string_view key, RowValue value) {
    const Sharing sharing = SharingOf(schema, key);
    has_shared = has_shared || sharing == Sharing::kShared;
    knows_all_types = knows_all_types && sharing != Sharing::kUnknown;
    if (sharing == Sharing::kPrivate) return;
    if (part.empty()) part.reserve(batch.size());
    AppendRow(part, key, value);
  });
  if (!knows_all_types) return std::nullopt;
  return has_shared ? std::move(part) : std::string();
}

bool ChangesOnlyCounts(std::string_view shared_part) {
  while (!shared_part.empty()) {
    const std::string_view key = TakeRow(shared_part).key;
    if (key != keys::kUser && !IsCountRow(key)) return false;
  }
  return true;
}

void Checksums::Add(Sharing sharing, std::string_view key, std::string_view value) {
  if (key.starts_with(keys::kRequestRow)) return;
  uint64_t& checksum = sharing == Sharing::kShared ? of_shared : of_private;
  checksum = StableHash(value, StableHash(key, checksum));
}

Stretch ReadStretch(const SlotRows& rows, const Schema& schema, const StretchRead& read) {
  Stretch stretch{.end = std::string(read.to)};
  size_t bytes = 0;
  size_t passed_over = 0;
  std::optional<std::string> from(read.from);
  const auto visit = [&](std::string_view key, std::string_view value) {
    if (bytes > 0 && bytes >= read.max_bytes) {
      stretch.end = key;
      return false;
    }
    bytes += key.size() + value.size();
    const Sharing sharing = SharingOf(schema, key);
    if (sharing == Sharing::kUnknown) stretch.knows_all_types = false;
    if (read.light && sharing == Sharing::kPrivate) {
      // The rows of private objects lie among those of the others.
      if (keys::IsPrivate(key) || ++passed_over < kMaxRowsPassedOver) return true;
      passed_over = 0;
      const bool is_in_list = IsHalf(key) || key.starts_with(keys::kTimelineRow);
      from = keys::PrefixEnd(is_in_list ? keys::ListOf(key) : key.substr(0, 1));
      return false;
    }
    passed_over = 0;
    read.batch != nullptr ? AppendRow(*read.batch, key, value)
                          : stretch.checksums.Add(sharing, key, value);
    return true;
  };
  while (from) {
    const std::string start = *std::exchange(from, std::nullopt);
    rows.Scan(start, read.to.empty() ? keys::kEndOfRows : read.to, visit);
  }
  return stretch;
}

}  // namespace kith
