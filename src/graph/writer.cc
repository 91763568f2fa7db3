#include "graph/writer.h"

#include "calls/buckets.h"
#include "calls/calls.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "calls/request_id.h"
#include "graph/associations/ends.h"
#include "graph/deliveries.h"
#include "graph/outcomes.h"
#include "runtime/join.h"

namespace kith {
namespace {

// A write whose names take longer to reserve is not run: its caller may have long gone.
constexpr Duration kMaxTimeToReserve = std::chrono::seconds(10);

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
      expirer_(parts.expirer),
      log_position_(std::move(log_position)) {}

Copy* Writer::Admit(const Incoming& incoming) {
  Copy* copy = authority_.MasterOrRefuse(incoming);
  if (copy == nullptr) return nullptr;
  Status admitted = authority_.primary().AdmitWrite(*copy);
  if (admitted.ok()) admitted = expirer_.CatchUp(*copy);
  if (admitted.ok()) return copy;
  incoming.replier.Retry(admitted);
  return nullptr;
}

void Writer::Write(Incoming incoming, Groundwork groundwork) {
  Copy* copy = Admit(incoming);
  if (copy == nullptr) return;
  const v1::Request& request = incoming.request();
  const uint64_t fingerprint = FingerprintOf(request);
  EarlierOutcome earlier = FindOutcome(users_.copies().RowsOf(*copy, Caching::kFill), request,
                                       fingerprint, clock_.WallMillis());
  if (earlier.row) {
    Transaction nothing(users_.View(*copy), 0);
    return Answer(incoming.replier, *copy, nothing, *std::move(earlier.row), {});
  }
  if (!CheckOutboxNumber(incoming, *copy)) return;
  if (groundwork.ends == nullptr) {
    wire::Gather gather = FarEndsOf(request, copy->user(), users_.schema());
    if (!gather.users().empty()) return AskFarEnds(std::move(incoming), std::move(gather));
  }
  Execute(incoming, *copy, std::move(groundwork), earlier.key, fingerprint);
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
  std::vector<std::string> buckets;
  std::ranges::copy_if(gather.users(), std::back_inserter(buckets), IsBucket);
  const auto ends = std::make_shared<FarEnds>();
  ++asking_;
  remote_.Scatter(
      std::move(gather),
      [ends, asked = std::move(asked)](ShardId /*shard*/, const wire::GatherReply& part,
                                       std::span<const uint32_t> indexes) {
        for (const auto& row : part.rows()) (*ends)[asked[indexes[row.index()]]] = row;
      },
      [this, ends, buckets = std::move(buckets),
       incoming = std::move(incoming)](const Status& status) mutable {
        --asking_;
        if (!status.ok()) return incoming.replier.Retry(status);
        std::erase_if(buckets, [&](const std::string& bucket) {
          return FindFarUser(*ends, bucket) != nullptr;
        });
        buckets.empty() ? Write(std::move(incoming), {ends})
                        : AddBuckets(std::move(incoming), buckets);
      });
}

void Writer::AddBuckets(Incoming incoming, const std::vector<std::string>& buckets) {
  Join added([incoming = std::move(incoming)](const Status& status) {
    incoming.replier.Retry(status.ok() ? Unavailable("a bucket of labels is new") : status);
  });
  for (const std::string& bucket : buckets) remote_.AddBucket(bucket, added.Add());
  added.Seal();
}

void Writer::Reserve(Incoming incoming, Copy& copy, Groundwork groundwork) {
  Transaction transaction(users_.View(copy), clock_.WallMillis());
  AddReservations(transaction, groundwork.claims.wanted(), *groundwork.ends);
  ++asking_;
  outbox_.Reserve(copy, transaction,
                  [this, incoming = std::move(incoming), groundwork = std::move(groundwork),
                   began = clock_.Now()](const Status& answer) mutable {
                    --asking_;
                    if (absl::IsUnavailable(answer)) return incoming.replier.Retry(answer);
                    if (clock_.Now() - began > kMaxTimeToReserve)
                      return incoming.replier.Retry(Unavailable("reserving a name took too long"));
                    groundwork.claims = {groundwork.claims.wanted(), answer};
                    Write(std::move(incoming), std::move(groundwork));
                  });
}

void Writer::Execute(const Incoming& incoming, Copy& copy, Groundwork groundwork,
                     const std::string& outcome_key, uint64_t fingerprint) {
  const FarEnds no_ends;
  const FarEnds& ends = groundwork.ends != nullptr ? *groundwork.ends : no_ends;
  const int64_t now = clock_.WallMillis();
  std::optional<Transaction> transaction(std::in_place, users_.View(copy), now);
  transaction->SetOrigin({RequestIdOf(incoming.request()), fingerprint,
                          std::max({incoming.call->log_position(), log_position_(),
                                    transaction->view().entry().version()})});
  StatusOr<std::string> response =
      RunHandler({*transaction, ends, users_.cluster(), groundwork.claims}, incoming.request());
  const Status status = response.status();
  if (absl::IsUnavailable(status)) return incoming.replier.Retry(status);
  wire::RequestRow row;
  if (status.ok()) {
    if (const Status admitted = AdmitDeliveries(*transaction, ends); !admitted.ok())
      return incoming.replier.Retry(admitted);
    if (!groundwork.claims.wanted().empty()) return Reserve(incoming, copy, std::move(groundwork));
    row.set_response(*std::move(response));
    if (const auto& deliveries = transaction->deliveries(); !deliveries.empty()) {
      row.set_outbox_number(deliveries.back().stamp().number());
      row.set_earlier_deliveries(deliveries.size() - 1);
    }
  } else {
    transaction.emplace(users_.View(copy), now);
    row = RefusalRow(status);
  }
  row.set_fingerprint(fingerprint);
  PutOutcome(*transaction, outcome_key, row);
  Answer(incoming.replier, copy, *transaction, std::move(row), ends);
}

Status Writer::AdmitDeliveries(const Transaction& transaction, const FarEnds& ends) const {
  for (const wire::Delivery& delivery : transaction.deliveries()) {
    // The delivery would only wait, and take room from those to the other users of the same master.
    const wire::GatherReply::Row* far = FindFarUser(ends, delivery.receiver());
    if (far != nullptr && !far->unwritable().empty()) {
      return Unavailable("user {} cannot take its part of the write: {}",
                         Quote(delivery.receiver()), far->unwritable());
    }
    if (outbox_.RoomFor(delivery.sender(), Outbox::AccountOf(delivery, ends)) > 0) continue;
    return ResourceExhausted(
        "too many edges of user {}, or to the shard of user {}, are waiting for their other halves",
        Quote(delivery.sender()), Quote(delivery.receiver()));
  }
  return OkStatus();
}

void Writer::Commit(Copy& copy, Transaction& transaction, uint64_t first, uint64_t last,
                    const FarEnds& ends, Outbox::Outcome done) {
  const std::string user = copy.user();
  Join all(std::move(done));
  // A delivery is made only after its write is committed.
  const bool is_committed_already = transaction.empty() && outbox_.HoldsAny(user, first, last);
  if (!is_committed_already) outbox_.Commit(copy, transaction, all.Add(), ends);
  if (last != 0) outbox_.WhenDelivered(user, first, last, all.Add());
  all.Seal();
}

void Writer::Answer(const Replier& replier, Copy& copy, Transaction& transaction,
                    wire::RequestRow row, const FarEnds& ends) {
  const uint64_t last = row.outbox_number();
  const uint64_t first = last - row.earlier_deliveries();
  Commit(copy, transaction, first, last, ends,
         [replier, row = std::move(row)](const Status& status) mutable {
           if (status.ok()) return replier.Respond(ResultOf(std::move(row)));
           IsRefusal(status) ? replier.Respond(status) : replier.Retry(status);
         });
}

void Writer::Deliver(const Incoming& incoming) {
  Copy* copy = Admit(incoming);
  if (copy == nullptr) return;
  Transaction transaction(users_.View(*copy), clock_.WallMillis());
  transaction.SetOrigin(
      {.log_position = std::max({incoming.call->delivery().log_position(), log_position_(),
                                 transaction.view().entry().version()})});
  if (MayBeOld(transaction, incoming.call->delivery())) {
    // The sender knows this reply by its `sweep`.
    wire::Reply reply = ErrorReply(Aborted("the delivery may be an old one"));
    reply.set_sweep(transaction.sweep());
    return incoming.replier.Reply(std::move(reply));
  }
  Receipt receipt = Receive(transaction, incoming.call->delivery());
  if (absl::IsUnavailable(receipt.answer)) return incoming.replier.Retry(receipt.answer);
  // Only a proposal waits for room. Those go to lower ids, so no two users can wait for each other.
  if (!transaction.deliveries().empty() &&
      incoming.call->delivery().kind() == wire::Delivery::PROPOSAL &&
      outbox_.RoomFor(copy->user(), {}) == 0) {
    return incoming.replier.Retry(
        ResourceExhausted("too many edges of user {} are on their way", Quote(copy->id())));
  }
  Commit(*copy, transaction, receipt.awaited, receipt.awaited, {},
         [replier = incoming.replier, answer = std::move(receipt.answer)](const Status& status) {
           replier.Reply(status.ok() ? ErrorReply(answer) : RetryReply(status));
         });
}

}  // namespace kith
