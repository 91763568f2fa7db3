#include "graph/showing/sources.h"

#include "base/check.h"
#include "base/limits.h"
#include "graph/layout/digests.h"
#include "graph/layout/sharing.h"

namespace kith {
namespace {

constexpr size_t kMaxProbesPerRound = 1024;
// Each stretch of a list is this many times as long as the last, up to the bound. While they grow,
// each replaces the last, so that the page has the list as of one moment.
constexpr size_t kStretchGrowth = 4;
constexpr size_t kMaxStretchRows = 1024;

// A page that has a row ends after kMaxPageRounds. Only data that keeps changing gets this far.
constexpr int kMaxRoundsWithoutRow = 2 * kMaxPageRounds;

std::string ProbeKey(std::string_view user, const wire::Probe& probe) {
  return fmt::format("probe\n{}\n{}", user, probe.SerializeAsString());
}

StoredObject ObjectOnCard(const wire::Card& card) {
  return {.user = card.id().user(),
          .item = card.id().item(),
          .rest = card.object(),
          .counts = {card.counts().data(), static_cast<size_t>(card.counts_size())},
          .audience_date = card.audience_date()};
}

}  // namespace

// The answer to a probe, beside any cards.
struct Sources::Finding {
  bool has_user = false;
  bool has_more = false;
  std::string rows;
};

std::vector<std::pair<std::string_view, double>> CountWeightsOf(const v1::Ranking& ranking) {
  std::vector<std::pair<std::string_view, double>> weights;
  for (const auto& [type, weight] : ranking.count_weights()) weights.emplace_back(type, weight);
  std::ranges::sort(weights);
  return weights;
}

Sources::Sources(const Standpoint& at, const ReadTerms& terms) : at_(at), terms_(terms) {
  for (const std::string& name : terms.expand->counts()) {
    count_types_.push_back(at.schema.NamesAssociationType(name)
                               ? at.schema.association_type(name).number
                               : kTimelineOfType + at.schema.object_type(name));
  }
  if (terms.ranking->count_weights().empty()) return;
  for (const auto& [type, weight] : CountWeightsOf(*terms.ranking))
    count_types_.push_back(at.schema.association_type(type).number);
}

// ---- On this shard. ----

const Copy* Sources::FindReadable(std::string_view user) {
  if (at_.query == nullptr) return nullptr;
  const Query& query = *at_.query;
  if (user == query.view.user()) return &query.view.copy();
  has_read_others_ = true;
  const Copy* copy = query.leases != nullptr ? query.users.copies().Find(user) : nullptr;
  return copy != nullptr && query.leases->IsReadable(*copy) ? copy : nullptr;
}

const Copy* Sources::FindWithRows(std::string_view user, const std::string& list) {
  const Copy* copy = FindReadable(user);
  if (copy == nullptr) return nullptr;
  ++lookups_;
  const bool lacks_rows = copy->standing().is_light && IsPrivateList(at_.schema, list) &&
                          at_.query->users.View(*copy).rows().Count(list) > 0;
  return lacks_rows ? nullptr : copy;
}

Existence Sources::ReadObjectOf(const Copy& copy, uint64_t item, StoredObject& object) {
  const LocalUsers& users = at_.query->users;
  object = {.user = copy.id(), .item = item, .copy = &copy};
  if (item == kProfileItem) {
    const CachedProfile cached = FindCachedProfile(users.copies().pages().cache(), copy.pages);
    object.rest = cached.object;
    object.is_plain = cached.is_plain;
    if (!object.rest.empty()) return Existence::kFound;
  }
  const auto [read, is_new] = read_objects_.try_emplace({copy.index(), item});
  if (is_new) {
    ++lookups_;
    // It is in no cache, and so is put into the map.
    users.View(copy).ViewObject(item, read->second);
    bytes_read_ += read->second.size();
  }
  if (read->second.empty()) return Existence::kNoObject;
  object.rest = read->second;
  return Existence::kFound;
}

void Sources::ReadCountsOf(const StoredObject& object, size_t first, std::span<uint64_t> counts) {
  if (object.copy == nullptr) {
    std::ranges::copy(object.counts.subspan(first, counts.size()), counts.begin());
    return;
  }
  const size_t missing =
      ReadCounts(at_.query->users.copies().pages(), object.copy->pages, object.item,
                 {count_types_.data() + first, counts.size()}, counts);
  // One object's counts mostly share their pages.
  lookups_ += (missing + 1) / 2;
}

// ---- Here or elsewhere. ----

Existence Sources::FindObject(const ObjectName& id, StoredObject& object, const Copy* copy) {
  if (copy == nullptr) copy = FindReadable(id.user);
  if (copy != nullptr) {
    const Existence here = ReadObjectOf(*copy, id.item, object);
    if (here == Existence::kFound || !at_.query->users.View(*copy).MayLackObjects()) return here;
  }
  if (const wire::Card* card =
          at_.fetched != nullptr ? at_.fetched->FindCard(id.user, id.item) : nullptr) {
    object = ObjectOnCard(*card);
    return Existence::kFound;
  }
  wire::Probe probe;
  probe.set_object(id.item);
  const Finding* finding = Probe(id.user, std::move(probe));
  if (finding == nullptr) return Existence::kUnknown;
  return finding->has_user ? Existence::kNoObject : Existence::kNoUser;
}

Existence Sources::Walk(std::string_view user, RowRange range, size_t expected,
                        KvStore::Visitor visit) {
  const Copy* copy = FindWithRows(user, range.list);
  if (copy == nullptr) return WalkFetched(user, std::move(range), expected, visit);
  range.Scan(at_.query->users.copies().RowsOf(*copy, Caching::kFill), visit);
  return Existence::kFound;
}

Existence Sources::WalkObjects(std::string_view user, const RowRange& range, size_t expected,
                               ObjectVisitor visit) {
  if (const Copy* copy = FindWithRows(user, range.list)) {
    const LocalUsers& users = at_.query->users;
    range.Scan(users.copies().RowsOf(*copy, Caching::kFill), [&](std::string_view key,
                                                                 std::string_view tail) {
      return visit(TimelineObject(users, *copy, keys::ParseTimeline(key), ObjectTail(tail)).get());
    });
    return Existence::kFound;
  }
  return WalkFetched(user, range, expected, [&](std::string_view key, std::string_view /*value*/) {
    const keys::TimelineEntry entry = keys::ParseTimeline(key);
    StoredObject object = ObjectOnCard(*at_.fetched->FindCard(user, entry.item));
    object.time = entry.time;
    return visit(object);
  });
}

Existence Sources::FindAssociation(std::string_view user, const keys::Half& half,
                                   KvStore::Visitor visit) {
  if (const Copy* copy = FindReadable(user);
      copy != nullptr &&
      (!copy->standing().is_light ||
       FindWithRows(user, keys::AssociationList(half.item, half.type)) != nullptr)) {
    if (const auto row = at_.query->users.View(*copy).FindAssociationRow(half))
      visit(row->key, row->fields);
    return Existence::kFound;
  }
  wire::Probe probe;
  probe.set_link(keys::Link(half));
  const Finding* finding = Probe(user, std::move(probe));
  if (finding == nullptr) return Existence::kUnknown;
  ForEachRow(finding->rows, [&](std::string_view key, RowValue value) { visit(key, *value); });
  return finding->has_user ? Existence::kFound : Existence::kNoUser;
}

// ---- From other shards. ----

Existence Sources::WalkFetched(std::string_view user, RowRange range, size_t expected,
                               KvStore::Visitor visit) {
  const auto stretch_of = [&](size_t rows) {
    wire::Probe probe;
    wire::Probe::Stretch& stretch = *probe.mutable_stretch();
    stretch.set_from(range.from);
    stretch.set_to(range.to);
    stretch.set_backward(range.is_backward);
    stretch.set_max_rows(std::min(rows, kMaxStretchRows));
    return probe;
  };
  for (size_t rows = std::min(expected, kMaxStretchRows);;) {
    const Finding* finding = Probe(user, stretch_of(rows));
    if (finding == nullptr) return Existence::kUnknown;
    if (!finding->has_user) return Existence::kNoUser;
    size_t rows_found = 0;
    ForEachRow(finding->rows, [&](std::string_view /*key*/, RowValue /*value*/) { ++rows_found; });
    const bool may_be_replaced = rows_found == rows && rows < kMaxStretchRows;
    rows = std::min(rows * kStretchGrowth, kMaxStretchRows);
    if (may_be_replaced && Recall<Finding>(ProbeKey(user, stretch_of(rows))) != nullptr) continue;
    RowChange row;
    for (std::string_view rest = finding->rows; !rest.empty();) {
      row = TakeRow(rest);
      if (!visit(row.key, *row.value)) return Existence::kFound;
    }
    if (!finding->has_more) return Existence::kFound;
    if (!may_be_replaced) range.SkipThrough(row.key);
  }
}

const Sources::Finding* Sources::Probe(std::string_view user, wire::Probe probe) {
  std::string key = ProbeKey(user, probe);
  if (const auto* finding = Recall<Finding>(key)) return finding;
  if (may_ask_more() && unknown_keys_.insert(std::move(key)).second) {
    if (!unknown_) unknown_.emplace();
    unknown_->add_users(user.data(), user.size());
    *unknown_->add_probes() = std::move(probe);
  }
  return nullptr;
}

bool Sources::may_ask_more() const { return unknown_keys_.size() < kMaxProbesPerRound; }

bool Sources::has_fetched_enough() const {
  return at_.fetched != nullptr &&
         (at_.fetched->rounds() >= kMaxPageRounds || at_.fetched->bytes() >= kMaxPageFetchedBytes);
}

wire::CardTerms Sources::CardTerms() const {
  wire::CardTerms cards;
  cards.mutable_count_types()->Add(count_types_.begin(), count_types_.end());
  cards.set_with_profile(terms_.expand->has_author());
  if (terms_.fields->empty()) return cards;
  FieldNames& fields = *cards.mutable_fields() = *terms_.fields;
  for (const v1::Condition& condition : *terms_.where) *fields.Add() = condition.field();
  for (const auto& [name, weight] : terms_.ranking->field_weights()) *fields.Add() = name;
  const FieldNames& of_authors = terms_.expand->author().fields();
  if (cards.with_profile() && of_authors.empty()) return cards;
  *cards.mutable_profile_fields() = fields;
  cards.mutable_profile_fields()->MergeFrom(of_authors);
  return cards;
}

StatusOr<Reading> Sources::Ask() {
  KITH_CHECK(unknown_.has_value());
  if (at_.fetched != nullptr && at_.fetched->rounds() >= kMaxRoundsWithoutRow)
    return Unavailable("the read has asked other shards {} times", at_.fetched->rounds());
  NeedsUsers needs{*std::exchange(unknown_, std::nullopt)};
  *needs.gather.mutable_probing() = CardTerms();
  std::vector<std::string> keys;
  keys.reserve(needs.gather.users_size());
  for (int i = 0; i < needs.gather.users_size(); ++i)
    keys.push_back(ProbeKey(needs.gather.users(i), needs.gather.probes(i)));
  needs.combine = [keys = std::move(keys)](Gathered& gathered) -> StatusOr<Combined> {
    Fetched layer;
    const auto rows = gathered.Rows(keys.size());
    for (size_t i = 0; i < keys.size(); ++i) {
      if (rows[i] == nullptr) {
        layer.Keep(keys[i], Finding(), 0);
      } else if (rows[i]->found()) {
        layer.Keep(keys[i], Finding{true, rows[i]->cut(), rows[i]->value()},
                   rows[i]->value().size());
      }
    }
    for (wire::GatherReply& part : gathered.parts) layer.KeepCards(part);
    return Combined(std::move(layer));
  };
  return needs;
}

}  // namespace kith
