// The writes to associations: at the master of the user that orders the pair or, in a batch, at
// that of the batch's user.
#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/associations/halves.h"
#include "graph/associations/pair_editor.h"

namespace kith {

void Check(Checker& check, const v1::AddAssociationRequest& call) { check.Record(call); }

// Both halves are written even when this user's is already as asked. The reply then waits for any
// earlier delivery to the other end, and a lone half is mended.
StatusOr<v1::AddAssociationResponse> Serve(const Mutation& write,
                                           const v1::AddAssociationRequest& call) {
  Transaction& transaction = write.transaction;
  PairEditor pair(write, call.id1(), call.id2());
  KITH_RETURN_IF_ERROR(pair.CheckEndsExist());
  const AssociationType& type = transaction.schema().association_type(call.type());
  v1::AddAssociationResponse response;
  response.set_created(!pair.Find(type));
  KITH_RETURN_IF_ERROR(pair.Add(type,
                                {call.has_time() ? call.time() : transaction.now_millis(),
                                 EncodeFields(call.fields(), call.expires())},
                                call.if_missing()));
  KITH_RETURN_IF_ERROR(pair.CheckLimits());
  KITH_RETURN_IF_ERROR(pair.Finish(write.is_final));
  return response;
}

void Check(Checker& check, const v1::DeleteAssociationRequest& call) {
  check.Edge(call.id1(), call.type(), call.id2());
}

StatusOr<v1::DeleteAssociationResponse> Serve(const Mutation& write,
                                              const v1::DeleteAssociationRequest& call) {
  PairEditor pair(write, call.id1(), call.id2());
  const AssociationType& type = write.transaction.schema().association_type(call.type());
  v1::DeleteAssociationResponse response;
  response.set_deleted(pair.Find(type).has_value());
  if (type.inverse && !response.deleted()) KITH_RETURN_IF_ERROR(pair.CheckFarUserExists());
  pair.Remove(type);
  KITH_RETURN_IF_ERROR(pair.Finish(write.is_final));
  return response;
}

void Check(Checker& check, const v1::ChangeAssociationTypeRequest& call) {
  check.Edge(call.id1(), call.type(), call.id2());
  check.Edge(call.id1(), call.new_type(), call.id2());
}

StatusOr<v1::ChangeAssociationTypeResponse> Serve(const Mutation& write,
                                                  const v1::ChangeAssociationTypeRequest& call) {
  const Schema& schema = write.transaction.schema();
  PairEditor pair(write, call.id1(), call.id2());
  KITH_RETURN_IF_ERROR(pair.CheckEndsExist());
  const AssociationType& type = schema.association_type(call.type());
  std::optional<PairEditor::Value> value = pair.Find(type);
  if (!value) {
    return Because(
        v1::Error::NO_SUCH_ASSOCIATION,
        NotFound("no such association: {} {} {}",
                 Quote(FormatObjectId(call.id1().user(), call.id1().item())), call.type(),
                 Quote(FormatObjectId(call.id2().user(), call.id2().item()))));
  }
  if (call.new_type() != call.type()) pair.Remove(type);
  KITH_RETURN_IF_ERROR(
      pair.Add(schema.association_type(call.new_type()), *std::move(value), /*if_missing=*/false));
  KITH_RETURN_IF_ERROR(pair.CheckLimits());
  KITH_RETURN_IF_ERROR(pair.Finish(write.is_final));
  return v1::ChangeAssociationTypeResponse();
}

}  // namespace kith
