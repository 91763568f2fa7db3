#include "graph/writer.h"

#include "calls/calls.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "calls/request_id.h"
#include "graph/associations/ends.h"
#include "graph/associations/halves.h"
#include "graph/outcomes.h"

namespace kith {
namespace {

// Runs the write's handler, and returns the encoded v1::Response.
StatusOr<std::string> RunHandler(const Mutation& write, const v1::Request& request) {
  const UserView& view = write.transaction.view();
  if (view.copy().is_deleting()) return NoSuchUser(view.user());
  return VisitCall(request, [&]<typename Call>(const Call& call) -> StatusOr<std::string> {
    if constexpr (kRulesOf<Call>.at_master && kRulesOf<Call>.writes) {
      KITH_ASSIGN_OR_RETURN(const auto response, Serve(write, call));
      return EncodeResponse(request, response.SerializeAsString());
    }
    return InvalidArgument("a shard cannot run this kind of write");
  });
}

StatusOr<std::string> ResultOf(wire::RequestRow row) {
  if (row.code() != 0) return StoredError(row);
  return std::move(*row.mutable_response());
}

}  // namespace

Writer::Writer(const Parts& parts, absl::AnyInvocable<uint64_t() const> log_position)
    : clock_(parts.clock),
      users_(parts.users),
      authority_(parts.authority),
      remote_(parts.remote),
      outbox_(parts.outbox),
      purger_(parts.purger),
      log_position_(std::move(log_position)) {}

void Writer::Write(Incoming incoming, const FarEnds* ends) {
  Copy* copy = authority_.MasterOrRefuse(incoming);
  if (copy == nullptr) return;
  if (const Status admitted = authority_.primary().AdmitWrite(*copy); !admitted.ok()) {
    return incoming.replier.Retry(admitted);
  }
  const v1::Request& request = incoming.request();
  const uint64_t fingerprint = FingerprintOf(request);
  EarlierOutcome earlier = FindOutcome(users_.copies().RowsOf(*copy, Caching::kFill), request,
                                       fingerprint, clock_.WallMillis());
  if (earlier.row) {
    Transaction nothing(users_.View(*copy), 0);
    return Answer(incoming.replier, *copy, nothing, *std::move(earlier.row));
  }
  if (!CheckOutboxNumber(incoming, *copy)) return;
  if (ends != nullptr) return Execute(incoming, *copy, *ends, earlier.key, fingerprint);
  wire::Gather gather = FarEndsOf(request, copy->user(), users_.schema());
  if (gather.users().empty()) return Execute(incoming, *copy, {}, earlier.key, fingerprint);
  AskFarEnds(std::move(incoming), std::move(gather));
}

bool Writer::CheckOutboxNumber(const Incoming& incoming, const Copy& copy) const {
  if (!incoming.call->has_if_outbox_number()) return true;
  if (outbox_.SizeOf(copy.user()) > 0) {
    incoming.replier.Retry(
        Unavailable("edges of user {} are on their way to their other ends", Quote(copy.id())));
    return false;
  }
  const uint64_t number = users_.View(copy).Counters().last_outbox_number();
  if (number == incoming.call->if_outbox_number()) return true;
  wire::Reply reply = ErrorReply(Aborted("user {} has written other edges", Quote(copy.id())));
  reply.set_outbox_number(number);
  incoming.replier.Reply(std::move(reply));
  return false;
}

void Writer::AskFarEnds(Incoming incoming, wire::Gather gather) {
  if (const Status admitted = remote_.Admit(); !admitted.ok())
    return incoming.replier.Retry(admitted);
  std::vector<FarEnds::key_type> asked;
  asked.reserve(gather.users_size());
  for (int i = 0; i < gather.users_size(); ++i)
    asked.emplace_back(gather.users(i), gather.items(i));
  const auto ends = std::make_shared<FarEnds>();
  ++asking_;
  remote_.Scatter(
      std::move(gather),
      [ends, asked = std::move(asked)](ShardId /*shard*/, const wire::GatherReply& part,
                                       std::span<const uint32_t> indexes) {
        for (const auto& row : part.rows()) (*ends)[asked[indexes[row.index()]]] = row;
      },
      [this, ends, incoming = std::move(incoming)](const Status& status) {
        --asking_;
        status.ok() ? Write(incoming, ends.get()) : incoming.replier.Retry(status);
      });
}

void Writer::Execute(const Incoming& incoming, Copy& copy, const FarEnds& ends,
                     const std::string& outcome_key, uint64_t fingerprint) {
  const int64_t now = clock_.WallMillis();
  std::optional<Transaction> transaction(std::in_place, users_.View(copy), now);
  transaction->SetOrigin({RequestIdOf(incoming.request()), fingerprint,
                          std::max({incoming.call->log_position(), log_position_(),
                                    transaction->view().entry().version()})});
  StatusOr<std::string> response =
      RunHandler({*transaction, ends, users_.cluster()}, incoming.request());
  const Status status = response.status();
  if (absl::IsUnavailable(status)) return incoming.replier.Retry(status);
  wire::RequestRow row;
  Outbox::Account account;
  if (status.ok()) {
    row.set_response(*std::move(response));
    for (const wire::Delivery& delivery : transaction->deliveries()) {
      const StatusOr<Outbox::Account> admitted = AdmitDelivery(delivery, ends);
      if (!admitted.ok()) return incoming.replier.Retry(admitted.status());
      account = *admitted;
      row.set_outbox_number(delivery.stamp().number());
    }
  } else {
    transaction.emplace(users_.View(copy), now);
    row = RefusalRow(status);
  }
  row.set_fingerprint(fingerprint);
  PutOutcome(*transaction, outcome_key, row);
  Answer(incoming.replier, copy, *transaction, std::move(row), account);
  if (transaction->starts_purge()) purger_.Start(copy.user());
}

StatusOr<Outbox::Account> Writer::AdmitDelivery(const wire::Delivery& delivery,
                                                const FarEnds& ends) const {
  Outbox::Account account;
  const auto far = ends.lower_bound({delivery.receiver(), 0});
  if (far != ends.end() && far->first.first == delivery.receiver()) {
    // The delivery would only wait, and take room from those to the other users of the same master.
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

void Writer::Answer(const Replier& replier, Copy& copy, Transaction& transaction,
                    wire::RequestRow row, Outbox::Account account) {
  const uint64_t number = row.outbox_number();
  auto reply = [replier, row = std::move(row)](const Status& status) mutable {
    if (status.ok()) return replier.Respond(ResultOf(std::move(row)));
    const bool refused = absl::IsNotFound(status) || absl::IsFailedPrecondition(status);
    refused ? replier.Respond(status) : replier.Retry(status);
  };
  if (transaction.deliveries().empty() && !outbox_.Holds(copy.user(), number)) {
    return outbox_.Commit(copy, transaction, std::move(reply));
  }
  // A delivery is made only after its write is committed.
  if (!transaction.empty())
    outbox_.Commit(copy, transaction, [](const Status& /*status*/) {}, account);
  outbox_.WhenDelivered(copy.user(), number, std::move(reply));
}

void Writer::Deliver(const Incoming& incoming) {
  Copy* copy = authority_.MasterOrRefuse(incoming);
  if (copy == nullptr) return;
  Status admitted = authority_.primary().AdmitWrite(*copy);
  for (const wire::HalfChange& change : incoming.call->delivery().changes()) {
    if (users_.schema().HasAssociationType(change.type())) continue;
    admitted = Unavailable("shard {} has not heard of the latest types", users_.self());
  }
  if (!admitted.ok()) return incoming.replier.Retry(admitted);
  Transaction transaction(users_.View(*copy), clock_.WallMillis());
  if (MayBeOld(transaction, incoming.call->delivery())) {
    // The sender knows this reply by its `sweep`.
    wire::Reply reply = ErrorReply(Aborted("the delivery may be an old one"));
    reply.set_sweep(transaction.sweep());
    return incoming.replier.Reply(std::move(reply));
  }
  Status answer = Receive(transaction, incoming.call->delivery());
  outbox_.Commit(*copy, transaction,
                 [replier = incoming.replier, answer = std::move(answer)](const Status& status) {
                   replier.Reply(status.ok() ? ErrorReply(answer) : RetryReply(status));
                 });
}

}  // namespace kith
