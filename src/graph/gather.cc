#include "graph/gather.h"

#include "calls/encoding.h"
#include "graph/feed/merge.h"
#include "runtime/join.h"

namespace kith {
namespace {

using Row = wire::GatherReply::Row;

void GatherObject(const UserView& view, uint64_t item, const FieldNames& fields, PageBudget& budget,
                  bool& out_of_room, Row& row) {
  const std::optional<std::string> object = out_of_room ? std::nullopt : view.EncodedObject(item);
  if (object) {
    std::string scratch;
    const std::string_view selected = WithFields(*object, fields, scratch);
    out_of_room = !budget.Admit(selected.size());
    budget.NoteRead(object->size());
    if (!out_of_room) row.set_value(selected.data(), selected.size());
  }
  row.set_found(object.has_value());
  row.set_cut(out_of_room);
}

void ReadList(const UserView& view, const wire::Gather::ListRead& read, Row& row) {
  uint64_t bytes = 0;
  view.VisitNeighbours(read.type(), [&](std::string_view other) {
    row.set_cut(bytes >= read.max_bytes());
    bytes += other.size();
    if (!row.cut()) row.add_others(other.data(), other.size());
    return !row.cut();
  });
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

}  // namespace

wire::GatherReply ReadCopies(const LocalUsers& users, const wire::Gather& gather,
                             std::span<const Copy* const> copies) {
  wire::GatherReply reply;
  FeedMerge merge(users, gather.feed(), gather.has_feed() ? copies.size() : 0);
  PageBudget budget(kMaxPageRows);
  bool out_of_room = false;
  for (int i = 0; std::cmp_less(i, copies.size()); ++i) {
    if (copies[i] == nullptr || copies[i]->is_deleting()) continue;
    if (gather.has_feed()) {
      merge.Add(*copies[i]);
      continue;
    }
    const UserView view = users.View(*copies[i]);
    Row& row = *reply.add_rows();
    row.set_index(i);
    if (gather.has_objects()) {
      GatherObject(view, gather.items(i), gather.objects().fields(), budget, out_of_room, row);
    } else if (gather.has_lists()) {
      ReadList(view, gather.lists(), row);
    } else {
      ReadEnd(view, gather.items(i), gather.ends(), row);
    }
  }
  if (gather.has_feed()) *reply.mutable_feed() = merge.RunToPart();
  return reply;
}

void ServeGather(const LocalUsers& users, Authority& authority, DiskWaits& disk,
                 const Incoming& incoming) {
  const wire::Gather& gather = incoming.call->gather();
  wire::GatherReply elsewhere;
  std::vector<Copy*> copies = users.FindMany(UsersOf(gather));
  const Leases leases = authority.ReadLeases();
  std::vector<Copy*> to_confirm;
  for (int i = 0; i < gather.users_size(); ++i) {
    Copy* copy = std::exchange(copies[i], nullptr);
    if (copy != nullptr && copy->is_mastered && !authority.MayBeErased(*copy)) {
      // A write is refused on what it hears of an object, so that must be certain.
      const bool decides_write =
          gather.has_ends() && (gather.items(i) != kProfileItem || gather.ends().has_type());
      const bool confirm = gather.critical() || decides_write || !leases.IsReadable(*copy);
      if (!confirm || authority.primary().AdmitConfirmation(*copy).ok()) {
        copies[i] = copy;
        if (confirm) to_confirm.push_back(copy);
        continue;
      }
    }
    elsewhere.add_retry(i);
    if (copy == nullptr || copy->is_mastered) continue;
    if (wire::Entry entry = copy->entry(); !entry.erased())
      *elsewhere.add_entries() = std::move(entry);
  }
  wire::Reply reply;
  if (!disk.Read(&incoming, [&] { *reply.mutable_gather() = ReadCopies(users, gather, copies); }))
    return;
  if (gather.has_ends()) {
    for (Row& row : *reply.mutable_gather()->mutable_rows())
      DescribeReceiver(users, authority.primary(), *copies[row.index()], row);
  }
  reply.mutable_gather()->MergeFrom(elsewhere);
  if (to_confirm.empty()) return incoming.replier.Reply(std::move(reply));

  Join confirmed(
      [replier = incoming.replier, reply = std::move(reply)](const Status& status) mutable {
        status.ok() ? replier.Reply(std::move(reply)) : replier.Retry(status);
      });
  for (Copy* copy : to_confirm) authority.primary().Confirm(*copy, confirmed.Add());
  confirmed.Seal();
}

}  // namespace kith
