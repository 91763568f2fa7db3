#include "graph/user_view.h"

#include "calls/buckets.h"
#include "calls/encoding.h"
#include "graph/layout/digests.h"
#include "graph/showing/encoded_rows.h"

namespace kith {

std::optional<std::string> UserView::EncodedObject(uint64_t item) const {
  return EncodedObject(item, getter());
}

std::optional<std::string_view> UserView::ViewObject(uint64_t item, std::string& storage) const {
  const bool is_cached_kind = item == kProfileItem && copy_.has_data();
  if (is_cached_kind) {
    const std::string_view cached = FindCachedProfile(pages_.cache(), copy_.pages).object;
    if (!cached.empty()) return cached;
  }
  std::optional<std::string> object = EncodedObject(item);
  if (!object) return std::nullopt;
  if (is_cached_kind)
    CacheProfile(pages_.cache(), copy_.pages, {*object, MarksOf(*object, "").is_plain()});
  return storage = *std::move(object);
}

bool UserView::HasObject(uint64_t item) const { return HasObject(item, getter()); }

bool UserView::HasObject(uint64_t item, RowGetter get) const {
  return item == kProfileItem || IsBucket(user_) ||
         GetOfEitherSharing(keys::Object(item), get).has_value();
}

std::optional<std::string> UserView::EncodedObject(uint64_t item, RowGetter get) const {
  std::optional<std::string> stored = ReadObject(user_, item, get);
  if (stored || item != kProfileItem) return stored;
  v1::Object profile;
  profile.mutable_id()->set_user(user());
  profile.set_type(std::string(kProfileType));
  profile.set_time(entry().created_time());
  profile.set_version(1);
  return Encode(profile);
}

bool UserView::MayLackObjects() const {
  if (!copy_.standing().is_light) return false;
  // Only the count of such a timeline is here, which shows it even if the type is unknown.
  const std::string end = keys::PrefixEnd(keys::Kind(keys::kTimelineRow));
  for (std::string from = keys::Kind(keys::kTimelineRow);;) {
    std::vector<std::string> lists;
    rows_.Scan(from, end, [&](std::string_view key, std::string_view /*value*/) {
      lists.emplace_back(keys::ListOf(key));
      return lists.size() < 2;
    });
    if (lists.empty()) return false;
    if (lists.size() == 1 || lists[0] != lists[1]) return true;
    from = keys::PrefixEnd(lists[0]);
  }
}

uint64_t UserView::AudienceDate(uint64_t item) const {
  return DecodeCount(GetOfEitherSharing(keys::Audience(item), getter()).value_or(""));
}

wire::UserRow UserView::Counters() const {
  return Decode<wire::UserRow>(rows_.Get(keys::kUser).value_or(""));
}

std::optional<wire::LinkRow> UserView::FindLink(const keys::Half& half) const {
  const std::optional<std::string> value = rows_.Get(keys::Link(half));
  if (!value) return std::nullopt;
  return Decode<wire::LinkRow>(*value);
}

std::optional<AssociationRow> UserView::FindAssociationRow(const keys::Half& half) const {
  const std::optional<wire::LinkRow> link = FindLink(half);
  if (!link) return std::nullopt;
  AssociationRow row{keys::Association(half, link->time())};
  row.fields = rows_.Get(row.key).value_or("");
  return row;
}

std::optional<v1::Association> UserView::FindAssociation(const keys::Half& half) const {
  const std::optional<AssociationRow> row = FindAssociationRow(half);
  return row ? std::optional(ToAssociation(row->key, row->fields)) : std::nullopt;
}

v1::Association UserView::ToAssociation(std::string_view key, std::string_view value) const {
  const auto [half, time] = keys::ParseAssociation(key);
  auto association = Decode<v1::Association>(value);
  association.mutable_id1()->set_user(user());
  association.mutable_id1()->set_item(half.item);
  association.set_type(schema_.association_type(half.type).name);
  association.mutable_id2()->set_user(half.other.data(), half.other.size());
  association.mutable_id2()->set_item(half.other_item);
  association.set_time(time);
  return association;
}

void UserView::VisitNeighbours(TypeNumber local_type,
                               absl::FunctionRef<bool(std::string_view)> visit) const {
  rows_.ScanPrefix(keys::Links(kProfileItem, local_type),
                   [&](std::string_view key, std::string_view /*value*/) {
                     return visit(keys::ParseLink(key).other);
                   });
}

uint64_t UserView::LocalEdges() const {
  uint64_t edges = 0;
  for (const TypeNumber type : schema_.local_types()) {
    edges += rows_.Count(keys::AssociationList(kProfileItem, type));
  }
  return edges;
}

Status NoSuchObject(std::string_view user, uint64_t item) {
  if (item == kProfileItem) return NoSuchUser(user);
  return Because(v1::Error::NO_SUCH_OBJECT,
                 NotFound("no such object {}", Quote(FormatObjectId(user, item))));
}

}  // namespace kith
