// The operator's commands on a running cluster.
#include <algorithm>
#include <thread>

#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/data_arguments.h"
#include "tools/kith/progress.h"

namespace kith::command {
namespace {

using Clock = std::chrono::steady_clock;

constexpr Millis kSettleTimeout = std::chrono::minutes(10);
constexpr Millis kVerifyTimeout = std::chrono::hours(1);
constexpr Millis kLongestPause{200};

// Asks until `finished` says so or fails. It outlasts a failover, but not a cluster that has been
// out of reach from the start, or for kDefaultTimeout. DeadlineExceeded after `patience`.
Status Poll(std::optional<Millis> patience, const std::function<StatusOr<bool>()>& finished) {
  const Clock::time_point start = Clock::now();
  std::optional<Clock::time_point> answered;
  for (Millis pause{10};; pause = std::min(2 * pause, kLongestPause)) {
    const StatusOr<bool> done = finished();
    if (done.ok() && *done) return OkStatus();
    if (done.ok()) answered = Clock::now();
    if (!done.ok() &&
        (!IsTransient(done.status()) || !answered || Clock::now() - *answered > kDefaultTimeout)) {
      return done.status();
    }
    if (patience && Clock::now() - start >= *patience) {
      return DeadlineExceeded("not finished after {} s", patience->count() / 1000.0);
    }
    std::this_thread::sleep_for(pause);
  }
}

Record Describe(const v1::ClusterSettings& settings) {
  return {{"replicas", settings.replicas()}, {"min_copies", settings.min_copies()},
          {"policy", settings.policy()},     {"locality", settings.locality()},
          {"seed", settings.seed()},         {"master_cap", settings.master_cap()},
          {"work_cap", settings.work_cap()}};
}

StatusOr<Report> ShowStatus(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const auto status, CallOnce(arguments, v1::GetStatusRequest()));
  List shards;
  for (const v1::ShardStatus& shard : status.shards()) {
    shards.emplace_back(Record{{"id", shard.id()},
                               {"state", shard.state()},
                               {"masters", shard.masters()},
                               {"replicas", shard.replicas()},
                               {"work", shard.work()},
                               {"weight", shard.weight()},
                               {"zone", shard.zone()},
                               {"address", shard.address()}});
  }
  Record data = {{"healthy", status.healthy()},
                 {"users", status.users()},
                 {"replication_overhead", status.replication_overhead()},
                 {"master_imbalance", status.master_imbalance()},
                 {"work_imbalance", status.work_imbalance()},
                 {"pending_moves", status.pending_moves()},
                 {"master_moves", status.master_moves()},
                 {"degraded_users", status.degraded_users()},
                 {"unavailable_users", status.unavailable_users()},
                 {"move_bytes_per_second", status.move_bytes_per_second()},
                 {"leader", status.leader()},
                 {"cluster_id", status.cluster_id()},
                 {"settings", Describe(status.settings())}};
  std::string text =
      Properties(data) + '\n' +
      Table(shards, {"id", "state", "masters", "replicas", "work", "zone", "address"});
  if (!status.warnings().empty()) text += '\n';
  for (const std::string& warning : status.warnings()) text += Properties({{"warning:", warning}});
  data.emplace_back("warnings", ListOf(status.warnings()));
  data.emplace_back("shards", std::move(shards));
  return Report{std::move(data), std::move(text)};
}

Report Describe(const v1::LocateResponse& placement) {
  return {{{"master", placement.master()},
           {"guards", ListOf(placement.guards())},
           {"replicas", ListOf(placement.replicas())},
           {"epoch", placement.epoch()}}};
}

StatusOr<Report> Where(const Arguments& arguments) {
  v1::LocateRequest request;
  request.set_user(arguments.Text("USER"));
  KITH_ASSIGN_OR_RETURN(const auto placement, CallOnce(arguments, request));
  return Describe(placement);
}

StatusOr<Report> Move(const Arguments& arguments) {
  v1::MoveUserRequest request;
  request.set_user(arguments.Text("USER"));
  request.set_shard(arguments.Count("SHARD"));
  KITH_ASSIGN_OR_RETURN(const auto response, CallOnce(arguments, request, kLongTimeout));
  return Describe(response.placement());
}

StatusOr<Report> Settle(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments));
  std::string waiting_for;
  Status status = Poll(TimeoutOf(arguments, kSettleTimeout), [&]() -> StatusOr<bool> {
    KITH_ASSIGN_OR_RETURN(const auto response, connection.Call(v1::CheckSettledRequest()));
    waiting_for = response.waiting_for();
    return response.settled();
  });
  if (status.ok()) return Report{{{"settled", true}}, "settled\n"};
  if (waiting_for.empty()) return status;
  return Report{{{"settled", false}, {"waiting_for", waiting_for}},
                "",
                DeadlineExceeded("{}; not settled: {}", MessageOf(status), waiting_for)};
}

StatusOr<Report> Verify(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const auto found, CallOnce(arguments, v1::VerifyRequest(), kVerifyTimeout));
  List problems;
  for (const auto& problem : found.problems()) {
    problems.emplace_back(Record{{"kind", problem.kind()},
                                 {"user", problem.user()},
                                 {"shard", problem.shard()},
                                 {"detail", problem.detail()}});
  }
  Report report{{{"problems", problems},
                 {"more_problems", found.more_problems()},
                 {"users", found.users()},
                 {"copies", found.copies()},
                 {"associations", found.associations()}},
                Table(problems, {"kind", "user", "shard", "detail"})};
  *report.text += fmt::format("{}checked {} users, {} copies and {} associations\n",
                              problems.empty() ? "no problems: " : "", found.users(),
                              found.copies(), found.associations());
  if (!problems.empty()) {
    report.status =
        DataLoss("problems found: {}{}", found.more_problems() ? "over " : "", problems.size());
  }
  return report;
}

Report Describe(const v1::Schema& schema) {
  List types;
  for (const v1::AssociationType& type : schema.association_types()) {
    types.emplace_back(
        Record{{"name", type.name()}, {"inverse", type.inverse()}, {"local", type.local()}});
  }
  Record data = {{"object_types", ListOf(schema.object_types())}};
  std::string text = Properties(data) + '\n' + Table(types, {"name", "inverse", "local"});
  data.emplace_back("association_types", std::move(types));
  return {std::move(data), std::move(text)};
}

StatusOr<Report> ShowSchema(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const auto response, CallOnce(arguments, v1::GetSchemaRequest()));
  return Describe(response.schema());
}

StatusOr<Report> ExtendSchema(const Arguments& arguments) {
  v1::ExtendSchemaRequest request;
  Append(arguments.All("NAMES"), request.mutable_add()->mutable_object_types());
  if (arguments.Has("--symmetric") && arguments.Has("--inverse")) {
    return UsageError("--symmetric and --inverse exclude each other");
  }
  if (arguments.Has("NAME")) {
    v1::AssociationType& type = *request.mutable_add()->add_association_types();
    type.set_name(arguments.Text("NAME"));
    type.set_inverse(arguments.Has("--symmetric") ? type.name() : arguments.Text("--inverse"));
    type.set_local(arguments.Has("--local"));
  }
  KITH_ASSIGN_OR_RETURN(const auto response, CallOnce(arguments, request));
  return Describe(response.schema());
}

// The copies that a drain has yet to move or, with no shard, the pending moves. Empty at the end.
StatusOr<std::optional<uint64_t>> MovesLeft(const Connection& connection,
                                            std::optional<uint32_t> drained) {
  KITH_ASSIGN_OR_RETURN(const auto status, connection.Call(v1::GetStatusRequest()));
  if (!drained) {
    return status.pending_moves() == 0 ? std::nullopt : std::optional(status.pending_moves());
  }
  const auto shard = std::ranges::find(status.shards(), *drained, &v1::ShardStatus::id);
  const std::string state = shard == status.shards().end() ? "gone" : shard->state();
  if (state == "draining") return shard->masters() + shard->replicas();
  if (state == "drained") return std::nullopt;
  return Aborted("the drain ended early: shard {} is {}", *drained, state);
}

Status AwaitMoves(const Arguments& arguments, const Connection& connection,
                  std::optional<uint32_t> drained) {
  Note("The moves go on if this command is interrupted; --cancel ends them.");
  Progress progress(drained ? "Draining" : "Rebalancing");
  uint64_t most = 0;
  std::optional<Millis> patience;
  if (arguments.Has("--timeout")) patience = connection.timeout();
  return Poll(patience, [&]() -> StatusOr<bool> {
    KITH_ASSIGN_OR_RETURN(const std::optional<uint64_t> left, MovesLeft(connection, drained));
    most = std::max(most, left.value_or(0));
    progress.Show(most - left.value_or(0), most);
    return !left;
  });
}

StatusOr<Report> CancelMoves(const Arguments& arguments) {
  for (const char* other : {"--dry-run", "--rate", "--no-wait"}) {
    if (arguments.Has(other)) return UsageError("--cancel and {} exclude each other", other);
  }
  KITH_RETURN_IF_ERROR(CallOnce(arguments, v1::CancelMovesRequest()));
  return Report{{{"cancelled", true}}, "cancelled\n"};
}

template <typename Request>
StatusOr<Report> StartMoves(const Arguments& arguments, Request request,
                            std::optional<uint32_t> drained) {
  if (arguments.Has("--cancel")) return CancelMoves(arguments);
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments, kLongTimeout));
  request.set_dry_run(arguments.Has("--dry-run"));
  if (arguments.Has("--rate")) request.set_move_bytes_per_second(arguments.Serial("--rate"));
  KITH_ASSIGN_OR_RETURN(const auto response, connection.Call(request));
  const bool wait = !request.dry_run() && !arguments.Has("--no-wait");
  if (wait) KITH_RETURN_IF_ERROR(AwaitMoves(arguments, connection, drained));
  const v1::MovePlan& plan = response.plan();
  return Report{{{"masters_to_move", plan.masters_to_move()},
                 {"replication_overhead", plan.replication_overhead()},
                 {"master_imbalance", plan.master_imbalance()},
                 {"work_imbalance", plan.work_imbalance()},
                 {"dry_run", request.dry_run()},
                 {"finished", wait}}};
}

StatusOr<Report> Drain(const Arguments& arguments) {
  v1::DrainShardRequest request;
  request.set_shard(arguments.Count("SHARD"));
  return StartMoves(arguments, request, request.shard());
}

StatusOr<Report> Rebalance(const Arguments& arguments) {
  return StartMoves(arguments, v1::RebalanceRequest(), std::nullopt);
}

StatusOr<Report> RemoveShard(const Arguments& arguments) {
  v1::RemoveShardRequest request;
  request.set_shard(arguments.Count("SHARD"));
  KITH_RETURN_IF_ERROR(CallOnce(arguments, request, kLongTimeout));
  return Report{{{"removed", true}}, "removed\n"};
}

StatusOr<Report> AcceptLoss(const Arguments& arguments) {
  v1::AcceptLossRequest request;
  request.set_dry_run(arguments.Has("--dry-run"));
  KITH_ASSIGN_OR_RETURN(const auto response, CallOnce(arguments, request, kLongTimeout));
  return Report{{{"from_replica", response.from_replica()},
                 {"emptied", response.emptied()},
                 {"dry_run", request.dry_run()}}};
}

}  // namespace

Commands AdminCommands() {
  const Parameter shard = {"SHARD", Kind::kCount, "A shard's number", Arity::kRequired};
  const Parameter dry_run = {"--dry-run", Kind::kFlag, "Say what would happen, and change nothing"};
  const Parameters moves = {
      dry_run,
      {"--rate BYTES", Kind::kSize, "From now on, what each shard copies a second; 0: no limit"},
      {"--no-wait", Kind::kFlag, "Return once the moves have started"},
      {"--cancel", Kind::kFlag, "End every drain and rebalance instead"}};
  return {
      {"schema", "List the types, or add some", {}, ShowSchema},
      {"schema add-object",
       "Add object types",
       {{"NAMES", Kind::kText, "Letters, digits, '_', '-' and '.'", Arity::kOneOrMore}},
       ExtendSchema},
      {"schema add-association",
       "Add an association type",
       {{"NAME", Kind::kText, "Letters, digits, '_', '-' and '.'", Arity::kRequired},
        {"--inverse NAME", Kind::kText, "The type of the twin that Kith keeps in step"},
        {"--symmetric", Kind::kFlag, "It is its own inverse"},
        {"--local", Kind::kFlag, "Keep the other end's data on a user's shard, for feeds"}},
       ExtendSchema},
      {"status", "Show the cluster's health, placement and shards", {}, ShowStatus},
      {"where", "Show the shards that hold a user", {UserParameter()}, Where},
      {"move", "Make a shard a user's master", {UserParameter(), shard}, Move},
      {"settle", "Wait until moves, outboxes and replication are idle", {}, Settle},
      {"verify", "Compare every disk with the others and the directory", {}, Verify},
      {"shard drain", "Move every copy off a shard", Parameters{shard} + moves, Drain},
      {"shard remove", "Give up a shard that is down or drained", {shard}, RemoveShard},
      {"rebalance", "Move masters until the shards are within the caps", moves, Rebalance},
      {"accept-loss",
       "Serve again the users whose up-to-date copies were all removed",
       {dry_run},
       AcceptLoss},
  };
}

}  // namespace kith::command
