// A cluster's keys, under "/kith/NAME/":
//
//   roster/leader        the leader's node id. Its create revision is the token.
//   roster/manager/NODE  a manager's address
//   data/KEY             the rows of Read and Commit
//
// A manager's roster keys hang on its lease. Safety never rests on the lease: every commit compares
// the leader key's create revision.
#include "cluster/meta/etcd_meta_store.h"

#include <algorithm>
#include <charconv>
#include <future>
#include <optional>
#include <thread>

#include "cluster/meta/change.h"
#include "cluster/meta/etcd_client.h"
#include "cluster/meta/etcd_errors.h"
#include "cluster/meta/etcd_upkeep.h"
#include "kith/internal/etcd.pb.h"

namespace kith {
namespace {

using std::chrono::seconds;

constexpr int64_t kLeaseSeconds = 3;
constexpr std::chrono::milliseconds kRenewalPeriod{500};
// A busy manager's lease is renewed for it for ten minutes, after which it is more likely stuck
// than busy.
constexpr int kMaxUnattendedRenewals = 1200;

// Small calls give up on a silent member soon enough for the lease to be kept through another.
constexpr EtcdMethod kReadRoster{"/etcdserverpb.KV/Range", seconds(1), true};
constexpr EtcdMethod kJoinRoster{"/etcdserverpb.KV/Txn", seconds(1), true};
constexpr EtcdMethod kGrantLease{"/etcdserverpb.Lease/LeaseGrant", seconds(1), true};
constexpr EtcdMethod kKeepLease{"/etcdserverpb.Lease/LeaseKeepAlive", seconds(1), true};
constexpr EtcdMethod kRevokeLease{"/etcdserverpb.Lease/LeaseRevoke", seconds(1), true};
constexpr EtcdMethod kReadPage{"/etcdserverpb.KV/Range", seconds(4), true};
// A commit is never repeated: the first copy could land after later commits, and undo them.
constexpr EtcdMethod kCommit{"/etcdserverpb.KV/Txn", seconds(4), false};

// The whole of `text` as a decimal number.
template <typename Number>
std::optional<Number> ParseNumber(std::string_view text) {
  Number number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return number;
}

StatusOr<EtcdMember> ParseEndpoint(std::string_view endpoint, const Tls& tls) {
  if (endpoint.starts_with("https://") && !tls.enabled()) {
    return InvalidArgument("etcd address {} needs TLS, and no certificate is given",
                           Quote(endpoint));
  }
  std::string_view address = endpoint;
  for (const std::string_view scheme : {"http://", "https://"}) {
    if (endpoint.starts_with(scheme)) address.remove_prefix(scheme.size());
  }
  if (address.ends_with('/')) address.remove_suffix(1);
  const size_t colon = address.rfind(':');
  const auto is_stray = [](char c) { return c <= ' ' || c > '~' || c == '/' || c == ','; };
  if (colon == 0 || colon == std::string_view::npos || std::ranges::any_of(address, is_stray) ||
      ParseNumber<uint16_t>(address.substr(colon + 1)).value_or(0) == 0) {
    return InvalidArgument("etcd address {} is not HOST:PORT", Quote(endpoint));
  }
  return EtcdMember{std::string(address), endpoint.starts_with("http://") ? Tls() : tls};
}

void RequireCreateRevision(etcd::TxnRequest& txn, const std::string& key, int64_t revision) {
  etcd::Compare& compare = *txn.add_compare();
  compare.set_target(etcd::Compare::CREATE);
  compare.set_key(key);
  compare.set_create_revision(revision);
}

etcd::RequestOp Put(std::string key, std::string value, int64_t lease = 0) {
  etcd::RequestOp op;
  op.mutable_put()->set_key(std::move(key));
  op.mutable_put()->set_value(std::move(value));
  op.mutable_put()->set_lease(lease);
  return op;
}

class EtcdMetaStore final : public MetaStore {
 public:
  EtcdMetaStore(Executor& executor, std::vector<EtcdMember> members, const EtcdOptions& options)
      : executor_(executor),
        prefix_(fmt::format("/kith/{}/", options.cluster_name)),
        client_(EtcdClient::Create(executor, std::move(members),
                                   {options.user, options.password_file})),
        upkeep_(executor, *client_, options.compact_period) {}

  ~EtcdMetaStore() override {
    if (lease_ != 0) client_->CallAndWait(kRevokeLease, Lease().SerializeAsString());
  }

  void GetRoster(Callback<StatusOr<Roster>> done) override {
    Call<etcd::RangeResponse>(kReadRoster, RosterRange(), std::move(done),
                              [this](auto& range, auto done) {
                                Roster roster = ToRoster(range);
                                if (roster.managers.empty()) {
                                  upkeep_.MaybeCheckSpace();
                                  if (upkeep_.is_full()) return done(EtcdIsFull());
                                }
                                done(std::move(roster));
                              });
  }

  void Campaign(const ManagerContact& self, Callback<StatusOr<Roster>> done) override {
    if (lease_ == 0) return Enrol(self, std::move(done));
    Call<etcd::LeaseResponse>(kKeepLease, Lease(), std::move(done),
                              [this, self](auto& lease, auto done) {
                                if (lease.ttl() > 0) return Review(self, std::move(done));
                                Enrol(self, std::move(done));
                              });
  }

  void Resign(Task done) override {
    client_->Call(kRevokeLease, Lease().SerializeAsString(),
                  [this, done = std::move(done)](const StatusOr<std::string>& reply) mutable {
                    if (reply.ok()) lease_ = 0;
                    done();
                  });
  }

  void Read(const std::string& from, const std::string& to,
            Callback<StatusOr<MetaPage>> done) override {
    etcd::RangeRequest request;
    request.set_key(data_prefix_ + from);
    request.set_range_end(data_prefix_ + to);
    request.set_limit(kMaxMetaPageRows);
    Call<etcd::RangeResponse>(kReadPage, request, std::move(done), [this](auto& range, auto done) {
      MetaPage page{.more = range.more()};
      for (etcd::KeyValue& row : *range.mutable_kvs()) {
        page.rows.emplace_back(row.key().substr(data_prefix_.size()),
                               std::move(*row.mutable_value()));
      }
      done(std::move(page));
    });
  }

  void Commit(uint64_t token, const MetaChange& change, Callback<Status> done) override {
    // To etcd, a create revision of 0 means "absent", which would let token 0 rule a vacancy.
    if (Status refusal = token == 0 ? LeadLost() : ValidateChange(change); !refusal.ok()) {
      return executor_.Post(lifetime_.IfAlive(
          [refusal = std::move(refusal), done = std::move(done)]() mutable { done(refusal); }));
    }
    etcd::TxnRequest txn;
    RequireCreateRevision(txn, leader_key_, static_cast<int64_t>(token));
    if (!change.requires_key.empty()) {
      RequireCreateRevision(txn, data_prefix_ + change.requires_key, 0);
      txn.mutable_compare()->rbegin()->set_result(etcd::Compare::GREATER);
    }
    for (const auto& [from, to] : change.erase_ranges) {
      if (from >= to) continue;
      etcd::DeleteRangeRequest& erase = *txn.add_success()->mutable_delete_range();
      erase.set_key(data_prefix_ + from);
      erase.set_range_end(data_prefix_ + to);
    }
    for (const auto& [key, value] : change.puts)
      *txn.add_success() = Put(data_prefix_ + key, value);
    if (client_->connected()) return SendCommit(txn, std::move(done));
    // A commit has one attempt, so first find a member that answers.
    Call<etcd::RangeResponse>(
        kReadRoster, RosterRange(), std::move(done),
        [this, txn = std::move(txn)](auto&, auto done) { SendCommit(txn, std::move(done)); });
  }

  std::string Warning() const override { return upkeep_.Warning(); }

  void WhileKeepingLead(absl::FunctionRef<void()> work) override {
    if (lease_ == 0) return work();
    std::promise<void> finished;
    // The executor is busy with `work`, so this thread has the client to itself.
    const std::jthread keeper(
        [this, end = finished.get_future(), lease = Lease().SerializeAsString()] {
          for (int renewals = 0; renewals < kMaxUnattendedRenewals; ++renewals) {
            if (end.wait_for(kRenewalPeriod) == std::future_status::ready) return;
            client_->CallAndWait(kKeepLease, lease);
          }
        });
    work();
    finished.set_value();
  }

 private:
  // Passes the response and `done` to `next`, or a failure straight to `done`.
  template <typename Response, typename Result, typename Next>
  void Call(const EtcdMethod& method, const google::protobuf::MessageLite& request,
            Callback<Result> done, Next next) {
    client_->Call(method, request.SerializeAsString(),
                  [this, done = std::move(done),
                   next = std::move(next)](const StatusOr<std::string>& reply) mutable {
                    if (absl::IsNotFound(reply.status())) lease_ = 0;
                    if (absl::IsNotFound(reply.status()) || absl::IsOutOfRange(reply.status())) {
                      return done(Unavailable("{}", MessageOf(reply.status())));
                    }
                    if (!reply.ok()) return done(reply.status());
                    Response response;
                    if (!response.ParseFromString(*reply)) {
                      return done(Unavailable("etcd's reply is malformed"));
                    }
                    next(response, std::move(done));
                  });
  }

  etcd::LeaseRequest Lease() const {
    etcd::LeaseRequest request;
    request.set_id(lease_);
    return request;
  }

  etcd::RangeRequest RosterRange() const {
    etcd::RangeRequest request;
    request.set_key(prefix_ + "roster/");
    request.set_range_end(prefix_ + "roster0");
    return request;
  }

  Roster ToRoster(const etcd::RangeResponse& range) const {
    Roster roster;
    for (const etcd::KeyValue& row : range.kvs()) {
      if (row.key() == leader_key_) {
        roster.leader = ParseNumber<NodeId>(row.value()).value_or(0);
        roster.token = row.create_revision();
      } else if (row.key().starts_with(manager_prefix_)) {
        const auto node = ParseNumber<NodeId>(row.key().substr(manager_prefix_.size()));
        if (node) roster.managers.push_back({*node, row.value()});
      }
    }
    return roster;
  }

  void Enrol(const ManagerContact& self, Callback<StatusOr<Roster>> done) {
    lease_ = 0;
    etcd::LeaseGrantRequest request;
    request.set_ttl(kLeaseSeconds);
    Call<etcd::LeaseResponse>(kGrantLease, request, std::move(done),
                              [this, self](auto& lease, auto done) {
                                lease_ = lease.id();
                                Join(self, std::move(done));
                              });
  }

  // The usual campaign: it only reads the roster, unless `self` is missing there or the lead is
  // vacant.
  void Review(const ManagerContact& self, Callback<StatusOr<Roster>> done) {
    Call<etcd::RangeResponse>(
        kReadRoster, RosterRange(), std::move(done), [this, self](auto& range, auto done) {
          Roster roster = ToRoster(range);
          const bool listed = std::ranges::any_of(range.kvs(), [&](const etcd::KeyValue& row) {
            return row.lease() == lease_ && row.value() == self.address;
          });
          if (!listed || roster.leader == 0) return Join(self, std::move(done));
          upkeep_.OnCampaign(roster.leader == self.node, range.header().revision());
          done(std::move(roster));
        });
  }

  // Puts `self` on the roster, and in the lead if that is vacant.
  void Join(const ManagerContact& self, Callback<StatusOr<Roster>> done) {
    const std::string node = std::to_string(self.node);
    etcd::TxnRequest txn;
    RequireCreateRevision(txn, leader_key_, 0);
    *txn.add_success() = Put(leader_key_, node, lease_);
    for (auto* branch : {txn.mutable_success(), txn.mutable_failure()}) {
      *branch->Add() = Put(manager_prefix_ + node, self.address, lease_);
      *branch->Add()->mutable_range() = RosterRange();
    }
    Call<etcd::TxnResponse>(kJoinRoster, txn, std::move(done), [this](auto& reply, auto done) {
      if (reply.responses().empty()) return done(Unavailable("etcd's reply is malformed"));
      done(ToRoster(reply.responses().rbegin()->range()));
    });
  }

  void SendCommit(const etcd::TxnRequest& txn, Callback<Status> done) {
    Call<etcd::TxnResponse>(kCommit, txn, std::move(done), [](auto& reply, auto done) {
      done(reply.succeeded() ? OkStatus() : LeadLost());
    });
  }

  Executor& executor_;
  const std::string prefix_;
  const std::string leader_key_ = prefix_ + "roster/leader";
  const std::string manager_prefix_ = prefix_ + "roster/manager/";
  const std::string data_prefix_ = prefix_ + "data/";
  const std::unique_ptr<EtcdClient> client_;
  EtcdUpkeep upkeep_;
  int64_t lease_ = 0;
  Lifetime lifetime_;
};

}  // namespace

StatusOr<std::unique_ptr<MetaStore>> ConnectToEtcd(Executor& executor, const EtcdOptions& options) {
  if (options.endpoints.empty()) return InvalidArgument("no etcd address is given");
  KITH_RETURN_IF_ERROR(ValidateName("cluster name", options.cluster_name));
  if (options.user.empty() != options.password_file.empty()) {
    return InvalidArgument("--etcd-user and --etcd-password-file go together");
  }
  if (options.password_file == "-") return InvalidArgument("--etcd-password-file takes a file");
  if (!options.user.empty()) {
    KITH_RETURN_IF_ERROR(ReadEtcdPassword({options.user, options.password_file}));
  }
  std::vector<EtcdMember> members;
  for (const std::string& endpoint : options.endpoints) {
    KITH_ASSIGN_OR_RETURN(members.emplace_back(), ParseEndpoint(endpoint, options.tls));
  }
  return std::make_unique<EtcdMetaStore>(executor, std::move(members), options);
}

}  // namespace kith
