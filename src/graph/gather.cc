#include "graph/gather.h"

#include "calls/encoding.h"
#include "graph/feed/parts.h"
#include "graph/layout/digests.h"
#include "graph/showing/cards.h"
#include "runtime/join.h"

namespace kith {
namespace {

using Row = wire::GatherReply::Row;

constexpr size_t kProfilesAhead = 32;

void GatherObject(const UserView& view, uint64_t item, const FieldChoice& fields,
                  PageBudget& budget, bool& out_of_room, Row& row) {
  std::string storage;
  const auto object = out_of_room ? std::nullopt : view.ViewObject(item, storage);
  if (object) {
    std::string selected;
    fields.Append(selected, *object);
    out_of_room = !budget.Admit(selected.size());
    budget.NoteRead(object->size());
    if (!out_of_room) row.set_value(std::move(selected));
  }
  row.set_found(object.has_value());
  row.set_cut(out_of_room);
}

// False if the row would have over `max_ids`.
bool ReadList(const UserView& view, const wire::Gather::ListRead& read, size_t max_ids, Row& row) {
  if (!read.only().empty()) {
    row.set_found(
        view.FindLink({kProfileItem, read.type(), read.only(), kProfileItem}).has_value());
    return true;
  }
  uint64_t bytes = 0;
  view.VisitNeighbours(read.type(), [&](std::string_view other) {
    row.set_cut(bytes >= read.max_bytes());
    bytes += other.size();
    if (!row.cut()) row.add_others(other.data(), other.size());
    return !row.cut() && std::cmp_less_equal(row.others_size(), max_ids);
  });
  return std::cmp_less_equal(row.others_size(), max_ids);
}

// Adds to `row` what a writer must know before it sends the user a delivery.
void DescribeReceiver(const LocalUsers& users, Primary& primary, const Copy& copy, Row& row) {
  const wire::UserRow counters = users.View(copy).Counters();
  row.set_sweep(counters.sweep());
  row.set_last_outbox_number(counters.last_outbox_number());
  row.set_master(users.self());
  const Status admitted = primary.AdmitWrite(copy);
  if (!admitted.ok()) row.set_unwritable(std::string(MessageOf(admitted)));
}

void ReadEnd(const UserView& view, uint64_t item, const wire::Gather::EndRead& read, Row& row) {
  row.set_found(view.HasObject(item));
  row.set_created(view.entry().created());
  row.set_local_edges(view.LocalEdges());
  if (!read.has_type()) return;
  const auto association =
      view.FindAssociation({item, read.type(), read.other().user(), read.other().item()});
  if (association) row.set_value(Encode(*association));
}

bool IsToBeRead(const Copy* copy) { return copy != nullptr && !copy->is_deleting(); }

void PrefetchProfiles(std::span<const Copy* const> copies) {
  std::array<const CachedItem*, kProfilesAhead> items{};
  for (size_t i = 0; i < std::min(items.size(), copies.size()); ++i) {
    if (copies[i] != nullptr) items[i] = copies[i]->pages.cached;
  }
  PrefetchDigests(items);
}

void PostponeFrom(size_t first, std::span<const Copy* const> copies, wire::GatherReply& reply) {
  for (size_t i = first; i < copies.size(); ++i) {
    if (copies[i] != nullptr) reply.add_postponed(i);
  }
}

wire::GatherReply MergeCopies(const ReadParts& parts, const wire::FeedRead& read,
                              std::span<const Copy* const> copies, Reach reach) {
  FeedMerge merge(parts.users, read, copies.size());
  if (reach == Reach::kAllOrNothing) merge.LimitReads(parts.bounds.timeline_reads());
  for (const Copy* copy : copies) {
    if (IsToBeRead(copy)) merge.Add(*copy);
  }
  wire::GatherReply reply = MergeToPart(parts.users, read, merge);
  if (merge.has_given_up()) PostponeFrom(0, copies, reply);
  return reply;
}

}  // namespace

wire::GatherReply ReadCopies(const ReadParts& parts, const wire::Gather& gather,
                             std::span<const Copy* const> copies, Reach reach) {
  if (gather.has_feed()) return MergeCopies(parts, gather.feed(), copies, reach);
  wire::GatherReply reply;
  PageBudget budget(kMaxPageRows);
  const FieldChoice fields(gather.objects().fields());
  CardMaker cards(parts.users, gather.probing(), reply);
  bool out_of_room = false;
  const size_t max_work = reach == Reach::kAll ? SIZE_MAX : parts.bounds.work();
  size_t work = 0;
  int i = 0;
  for (; std::cmp_less(i, copies.size()) && (work < max_work || out_of_room); ++i) {
    if (gather.has_objects() && i % kProfilesAhead == 0) PrefetchProfiles(copies.subspan(i));
    if (!IsToBeRead(copies[i])) continue;
    const UserView view = parts.users.View(*copies[i]);
    Row row;
    row.set_index(i);
    if (gather.has_objects()) {
      GatherObject(view, gather.items(i), fields, budget, out_of_room, row);
    } else if (gather.has_probing()) {
      work += StepBounds::kWorkPerRow * cards.Answer(*copies[i], gather.probes(i), row);
    } else if (gather.has_lists()) {
      const size_t max_ids = reach == Reach::kAllOrNothing ? max_work - work : SIZE_MAX;
      if (!ReadList(view, gather.lists(), max_ids, row)) break;
      work += row.others_size();
    } else {
      ReadEnd(view, gather.items(i), gather.ends(), row);
    }
    work += StepBounds::kWorkPerUser;
    *reply.add_rows() = std::move(row);
  }
  PostponeFrom(i, copies, reply);
  return reply;
}

void ServeGather(const ReadParts& parts, const Incoming& incoming) {
  const LocalUsers& users = parts.users;
  Authority& authority = parts.authority;
  const wire::Gather& gather = incoming.call->gather();
  wire::GatherReply elsewhere;
  std::vector<Copy*> copies = users.FindMany(UsersOf(gather));
  const Leases leases = authority.ReadLeases();
  std::vector<uint32_t> to_confirm;
  for (int i = 0; i < gather.users_size(); ++i) {
    Copy* copy = std::exchange(copies[i], nullptr);
    if (copy != nullptr && copy->is_mastered && !authority.MayBeErased(*copy)) {
      // A write is refused on what it hears of an object, so that must be certain.
      const bool decides_write =
          gather.has_ends() && (gather.items(i) != kProfileItem || gather.ends().has_type());
      const bool confirm = gather.critical() || decides_write || !leases.IsReadable(*copy);
      if (!confirm || authority.primary().AdmitConfirmation(*copy).ok()) {
        copies[i] = copy;
        if (confirm) to_confirm.push_back(i);
        continue;
      }
    }
    elsewhere.add_retry(i);
    if (copy == nullptr || copy->is_mastered) continue;
    if (wire::Entry entry = copy->entry(); !entry.erased())
      *elsewhere.add_entries() = std::move(entry);
  }
  wire::Reply reply;
  wire::GatherReply& part = *reply.mutable_gather();
  const Reach reach = gather.may_postpone() ? Reach::kOneStep : Reach::kAll;
  if (!parts.disk.Read(&incoming, [&] { part = ReadCopies(parts, gather, copies, reach); })) return;
  if (gather.has_ends()) {
    for (Row& row : *part.mutable_rows())
      DescribeReceiver(users, authority.primary(), *copies[row.index()], row);
  }
  if (!part.postponed().empty())
    std::erase_if(to_confirm, [&](uint32_t index) { return index >= part.postponed(0); });
  part.MergeFrom(elsewhere);
  if (to_confirm.empty()) return incoming.replier.Reply(std::move(reply));

  Join confirmed(
      [replier = incoming.replier, reply = std::move(reply)](const Status& status) mutable {
        status.ok() ? replier.Reply(std::move(reply)) : replier.Retry(status);
      });
  for (const uint32_t index : to_confirm)
    authority.primary().Confirm(*copies[index], confirmed.Add());
  confirmed.Seal();
}

}  // namespace kith
