// The writes that fill a user's rows while a load is open. roles/manager/loads.cc opens and closes
// it.
#include "calls/checker.h"
#include "calls/handlers.h"
#include "cluster/entry.h"
#include "graph/associations/halves.h"
#include "graph/mutation.h"
#include "graph/objects/items.h"
#include "graph/objects/writes.h"

namespace kith {
namespace {

Status CheckPartOfLoad(const Mutation& write, uint64_t load) {
  const wire::Entry& entry = write.transaction.view().entry();
  if (entry.load() == load && load > write.cluster.closed_load()) return OkStatus();
  return Because(v1::Error::LOAD_NOT_OPEN,
                 Aborted("user {} is not part of an open load", Quote(entry.user())));
}

// Both ends of a pair come to the same, in whatever order its associations are loaded.
void LoadHalf(Transaction& transaction, const keys::Half& half, const wire::LinkRow& link,
              std::string fields) {
  if (FindExcluder(transaction, half) != nullptr) return;
  for (const TypeNumber excluded : transaction.schema().association_type(half.type).excludes)
    transaction.EraseHalf({half.item, excluded, half.other, half.other_item});
  transaction.PutHalf(half, link, std::move(fields));
  KeepNewestHalves(transaction, half);
}

}  // namespace

void Check(Checker& check, const v1::LoadAssociationsRequest& call) {
  check.EdgeType(call.type());
  check.AtMost(call.others_size(), kMaxPageRows, "associations in one call");
  for (const std::string& user : call.others()) check.User(user);
  if (call.others_size() != call.times_size())
    check.Note(InvalidArgument("there must be one time for each association"));
}

StatusOr<v1::LoadAssociationsResponse> Serve(const Mutation& write,
                                             const v1::LoadAssociationsRequest& call) {
  KITH_RETURN_IF_ERROR(CheckPartOfLoad(write, call.load()));
  Transaction& transaction = write.transaction;
  const TypeNumber type = transaction.schema().association_type(call.type()).number;
  wire::LinkRow link;
  for (int i = 0; i < call.others_size(); ++i) {
    link.set_time(call.times(i));
    LoadHalf(transaction, {kProfileItem, type, call.others(i), kProfileItem}, link, "");
  }
  KITH_RETURN_IF_ERROR(transaction.CheckLocalEdges());
  return v1::LoadAssociationsResponse();
}

void Check(Checker& check, const v1::LoadRecordsRequest& call) { check.Record(call); }

// The limit on edges is not checked: a race may have taken the saved user just over it.
StatusOr<v1::LoadRecordsResponse> Serve(const Mutation& write, const v1::LoadRecordsRequest& call) {
  KITH_RETURN_IF_ERROR(CheckPartOfLoad(write, call.load()));
  Transaction& transaction = write.transaction;
  if (call.next_item() > 0) AdvanceNumbering(transaction, call.next_item());
  for (const v1::ItemRange& range : call.deleted())
    NoteDeleted(transaction, range.first(), range.last());
  for (v1::Object object : call.objects()) {
    const uint64_t item = object.id().item();
    KeepStoredParts(object);
    if (item == kProfileItem) {
      object.set_type(std::string(kProfileType));
      transaction.ReplaceObject(object);
      if (!object.audience().empty()) transaction.DateAudience(object);
    } else if (transaction.HasObject(item)) {
      return Because(
          v1::Error::OBJECT_EXISTS,
          AlreadyExists("object {} is loaded twice", Quote(FormatObjectId(call.user(), item))));
    } else {
      call.own_items() ? NoteOwnItem(transaction, item) : NoteRestoredItem(transaction, item);
      transaction.AddObject(object);
    }
  }
  wire::LinkRow link;
  for (const v1::Association& half : call.associations()) {
    link.set_time(half.time());
    const TypeNumber type = transaction.schema().association_type(half.type()).number;
    LoadHalf(transaction, {half.id1().item(), type, half.id2().user(), half.id2().item()}, link,
             EncodeFields(half.fields(), half.expires()));
  }
  return v1::LoadRecordsResponse();
}

}  // namespace kith
