#include "ops/backup/census.h"

#include <algorithm>

#include "base/ids.h"
#include "ops/backup/item_numbering.h"

namespace kith::ops {

StatusOr<Census> Census::Take(Observer& observer, const BackupReader& backup) {
  Census census(backup.manifest().schema());
  census.NoteCounter(backup.manifest().item_floor());
  const auto count_page = [&](wire::BackupPage& page) { return census.CountPage(page); };
  KITH_RETURN_IF_ERROR(backup.ForEachPage(observer.BeginStep("Checking"), count_page));
  const auto count_edges = [&](const wire::BackupPage& page) {
    for (const v1::Association& half : page.associations()) census.CountEdge(half);
    return OkStatus();
  };
  KITH_RETURN_IF_ERROR(backup.ForEachPage(observer.BeginStep("Reading edges"), count_edges));
  census.users_.insert(census.users_.end(), census.buckets_.begin(), census.buckets_.end());
  return census;
}

bool Census::IsWhole(const v1::Association& half) const {
  if (!Holds(half.id1())) return false;
  const AssociationType& type = schema_.association_type(half.type());
  if (type.number != kNameType)
    return !type.inverse || type.number == kTagType || Holds(half.id2());
  const Claim& latest = claims_.at(half.id2().item());
  return latest.user == numbers_.at(half.id1().user()) && latest.item == half.id1().item();
}

StatusOr<placement::Plan> Census::Plan(const placement::Options& options) const {
  std::vector<placement::Edge> edges = mutual_;
  if (!one_way_.empty()) {
    for (const auto& [from, to] : mutual_) edges.emplace_back(to, from);
    edges.insert(edges.end(), one_way_.begin(), one_way_.end());
  }
  return placement::MakePlan(options, placement::IdHashes(users_), edges,
                             /*directed=*/!one_way_.empty());
}

void Census::NoteCounter(uint64_t next_item) {
  if (next_item <= kMaxSharedItem) highest_counter_ = std::max(highest_counter_, next_item);
}

Status Census::CountPage(wire::BackupPage& page) {
  NoteCounter(page.next_item());
  if (numbers_.try_emplace(page.user(), users_.size()).second) {
    users_.push_back(page.user());
    first_items_.push_back(items_.size());
  }
  for (const v1::Object& object : page.objects()) items_.push_back(object.id().item());
  v1::Request request;
  request.mutable_load_records()->set_user(page.user());
  request.mutable_load_records()->mutable_deleted()->Swap(page.mutable_deleted());
  request.mutable_load_records()->mutable_objects()->Swap(page.mutable_objects());
  request.mutable_load_records()->mutable_associations()->Swap(page.mutable_associations());
  return WithContext(ValidateRecord(request.load_records(), schema_),
                     "the backup is damaged at user " + Quote(page.user()));
}

void Census::CountLabel(const v1::Association& half) {
  if (!Holds(half.id1())) return;
  buckets_.insert(half.id2().user());
  if (schema_.association_type(half.type()).number != kNameType) return;
  const Claim claim{half.time(), numbers_.at(half.id1().user()), half.id1().item()};
  Claim& latest = claims_.try_emplace(half.id2().item(), claim).first->second;
  if (latest.time < claim.time) latest = claim;
}

void Census::CountEdge(const v1::Association& half) {
  const AssociationType& type = schema_.association_type(half.type());
  if (type.number == kNameType || type.number == kTagType) return CountLabel(half);
  if (!IsWhole(half)) return;
  if (type.number < kNameType) ++associations_;
  if (!type.inverse || half.id1().user() == half.id2().user()) return;
  const uint32_t from = numbers_.at(half.id1().user());
  const uint32_t to = numbers_.at(half.id2().user());
  const bool is_read_back = schema_.association_type(*type.inverse).local;
  if (type.local) (is_read_back ? mutual_ : one_way_).emplace_back(from, to);
  if (!type.local && is_read_back) one_way_.emplace_back(to, from);
}

bool Census::Holds(const v1::ObjectId& id) const {
  const auto found = numbers_.find(id.user());
  if (found == numbers_.end()) return false;
  const size_t next = found->second + 1;
  const auto end = next == first_items_.size() ? items_.end() : items_.begin() + first_items_[next];
  return std::binary_search(items_.begin() + first_items_[found->second], end, id.item());
}

}  // namespace kith::ops
