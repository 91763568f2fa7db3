// The writes that fill a user's rows while a load is open. roles/manager/loads.cc opens and closes
// it.
#include "calls/checker.h"
#include "calls/handlers.h"
#include "cluster/entry.h"
#include "graph/associations/halves.h"
#include "graph/mutation.h"
#include "graph/objects/writes.h"

namespace kith {
namespace {

Status CheckPartOfLoad(const Mutation& write, uint64_t load) {
  const wire::Entry& entry = write.transaction.view().entry();
  if (entry.load() == load && load > write.cluster.closed_load()) return OkStatus();
  return Because(v1::Error::LOAD_NOT_OPEN,
                 Aborted("user {} is not part of an open load", Quote(entry.user())));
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
    transaction.PutHalf({kProfileItem, type, call.others(i), kProfileItem}, link, "");
  }
  KITH_RETURN_IF_ERROR(transaction.CheckLocalEdges());
  return v1::LoadAssociationsResponse();
}

void Check(Checker& check, const v1::LoadRecordsRequest& call) { check.Record(call); }

// The limit on edges is not checked: a race may have taken the saved user just over it.
StatusOr<v1::LoadRecordsResponse> Serve(const Mutation& write, const v1::LoadRecordsRequest& call) {
  KITH_RETURN_IF_ERROR(CheckPartOfLoad(write, call.load()));
  Transaction& transaction = write.transaction;
  if (call.next_item() > 0) transaction.ReserveItem(call.next_item() - 1);
  for (v1::Object object : call.objects()) {
    const uint64_t item = object.id().item();
    KeepStoredParts(object);
    if (item == kProfileItem) {
      object.set_type(std::string(kProfileType));
      transaction.ReplaceObject(object);
      if (!object.audience().empty()) transaction.DateAudience(object);
    } else if (transaction.GetObject(item).ok()) {
      return Because(
          v1::Error::OBJECT_EXISTS,
          AlreadyExists("object {} is loaded twice", Quote(FormatObjectId(call.user(), item))));
    } else {
      transaction.ReserveItem(item);
      transaction.AddObject(object);
    }
  }
  wire::LinkRow link;
  for (const v1::Association& half : call.associations()) {
    link.set_time(half.time());
    const TypeNumber type = transaction.schema().association_type(half.type()).number;
    transaction.PutHalf({half.id1().item(), type, half.id2().user(), half.id2().item()}, link,
                        EncodeFields(half.fields()));
  }
  return v1::LoadRecordsResponse();
}

}  // namespace kith
