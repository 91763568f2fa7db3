// WriteBatch: several writes of one user, in one transaction.
#include "graph/batch.h"

#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/mutation.h"

namespace kith {
namespace {

using Write = v1::WriteBatchRequest::Write;

// Visits every ObjectId that is set in the message.
template <typename Message, typename Visitor>
void ForEachId(Message& message, Visitor visit) {
  const google::protobuf::Reflection& reflection = *message.GetReflection();
  std::vector<const google::protobuf::FieldDescriptor*> fields;
  reflection.ListFields(message, &fields);
  for (const auto* field : fields) {
    if (field->message_type() == nullptr || field->is_repeated()) continue;
    const bool is_id = field->message_type() == v1::ObjectId::descriptor();
    if constexpr (std::is_const_v<Message>) {
      const google::protobuf::Message& part = reflection.GetMessage(message, field);
      is_id ? visit(static_cast<const v1::ObjectId&>(part)) : ForEachId(part, visit);
    } else {
      google::protobuf::Message& part = *reflection.MutableMessage(&message, field);
      is_id ? visit(static_cast<v1::ObjectId&>(part)) : ForEachId(part, visit);
    }
  }
}

void CheckOneOfBatch(Checker& check, const std::string& user, const Write& write) {
  VisitWrite(write, [&]<typename Call>(const Call& one) {
    if constexpr (kRulesOf<Call>.batch) {
      Check(check, one);
      if (Subject(one) == user) return;
      check.Note(InvalidArgument("a batch for user {} cannot write to user {}", Quote(user),
                                 Quote(Subject(one))));
    } else {
      check.Note(InvalidArgument("a write in the batch is empty"));
    }
  });
  if (write.add_association().create_missing_users())
    check.Note(InvalidArgument("a batch cannot use create_missing_users"));
}

Status Test(const Transaction& transaction, const v1::WriteBatchRequest::Precondition& wanted) {
  const v1::ObjectId& id1 = wanted.id1();
  const v1::ObjectId& id2 = wanted.id2();
  const TypeNumber type = transaction.schema().association_type(wanted.type()).number;
  const bool exists = transaction.FindLink({id1.item(), type, id2.user(), id2.item()}).has_value();
  if (exists != wanted.absent()) return OkStatus();
  return Because(v1::Error::PRECONDITION_NOT_MET,
                 FailedPrecondition("there is {} association {} {} {}", exists ? "an" : "no",
                                    Quote(FormatObjectId(id1.user(), id1.item())), wanted.type(),
                                    Quote(FormatObjectId(id2.user(), id2.item()))));
}

Status ServeOneOfBatch(const Mutation& write, const v1::WriteBatchRequest::Write& one,
                       v1::WriteBatchResponse::Result& result) {
  return VisitWrite(one, [&]<typename Call>(const Call& call) -> Status {
    if constexpr (kRulesOf<Call>.batch) {
      KITH_ASSIGN_OR_RETURN(auto response, Serve(write, call));
      SetResult(result, std::move(response));
      return OkStatus();
    }
    return InvalidArgument("a shard cannot run this kind of write");
  });
}

Status CheckBatchSize(const Transaction& transaction) {
  if (transaction.bytes() > kMaxBatchBytes)
    return InvalidArgument("the batch writes more than the limit of {} bytes", kMaxBatchBytes);
  if (transaction.deliveries().size() > kMaxWriteDeliveries) {
    return InvalidArgument("the batch changes over {} inverses, names, tags and objects of others",
                           kMaxWriteDeliveries);
  }
  if (transaction.work_bytes() <= kMaxBatchWorkBytes) return OkStatus();
  return InvalidArgument("the batch rewrites or deletes over {} MiB of objects; split it",
                         kMaxBatchWorkBytes / kMiB);
}

}  // namespace

bool VisitResolved(const v1::WriteBatchRequest& batch, int index,
                   absl::FunctionRef<uint64_t(int)> item_of,
                   absl::FunctionRef<void(const Write&)> visit) {
  bool refers = false;
  ForEachId(batch.writes(index),
            [&](const v1::ObjectId& id) { refers = refers || id.from_write() != 0; });
  if (!refers) {
    visit(batch.writes(index));
    return true;
  }
  Write resolved = batch.writes(index);
  bool is_valid = true;
  ForEachId(resolved, [&](v1::ObjectId& id) {
    if (id.from_write() == 0) return;
    const auto earlier = static_cast<int>(id.from_write() - 1);
    is_valid = is_valid && std::cmp_less_equal(id.from_write(), index) &&
               batch.writes(earlier).has_add_object();
    if (!is_valid) return;
    id.set_user(batch.user());
    id.set_item(item_of(earlier));
    id.clear_from_write();
  });
  if (is_valid) visit(resolved);
  return is_valid;
}

void Check(Checker& check, const v1::WriteBatchRequest& call) {
  check.AtMost(call.writes_size(), kMaxBatchWrites, "writes in a batch");
  check.AtMost(call.preconditions_size(), kMaxPreconditions, "preconditions in a batch");
  for (const auto& wanted : call.preconditions()) {
    check.Edge(wanted.id1(), wanted.type(), wanted.id2());
    if (wanted.id1().user() == call.user()) continue;
    check.Note(InvalidArgument("a batch for user {} cannot test the associations of user {}",
                               Quote(call.user()), Quote(wanted.id1().user())));
  }
  for (int i = 0; i < call.writes_size(); ++i) {
    if (VisitResolved(
            call, i, [](int /*earlier*/) { return kSomeNewItem; },
            [&](const Write& write) { CheckOneOfBatch(check, call.user(), write); })) {
      continue;
    }
    check.Note(
        InvalidArgument("write {} of the batch has a `from_write` that names no earlier "
                        "write that adds an object",
                        i + 1));
  }
}

StatusOr<v1::WriteBatchResponse> Serve(const Mutation& write, const v1::WriteBatchRequest& call) {
  for (int i = 0; i < call.preconditions_size(); ++i) {
    KITH_RETURN_IF_ERROR(WithContext(Test(write.transaction, call.preconditions(i)),
                                     fmt::format("precondition {} of the batch", i + 1)));
  }
  Mutation part = write;
  part.is_final = true;
  v1::WriteBatchResponse response;
  const auto item_of = [&](int earlier) {
    return response.results(earlier).add_object().id().item();
  };
  for (int i = 0; i < call.writes_size(); ++i) {
    Status status;
    VisitResolved(call, i, item_of, [&](const Write& one) {
      status = ServeOneOfBatch(part, one, *response.add_results());
    });
    if (!status.ok()) return WithContext(status, fmt::format("write {} of the batch", i + 1));
    KITH_RETURN_IF_ERROR(Because(v1::Error::OVER_LIMIT, CheckBatchSize(write.transaction)));
  }
  return response;
}

}  // namespace kith
