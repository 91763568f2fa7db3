// The operator's commands on a running cluster.
#include "ops/poll.h"
#include "ops/repair.h"
#include "ops/tuning/moves.h"
#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/data_arguments.h"
#include "tools/kith/move_arguments.h"
#include "tools/kith/progress.h"

namespace kith::command {
namespace {

constexpr Millis kSettleTimeout = std::chrono::minutes(10);
constexpr Millis kVerifyTimeout = std::chrono::hours(1);

Record Describe(const v1::ClusterSettings& settings) {
  return {{"replicas", settings.replicas()},
          {"min_copies", settings.min_copies()},
          {"policy", settings.policy()},
          {"locality", settings.locality()},
          {"seed", settings.seed()},
          {"master_cap", settings.master_cap()},
          {"work_cap", settings.work_cap()},
          {"groups", settings.groups()},
          {"load_threshold", settings.load_threshold()}};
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
                               {"load", shard.load()},
                               {"chunks", shard.chunks()},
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
      Table(shards, {"id", "state", "masters", "replicas", "work", "load", "zone", "address"});
  if (!status.warnings().empty()) text += '\n';
  for (const std::string& warning : status.warnings()) text += Properties({{"warning:", warning}});
  data.emplace_back("warnings", ListOf(status.warnings()));
  if (status.warnings().empty() && !status.notices().empty()) text += '\n';
  for (const std::string& notice : status.notices()) text += Properties({{"notice:", notice}});
  data.emplace_back("notices", ListOf(status.notices()));
  data.emplace_back("shards", std::move(shards));
  return Report{std::move(data), std::move(text)};
}

Report Describe(const v1::LocateResponse& placement) {
  return {{{"master", placement.master()},
           {"guards", ListOf(placement.guards())},
           {"replicas", ListOf(placement.replicas())},
           {"epoch", placement.epoch()},
           {"group", placement.group()}}};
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
  Status status =
      ops::Poll(connection, TimeoutOf(arguments, kSettleTimeout), [&]() -> StatusOr<bool> {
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

template <typename Request>
StatusOr<Report> StartMoves(const Arguments& arguments, Request request,
                            std::optional<uint32_t> drained) {
  if (arguments.Has("--cancel")) return CancelMoves(arguments);
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments, kLongTimeout));
  request.set_dry_run(arguments.Has("--dry-run"));
  if (arguments.Has("--rate")) request.set_move_bytes_per_second(arguments.Serial("--rate"));
  KITH_ASSIGN_OR_RETURN(const auto response, connection.Call(request));
  const bool wait = !request.dry_run() && !arguments.Has("--no-wait");
  if (wait) {
    request.clear_move_bytes_per_second();  // Somebody may change it meanwhile.
    const auto resume = [&] { return connection.Call(request).status(); };
    const std::optional<Duration> patience = AnnounceWait(arguments);
    KITH_RETURN_IF_ERROR(drained ? ops::AwaitDrain(connection, Terminal(), patience, *drained)
                                 : ops::AwaitMoves(connection, Terminal(), patience, resume));
  }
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
  const bool dry_run = arguments.Has("--dry-run");
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments, kVerifyTimeout));
  KITH_ASSIGN_OR_RETURN(const ops::RepairSummary summary,
                        ops::Repair(connection, Terminal(), dry_run));
  return Report{{{"from_replica", summary.from_replica},
                 {"emptied", summary.emptied},
                 {"edges_mended", summary.edges_mended},
                 {"dry_run", dry_run}}};
}

}  // namespace

Commands AdminCommands() {
  const Parameter shard = {"SHARD", Kind::kCount, "A shard's number", Arity::kRequired};
  return {
      {"status", "Show the cluster's health, placement and shards", {}, ShowStatus},
      {"where", "Show the shards that hold a user", {UserParameter()}, Where},
      {"move", "Make a shard a user's master", {UserParameter(), shard}, Move},
      {"settle", "Wait until moves, outboxes and replication are idle", {}, Settle},
      {"verify", "Compare every disk with the others and the directory", {}, Verify},
      {"shard drain", "Move every copy off a shard", Parameters{shard} + MoveParameters(), Drain},
      {"shard remove", "Give up a shard that is down or drained", {shard}, RemoveShard},
      {"rebalance", "Move masters until the shards are within the caps", MoveParameters(),
       Rebalance},
      {"accept-loss",
       "Serve again the users that have no up-to-date copy, and mend their edges",
       {DryRunParameter()},
       AcceptLoss},
  };
}

}  // namespace kith::command
