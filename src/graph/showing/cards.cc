#include "graph/showing/cards.h"

#include "base/limits.h"
#include "graph/layout/digests.h"

namespace kith {
namespace {

constexpr size_t kMaxAnswerBytes = 1 * kMiB;
constexpr size_t kMaxAnswerReadBytes = 8 * kMiB;

}  // namespace

CardMaker::CardMaker(const LocalUsers& users, const wire::CardTerms& terms,
                     wire::GatherReply& reply)
    : users_(users),
      terms_(terms),
      fields_(terms.fields()),
      profile_fields_(terms.profile_fields()),
      reply_(reply) {}

bool CardMaker::has_room() const {
  return bytes_added_ < kMaxAnswerBytes && bytes_read_ < kMaxAnswerReadBytes;
}

std::string CardMaker::ChosenFields(const StoredObject& object) const {
  std::string encoded(object.head);
  // Whether an object with a ref is a repost depends on all its fields.
  if (!object.is_plain && MarksOf(object.rest, "").ref) return encoded.append(object.rest);
  (object.item == kProfileItem ? profile_fields_ : fields_).Append(encoded, object.rest);
  return encoded;
}

void CardMaker::AddCounts(const StoredObject& object,
                          google::protobuf::RepeatedField<uint64_t>& counts) const {
  if (terms_.count_types().empty()) return;
  const size_t size = terms_.count_types_size();
  counts.Resize(terms_.count_types_size(), 0);
  ReadCounts(users_.copies().pages(), object.copy->pages, object.item,
             {terms_.count_types().data(), size}, {counts.mutable_data(), size});
}

void CardMaker::AddCard(const StoredObject& object) {
  wire::Card& card = *reply_.add_cards();
  card.mutable_id()->set_user(object.user.data(), object.user.size());
  card.mutable_id()->set_item(object.item);
  card.set_object(ChosenFields(object));
  AddCounts(object, *card.mutable_counts());
  if (!object.is_plain && MarksOf(object.rest, "").has_audience)
    card.set_audience_date(users_.View(*object.copy).AudienceDate(object.item));
  bytes_added_ += card.object().size();
  bytes_read_ += object.size();
}

void CardMaker::AddById(const Copy& copy, uint64_t item) {
  if (item == kProfileItem && !with_profile_.insert(copy.index()).second) return;
  std::string storage;
  if (const auto encoded = users_.View(copy).ViewObject(item, storage))
    AddCard({.user = copy.id(), .item = item, .rest = *encoded, .copy = &copy});
}

void CardMaker::AddProfileOf(const Copy& copy) {
  if (terms_.with_profile() && has_room()) AddById(copy, kProfileItem);
}

size_t CardMaker::ReadStretchOf(const Copy& copy, const wire::Probe::Stretch& stretch,
                                wire::GatherReply::Row& row) {
  size_t count = 0;
  const auto add = [&](std::string_view key, std::string_view value) {
    row.set_cut(count == stretch.max_rows() || !has_room());
    if (row.cut()) return false;
    ++count;
    if (key.starts_with(keys::kTimelineRow)) {
      AddCard(TimelineObject(users_, copy, keys::ParseTimeline(key), ObjectTail(value)).get());
      value = {};
    }
    AppendRow(*row.mutable_value(), key, value);
    bytes_added_ += key.size() + value.size();
    return true;
  };
  const SlotRows rows = users_.copies().RowsOf(copy, Caching::kFill);
  stretch.backward() ? rows.ScanBack(stretch.from(), stretch.to(), add)
                     : rows.Scan(stretch.from(), stretch.to(), add);
  return count;
}

size_t CardMaker::Answer(const Copy& copy, const wire::Probe& probe, wire::GatherReply::Row& row) {
  if (!has_room()) return 0;
  row.set_found(true);
  size_t count = 1;
  if (probe.has_object()) {
    AddById(copy, probe.object());
  } else if (probe.has_stretch()) {
    count = ReadStretchOf(copy, probe.stretch(), row);
  } else if (const auto found =
                 users_.View(copy).FindAssociationRow(keys::ParseLink(probe.link()))) {
    AppendRow(*row.mutable_value(), found->key, found->fields);
    bytes_added_ += row.value().size();
  }
  if (probe.has_object() || probe.stretch().from().starts_with(keys::kTimelineRow))
    AddProfileOf(copy);
  return count;
}

}  // namespace kith
