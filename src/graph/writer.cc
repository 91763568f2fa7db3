#include "graph/writer.h"

#include "calls/calls.h"
#include "calls/encoding.h"
#include "calls/request_id.h"
#include "graph/objects/writes.h"
#include "graph/outcomes.h"

namespace kith {
namespace {

template <typename Response>
Status Store(StatusOr<Response> result, Response* out) {
  if (!result.ok()) return result.status();
  *out = *std::move(result);
  return OkStatus();
}

// For v1::Request and v1::Response, or a batch's Write and Result.
template <typename Write, typename Result>
Status ApplyBatchable(Transaction& transaction, const Write& write, const FarEnds& ends,
                      Result& result) {
  if (write.has_add_object()) {
    return Store(Apply(transaction, write.add_object()), result.mutable_add_object());
  }
  if (write.has_update_object()) {
    return Store(Apply(transaction, write.update_object()), result.mutable_update_object());
  }
  if (write.has_increment_field()) {
    return Store(Apply(transaction, write.increment_field()), result.mutable_increment_field());
  }
  if (write.has_delete_object()) {
    return Store(Apply(transaction, write.delete_object()), result.mutable_delete_object());
  }
  if (write.has_add_association()) {
    return Store(Apply(transaction, write.add_association(), ends),
                 result.mutable_add_association());
  }
  if (write.has_delete_association()) {
    return Store(Apply(transaction, write.delete_association(), ends),
                 result.mutable_delete_association());
  }
  if (write.has_change_association_type()) {
    return Store(Apply(transaction, write.change_association_type(), ends),
                 result.mutable_change_association_type());
  }
  return InvalidArgument("a shard cannot run this kind of write");
}

Status ApplyBatch(Transaction& transaction, const v1::WriteBatchRequest& batch, const FarEnds& ends,
                  v1::WriteBatchResponse& response) {
  for (int i = 0; i < batch.writes_size(); ++i) {
    KITH_RETURN_IF_ERROR(
        WithContext(ApplyBatchable(transaction, batch.writes(i), ends, *response.add_results()),
                    fmt::format("write {} of the batch", i + 1)));
    if (transaction.bytes() > kMaxBatchBytes) {
      return InvalidArgument("the batch writes more than the limit of {} bytes", kMaxBatchBytes);
    }
    if (transaction.work_bytes() > kMaxBatchWorkBytes) {
      return InvalidArgument("the batch rewrites or deletes over {} MiB of objects; split it",
                             kMaxBatchWorkBytes / kMiB);
    }
  }
  return OkStatus();
}

Status ApplyRequest(Transaction& transaction, const v1::Request& request, const FarEnds& ends,
                    const wire::Cluster& cluster, v1::Response& response) {
  const wire::Entry& entry = transaction.view().entry();
  if (entry.deleting()) return NoSuchUser(entry.user());
  if (const std::optional<uint64_t> load = LoadOf(request);
      load && (entry.load() != *load || entry.load() <= cluster.closed_load())) {
    return Aborted("user {} is not part of an open load", Quote(entry.user()));
  }
  switch (request.call_case()) {
    case v1::Request::kAddUser:
      return Store(Apply(transaction, request.add_user()), response.mutable_add_user());
    case v1::Request::kRestoreObject:
      return Store(Apply(transaction, request.restore_object()), response.mutable_restore_object());
    case v1::Request::kWriteBatch:
      return ApplyBatch(transaction, request.write_batch(), ends, *response.mutable_write_batch());
    case v1::Request::kLoadRecords:
      return Store(Apply(transaction, request.load_records()), response.mutable_load_records());
    case v1::Request::kLoadAssociations:
      return Store(Apply(transaction, request.load_associations()),
                   response.mutable_load_associations());
    default:
      return ApplyBatchable(transaction, request, ends, response);
  }
}

StatusOr<std::string> ResultOf(wire::RequestRow row) {
  if (row.code() != 0) return Status(static_cast<StatusCode>(row.code()), row.error());
  return std::move(*row.mutable_response());
}

}  // namespace

void Writer::Write(Incoming incoming, const FarEnds* ends) {
  Copy* copy = context_.MasterFor(incoming);
  if (copy == nullptr) return;
  if (const Status admitted = context_.primary().AdmitWrite(*copy); !admitted.ok()) {
    return context_.Retry(incoming.caller, admitted);
  }
  const v1::Request& request = incoming.request();
  const uint64_t fingerprint = FingerprintOf(request);
  EarlierOutcome earlier = FindOutcome(context_.copies.RowsOf(*copy), request, fingerprint,
                                       context_.executor.WallMillis());
  if (earlier.row) {
    Transaction nothing(context_.View(*copy), 0);
    return Answer(incoming.caller, *copy, nothing, *std::move(earlier.row));
  }
  if (ends != nullptr) return Execute(incoming, *copy, *ends, earlier.key, fingerprint);
  wire::Gather gather = FarEndsOf(request, copy->user, context_.schema());
  if (gather.users().empty()) return Execute(incoming, *copy, {}, earlier.key, fingerprint);
  AskFarEnds(std::move(incoming), std::move(gather));
}

void Writer::AskFarEnds(Incoming incoming, wire::Gather gather) {
  auto waiting = context_.AdmitWaiting();
  if (!waiting.ok()) return context_.Retry(incoming.caller, waiting.status());
  std::vector<FarEnds::key_type> asked;
  asked.reserve(gather.users_size());
  for (int i = 0; i < gather.users_size(); ++i)
    asked.emplace_back(gather.users(i), gather.items(i));
  const auto ends = std::make_shared<FarEnds>();
  ++asking_;
  context_.router.Scatter(
      std::move(gather), context_.WaitingDeadline(),
      [ends, asked = std::move(asked)](ShardId /*shard*/, const wire::GatherReply& part,
                                       std::span<const uint32_t> indexes) {
        for (const auto& row : part.rows()) (*ends)[asked[indexes[row.index()]]] = row;
      },
      [this, ends, incoming = std::move(incoming),
       waiting = *std::move(waiting)](const Status& status) {
        --asking_;
        status.ok() ? Write(incoming, ends.get()) : context_.Retry(incoming.caller, status);
      });
}

void Writer::Execute(const Incoming& incoming, Copy& copy, const FarEnds& ends,
                     const std::string& outcome_key, uint64_t fingerprint) {
  const int64_t now = context_.executor.WallMillis();
  std::optional<Transaction> transaction(std::in_place, context_.View(copy), now);
  transaction->SetOrigin(
      {RequestIdOf(incoming.request()), fingerprint,
       std::max({incoming.call->log_position(), context_.replicator.log_position(),
                 context_.directory.latest_position(), copy.entry.version()})});
  v1::Response response;
  const Status status =
      ApplyRequest(*transaction, incoming.request(), ends, context_.directory.cluster(), response);
  if (absl::IsUnavailable(status)) return context_.Retry(incoming.caller, status);
  wire::RequestRow row;
  Outbox::Account account;
  if (status.ok()) {
    row.set_response(response.SerializeAsString());
    for (const wire::Delivery& delivery : transaction->deliveries()) {
      const StatusOr<Outbox::Account> admitted = AdmitDelivery(delivery, ends);
      if (!admitted.ok()) return context_.Retry(incoming.caller, admitted.status());
      account = *admitted;
      row.set_outbox_number(delivery.stamp().number());
    }
  } else {
    transaction.emplace(context_.View(copy), now);
    row = RefusalRow(status);
  }
  row.set_fingerprint(fingerprint);
  PutOutcome(*transaction, outcome_key, row);
  Answer(incoming.caller, copy, *transaction, std::move(row), account);
  if (transaction->starts_purge()) purger_.Start(copy.user);
}

StatusOr<Outbox::Account> Writer::AdmitDelivery(const wire::Delivery& delivery,
                                                const FarEnds& ends) const {
  Outbox::Account account;
  const auto far = ends.lower_bound({delivery.receiver(), 0});
  if (far != ends.end() && far->first.first == delivery.receiver()) {
    // It would only wait, and take room from those to the other users of the same master.
    if (!far->second.unwritable().empty()) {
      return Unavailable("user {} cannot take its half of the edge: {}", Quote(delivery.receiver()),
                         far->second.unwritable());
    }
    account = far->second.master();
  }
  if (outbox_.RoomFor(delivery.sender(), account) > 0) return account;
  return ResourceExhausted(
      "too many edges of user {}, or to the shard of user {}, are waiting for their other halves",
      Quote(delivery.sender()), Quote(delivery.receiver()));
}

void Writer::Answer(const Caller& caller, Copy& copy, Transaction& transaction,
                    wire::RequestRow row, Outbox::Account account) {
  const uint64_t number = row.outbox_number();
  auto reply = [this, caller, row = std::move(row)](const Status& status) mutable {
    if (status.ok()) return context_.Respond(caller, ResultOf(std::move(row)));
    const bool refused = absl::IsNotFound(status) || absl::IsFailedPrecondition(status);
    refused ? context_.Respond(caller, status) : context_.Retry(caller, status);
  };
  if (transaction.deliveries().empty() && !outbox_.Holds(copy.user, number)) {
    return outbox_.Commit(copy, transaction, std::move(reply));
  }
  // A delivery is made only after its write is committed.
  if (!transaction.empty())
    outbox_.Commit(copy, transaction, [](const Status& /*status*/) {}, account);
  outbox_.WhenDelivered(copy.user, number, std::move(reply));
}

void Writer::Deliver(const Incoming& incoming) {
  Copy* copy = context_.MasterFor(incoming);
  if (copy == nullptr) return;
  Status admitted = context_.primary().AdmitWrite(*copy);
  for (const wire::HalfChange& change : incoming.call->delivery().changes()) {
    if (context_.schema().HasAssociationType(change.type())) continue;
    admitted = Unavailable("shard {} has not heard of the latest types", context_.self);
  }
  if (!admitted.ok()) return context_.Retry(incoming.caller, admitted);
  Transaction transaction(context_.View(*copy), context_.executor.WallMillis());
  if (MayBeOld(transaction, incoming.call->delivery())) {
    wire::Reply reply = ErrorReply(Aborted("the delivery may be an old one"));
    reply.set_sweep(transaction.sweep());
    return context_.messenger.Reply(incoming.caller, std::move(reply));
  }
  Status answer = Receive(transaction, incoming.call->delivery());
  outbox_.Commit(
      *copy, transaction,
      [this, caller = incoming.caller, answer = std::move(answer)](const Status& status) {
        context_.messenger.Reply(caller, status.ok() ? ErrorReply(answer) : RetryReply(status));
      });
}

}  // namespace kith
