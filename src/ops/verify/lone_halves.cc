#include "ops/verify/lone_halves.h"

#include <functional>

#include <absl/container/btree_set.h>

#include "calls/buckets.h"
#include "calls/calls.h"
#include "calls/encoding.h"

namespace kith {
namespace {

constexpr uint32_t kRowsMendedPerPage = 256;
constexpr Duration kMendingCallPatience = std::chrono::seconds(30);
// Most halves that seem lone are writes on their way, which are done within this time.
constexpr Duration kWaitForDeliveries = std::chrono::milliseconds(100);
// No user has made so many deliveries, so a write under this number only learns the true one.
constexpr uint64_t kUnknownOutboxNumber = UINT64_MAX;

bool HaveSameValue(const v1::Association& one, const v1::Association& other) {
  if (one.time() != other.time() || one.expires() != other.expires() ||
      one.fields_size() != other.fields_size())
    return false;
  return std::all_of(one.fields().begin(), one.fields().end(), [&](const auto& field) {
    const auto found = other.fields().find(field.first);
    return found != other.fields().end() && found->second == field.second;
  });
}

template <typename Call>
void NameEnds(const v1::Association& half, Call& call) {
  *call.mutable_id1() = half.id1();
  call.set_type(half.type());
  *call.mutable_id2() = half.id2();
}

// Works in four steps, one call at a time: it reads the page, asks the directory which halves a
// loss may have touched, looks for the twins of those, and mends the halves that have none.
class PageMender : public std::enable_shared_from_this<PageMender> {
 public:
  PageMender(Router& router, std::string user, Instant deadline, Callback<MendedPage> done)
      : router_(router), user_(std::move(user)), deadline_(deadline), done_(std::move(done)) {}

  void ReadPage(std::string scan_cursor) {
    v1::Request request;
    v1::ScanUserRequest& scan = *request.mutable_scan_user();
    scan.set_user(user_);
    scan.set_by_ends(true);
    scan.set_limit(kRowsMendedPerPage);
    scan.set_cursor(std::move(scan_cursor));
    Ask(user_, std::move(request), &PageMender::OnPage);
  }

 private:
  // Takes the outcome of a call. The response is empty after an error.
  using Step = void (PageMender::*)(const Status&, const v1::Response&);

  const Schema& schema() const { return router_.directory().schema(); }

  void OnPage(const Status& status, const v1::Response& response) {
    if (!status.ok()) return Finish(absl::IsNotFound(status) ? OkStatus() : status);
    page_.next = response.scan_user().cursor();
    absl::btree_set<std::string> ends = {user_};
    for (const v1::Association& half : response.scan_user().associations()) {
      unchecked_.push_back(half);
      ends.insert(half.id2().user());
    }
    if (unchecked_.empty()) return Finish(OkStatus());
    if (router_.executor().Now() >= deadline_) return Finish(MendingIsOutOfTime());

    wire::Call call;
    call.mutable_lookup()->mutable_users()->Add(ends.begin(), ends.end());
    call.mutable_lookup()->set_cluster_version(router_.directory().cluster().version());
    call.mutable_lookup()->set_at_head(true);
    router_.CallManager(
        DirectoryClient::Whom::kAnyManager, std::move(call), MendingDeadline(router_, deadline_),
        [self = shared_from_this()](const wire::Reply& reply) { self->OnEnds(reply); });
  }

  void OnEnds(const wire::Reply& reply) {
    if (reply.code() != 0) return Finish(StatusOfReply(reply));
    // The page may name types that this node has not heard of.
    if (reply.lookup().has_cluster()) router_.directory().Adopt(reply.lookup().cluster());
    log_position_ = reply.lookup().log_position();
    absl::btree_set<std::string> salvaged;
    for (const wire::Entry& entry : reply.lookup().entries()) {
      existing_.insert(entry.user());
      if (entry.salvaged() != 0) salvaged.insert(entry.user());
    }
    std::erase_if(unchecked_, [&](const v1::Association& half) {
      const StatusOr<const AssociationType*> type = schema().FindStoredType(half.type());
      if (!type.ok()) return true;
      const std::string& far = half.id2().user();
      // The release of a reservation may have been lost at either end.
      const bool is_untouched =
          existing_.contains(far) && !salvaged.contains(far) && !salvaged.contains(user_);
      if ((*type)->number == kReservedType && !is_untouched) lone_.push_back(half);
      return !(*type)->inverse || is_untouched;
    });
    CheckNextHalf();
  }

  void CheckNextHalf() {
    if (unchecked_.empty()) {
      if (lone_.empty()) return Finish(OkStatus());
      return router_.After(kWaitForDeliveries,
                           [self = shared_from_this()] { self->MendNextHalf(); });
    }
    const v1::Association& half = unchecked_.back();
    v1::Request request;
    v1::GetAssociationsRequest& twin = *request.mutable_get_associations();
    *twin.mutable_id1() = half.id2();
    twin.set_type(schema().association_type(*schema().association_type(half.type()).inverse).name);
    *twin.add_id2s() = half.id1();
    Ask(half.id2().user(), std::move(request), &PageMender::OnTwin);
  }

  void OnTwin(const Status& status, const v1::Response& response) {
    if (!status.ok() && !absl::IsNotFound(status)) return Finish(status);
    const auto& twins = response.get_associations().associations();
    if (twins.empty() || !HaveSameValue(twins[0], unchecked_.back())) {
      lone_.push_back(std::move(unchecked_.back()));
    }
    unchecked_.pop_back();
    CheckNextHalf();
  }

  // An application may delete or change the edge meanwhile, and mending must not undo that. So the
  // half is read again after learning the outbox number of the user that orders the pair, and the
  // write holds only if that number still stands. If not, it all starts again from here.
  void MendNextHalf() {
    if (lone_.empty()) return Finish(OkStatus());
    v1::Request request;
    v1::GetAssociationsRequest& again = *request.mutable_get_associations();
    *again.mutable_id1() = lone_.back().id1();
    again.set_type(lone_.back().type());
    *again.add_id2s() = lone_.back().id2();
    again.set_critical(true);
    Ask(user_, std::move(request), &PageMender::OnReadAgain);
  }

  void OnReadAgain(const Status& status, const v1::Response& response) {
    if (!status.ok() && !absl::IsNotFound(status)) return Finish(status);
    const auto& found = response.get_associations().associations();
    if (found.empty() || !HaveSameValue(found[0], lone_.back())) {
      return PassHalf();
    }
    const v1::Association& half = lone_.back();
    if (!schema().association_type(half.type()).inverse) return Remove();
    if (!existing_.contains(half.id2().user())) {
      return OrdersPair(user_, half.id2().user()) ? Remove() : DeliverRemoval();
    }
    // Any write to a pair sets both of its halves.
    v1::Request request;
    v1::AddAssociationRequest& add = *request.mutable_add_association();
    NameEnds(half, add);
    add.set_time(half.time());
    *add.mutable_fields() = half.fields();
    add.set_expires(half.expires());
    add.set_if_missing(true);
    Write(std::move(request), &PageMender::OnAdded);
  }

  void OnAdded(const Status& status, const v1::Response& response) {
    const bool refused = absl::IsNotFound(status) || absl::IsFailedPrecondition(status) ||
                         absl::IsAlreadyExists(status);
    refused ? Remove() : OnMended(status, response);
  }

  void Remove() {
    v1::Request request;
    if (schema().association_type(lone_.back().type()).number == kGoesWithType) {
      *request.mutable_delete_object()->mutable_id() = lone_.back().id1();
    } else {
      NameEnds(lone_.back(), *request.mutable_delete_association());
    }
    Write(std::move(request), &PageMender::OnMended);
  }

  // The user that orders the pair runs every write to it, and is gone. So this sends
  // the delivery that the user's deletion would have sent. Its stamp comes after those of the
  // user's past incarnations, and before those of any future one.
  void DeliverRemoval() {
    // An earlier release's manager names no position. The receiver would take the delivery for an
    // old one, and answer OK without removing the half.
    if (log_position_ == 0)
      return Finish(Unavailable("the manager is too old to mend an edge to a deleted user"));
    const v1::Association& half = lone_.back();
    wire::Call call;
    call.set_user(user_);
    wire::Delivery& delivery = *call.mutable_delivery();
    delivery.set_receiver(user_);
    delivery.set_sender(half.id2().user());
    delivery.mutable_stamp()->set_created(log_position_);
    // The receiver ignores a delivery unless its number is above the sender's last.
    delivery.mutable_stamp()->set_number(router_.executor().WallMillis() * kRowsMendedPerPage +
                                         page_.edges);
    wire::HalfChange& change = *delivery.add_changes();
    change.set_item(half.id1().item());
    change.set_type(schema().association_type(half.type()).number);
    change.set_other_item(half.id2().item());
    change.set_remove(true);
    Send(std::move(call), &PageMender::OnMended);
  }

  void OnMended(const Status& status, const v1::Response& /*response*/) {
    if (absl::IsNotFound(status)) {
      return Finish(Unavailable("user {} or user {} is being deleted", Quote(user_),
                                Quote(lone_.back().id2().user())));
    }
    if (!status.ok()) return Finish(status);
    ++page_.edges;
    PassHalf();
  }

  void PassHalf() {
    lone_.pop_back();
    outbox_number_ = kUnknownOutboxNumber;
    MendNextHalf();
  }

  // Sends a write to the pair of the half that is being mended. Only the same write, made at the
  // same reading of a clock, can have the same request id.
  void Write(v1::Request request, Step next) {
    const uint64_t hash = StableHash(Encode(request));
    *MutableRequestId(request) =
        fmt::format("mend-{:x}-{:x}", router_.executor().Now().count(), hash);
    wire::Call call;
    const std::string& far = lone_.back().id2().user();
    const bool has_twin = schema().association_type(lone_.back().type()).inverse.has_value();
    call.set_user(!has_twin || request.has_delete_object() || OrdersPair(user_, far) ? user_ : far);
    call.set_if_outbox_number(outbox_number_);
    call.set_log_position(router_.directory().latest_position());
    *call.mutable_request() = std::move(request);
    Send(std::move(call), next);
  }

  void Ask(const std::string& user, v1::Request request, Step next) {
    wire::Call call;
    call.set_user(user);
    *call.mutable_request() = std::move(request);
    Send(std::move(call), next);
  }

  void Send(wire::Call call, Step next) {
    if (router_.executor().Now() >= deadline_) {
      return router_.After(Duration::zero(),
                           [self = shared_from_this()] { self->Finish(MendingIsOutOfTime()); });
    }
    router_.CallMaster(std::move(call), MendingDeadline(router_, deadline_),
                       [self = shared_from_this(), next](const wire::Reply& reply,
                                                         std::optional<ShardId> /*shard*/) {
                         if (reply.has_outbox_number()) {
                           self->outbox_number_ = reply.outbox_number();
                           return self->MendNextHalf();
                         }
                         std::invoke(next, *self, StatusOfReply(reply),
                                     Decode<v1::Response>(reply.response()));
                       });
  }

  void Finish(Status status) {
    page_.status = std::move(status);
    done_(std::move(page_));
  }

  Router& router_;
  const std::string user_;
  const Instant deadline_;
  Callback<MendedPage> done_;
  MendedPage page_;
  std::vector<v1::Association> unchecked_;  // Halves whose twins are yet to be looked for.
  std::vector<v1::Association> lone_;       // Halves that are yet to be mended.
  // The page's users that the directory had when its log was at this position.
  absl::btree_set<std::string> existing_;
  uint64_t log_position_ = 0;
  // Of the user that orders the pair of the half that is being mended.
  uint64_t outbox_number_ = kUnknownOutboxNumber;
};

}  // namespace

Instant MendingDeadline(Router& router, Instant deadline) {
  return std::min(deadline, router.executor().Now() + kMendingCallPatience);
}

Status MendingIsOutOfTime() { return DeadlineExceeded("the call's time ran out"); }

void MendPage(Router& router, std::string user, std::string scan_cursor, Instant deadline,
              Callback<MendedPage> done) {
  std::make_shared<PageMender>(router, std::move(user), deadline, std::move(done))
      ->ReadPage(std::move(scan_cursor));
}

}  // namespace kith
