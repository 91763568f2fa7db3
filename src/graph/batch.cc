// WriteBatch: several writes to one user's rows, in one transaction.
#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/mutation.h"

namespace kith {
namespace {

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
  if (transaction.work_bytes() <= kMaxBatchWorkBytes) return OkStatus();
  return InvalidArgument("the batch rewrites or deletes over {} MiB of objects; split it",
                         kMaxBatchWorkBytes / kMiB);
}

}  // namespace

void Check(Checker& check, const v1::WriteBatchRequest& call) {
  check.AtMost(call.writes_size(), kMaxBatchWrites, "writes in a batch");
  check.EnterBatch();
  for (const auto& write : call.writes()) {
    VisitWrite(write, [&]<typename Call>(const Call& one) {
      if constexpr (kRulesOf<Call>.batch) {
        Check(check, one);
        if (Subject(one) == call.user()) return;
        check.Note(InvalidArgument("a batch for user {} cannot write to user {}",
                                   Quote(call.user()), Quote(Subject(one))));
      } else {
        check.Note(InvalidArgument("a write in the batch is empty"));
      }
    });
    if (write.add_association().create_missing_users())
      check.Note(InvalidArgument("a batch cannot use create_missing_users"));
  }
}

StatusOr<v1::WriteBatchResponse> Serve(const Mutation& write, const v1::WriteBatchRequest& call) {
  v1::WriteBatchResponse response;
  for (int i = 0; i < call.writes_size(); ++i) {
    const Status status = ServeOneOfBatch(write, call.writes(i), *response.add_results());
    if (!status.ok()) return WithContext(status, fmt::format("write {} of the batch", i + 1));
    KITH_RETURN_IF_ERROR(Because(v1::Error::OVER_LIMIT, CheckBatchSize(write.transaction)));
  }
  return response;
}

}  // namespace kith
