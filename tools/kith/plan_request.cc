#include "tools/kith/plan_request.h"

#include <algorithm>
#include <array>
#include <filesystem>
#include <set>

#include "base/ids.h"
#include "base/limits.h"

namespace kith::command {
namespace {

constexpr size_t kMaxPlans = 1024;

constexpr auto kStudyNames =
    std::to_array<std::pair<std::string_view, Study>>({{"moves", Study::kMoves},
                                                       {"resize", Study::kResize},
                                                       {"refresh", Study::kRefresh},
                                                       {"cache", Study::kCache}});

// The numbers that an option lists, each checked as a single value of `kind` would be.
StatusOr<std::vector<double>> NumbersOf(const Arguments& arguments, const std::string& name,
                                        Kind kind) {
  std::vector<double> numbers;
  for (const std::string& text : arguments.Names(name)) {
    Arguments one;
    KITH_RETURN_IF_ERROR(one.Set({name, kind}, {text}));
    numbers.push_back(one.Real(name));
  }
  return numbers;
}

StatusOr<std::set<uint32_t>> CountsOf(const Arguments& arguments, const std::string& name) {
  KITH_ASSIGN_OR_RETURN(const auto numbers, NumbersOf(arguments, name, Kind::kCount));
  if (numbers.empty()) return std::set<uint32_t>{0};
  return std::set<uint32_t>(numbers.begin(), numbers.end());
}

StatusOr<std::vector<placement::Policy>> PoliciesOf(const Arguments& arguments) {
  using enum placement::Policy;
  if (!arguments.Has("--policy")) return std::vector{kOnline};
  if (arguments.Text("--policy") == "all") {
    return std::vector{kOnline, kRefined, kPaper, kMetis, kModularity, kSocialHash, kHash, kFull};
  }
  std::vector<placement::Policy> policies;
  for (const std::string& name : arguments.Names("--policy")) {
    KITH_ASSIGN_OR_RETURN(const placement::Policy policy, placement::ParsePolicy(name));
    if (std::ranges::count(policies, policy) == 0) policies.push_back(policy);
  }
  return policies;
}

StatusOr<std::vector<placement::Options>> PlansOf(const Arguments& arguments) {
  placement::Options options;
  options.locality = !arguments.Has("--no-locality");
  options.seed = arguments.Serial("--seed", options.seed);
  options.master_cap = arguments.Real("--master-cap", options.master_cap);
  options.work_cap = arguments.Real("--work-cap", options.work_cap);
  options.effort = arguments.Real("--effort", options.effort);
  options.groups = arguments.Count("--groups", options.groups);
  KITH_ASSIGN_OR_RETURN(options.weights, NumbersOf(arguments, "--weights", Kind::kReal));
  KITH_ASSIGN_OR_RETURN(const auto policies, PoliciesOf(arguments));
  KITH_ASSIGN_OR_RETURN(const auto shard_counts, CountsOf(arguments, "--shards"));
  KITH_ASSIGN_OR_RETURN(const auto replica_counts, CountsOf(arguments, "--replicas"));
  if (policies.size() * shard_counts.size() * replica_counts.size() > kMaxPlans) {
    return InvalidArgument("one run compares at most {} plans", kMaxPlans);
  }
  std::vector<placement::Options> plans;
  for (const uint32_t replicas : replica_counts) {
    for (const uint32_t shards : shard_counts) {
      for (const placement::Policy policy : policies) {
        options.replicas = replicas;
        options.shards = shards;
        options.policy = policy;
        KITH_RETURN_IF_ERROR(placement::ValidateForPlan(options));
        plans.push_back(options);
      }
    }
  }
  return plans;
}

// Finds now what would otherwise fail after minutes of planning.
Status ValidateStudy(Study study, const std::vector<placement::Options>& plans) {
  const bool of_events = study == Study::kMoves || study == Study::kResize;
  if (of_events && std::ranges::all_of(plans, placement::IsOffline, &placement::Options::policy)) {
    return InvalidArgument("moves and resize need a policy that follows events, such as online");
  }
  placement::Options largest = plans.back();
  if (study == Study::kResize && 2 * size_t{largest.shards} > kMaxShards) {
    return InvalidArgument("resize doubles the shards, so it takes at most {}", kMaxShards / 2);
  }
  if (!of_events) largest.policy = placement::Policy::kSocialHash;
  return placement::ValidateForPlan(largest);
}

Status ValidateFiles(const Arguments& arguments) {
  const auto same = [&](std::string_view a, std::string_view b) {
    if (!arguments.Has(a) || !arguments.Has(b)) return false;
    std::error_code ignored;
    return std::filesystem::equivalent(arguments.Text(a), arguments.Text(b), ignored);
  };
  for (const char* output : {"--out", "--html"}) {
    if (arguments.Text(output) == "-" && arguments.Has("--json")) {
      return InvalidArgument("--json needs {} to name a file", output);
    }
    if (same(output, "FILE")) return InvalidArgument("{} would overwrite the graph file", output);
    if (same(output, "--queries")) return InvalidArgument("{} would overwrite the queries", output);
  }
  if (same("--out", "--html") ||
      (arguments.Has("--out") && arguments.Text("--out") == arguments.Text("--html"))) {
    return InvalidArgument("--out and --html name the same file");
  }
  if (arguments.Text("FILE") == "-" && arguments.Text("--queries") == "-") {
    return InvalidArgument("the graph and --queries cannot both be standard input");
  }
  return OkStatus();
}

StatusOr<PlanRequest> RequestedPlans(const Arguments& arguments) {
  KITH_RETURN_IF_ERROR(ValidateFiles(arguments));
  PlanRequest request;
  KITH_ASSIGN_OR_RETURN(request.plans, PlansOf(arguments));
  if (request.plans.size() > 1 && arguments.Has("--out")) {
    return InvalidArgument("--out needs one policy, one shard count and one K");
  }
  for (const std::string& name : arguments.Names("--study")) {
    const auto* const found =
        std::ranges::find_if(kStudyNames, [&](const auto& known) { return known.first == name; });
    if (found == kStudyNames.end()) {
      return InvalidArgument("unknown study {}; the studies are moves, resize, refresh, cache",
                             Quote(name));
    }
    KITH_RETURN_IF_ERROR(ValidateStudy(found->second, request.plans));
    if (std::ranges::count(request.studies, found->second) == 0) {
      request.studies.push_back(found->second);
    }
  }
  return request;
}

}  // namespace

Parameters PlanParameters() {
  return {
      {"--shards N", Kind::kText, "The number of shards, or a list such as 4,16,64",
       Arity::kRequired},
      {"--replicas K", Kind::kText, "The fewest replicas a user has (0), or a list"},
      {"--directed", Kind::kFlag, "Each row is `A follows B`, not a friendship"},
      {"--policy P", Kind::kText,
       "online (the default), paper, refined, metis, modularity, social-hash, hash or full; a "
       "list; or all"},
      {"--weights W,W", Kind::kText, "Each shard's relative capacity (1)"},
      {"--effort SECONDS", Kind::kReal, "About how long refined and social-hash search (10)"},
      {"--groups N", Kind::kCount, "The groups of social-hash (1024)"},
      {"--queries FILE", Kind::kBytes, "A log for social-hash to fit: the users read, a line each"},
      {"--no-locality", Kind::kFlag, "Keep only the K replicas"},
      {"--seed N", Kind::kSerial, "Seeds placement (1)"},
      {"--master-cap X", Kind::kReal, "The fullest shard over the mean, in users (1.03)"},
      {"--work-cap X", Kind::kReal, "The same in local edges (1.10)"},
      {"--study S,S", Kind::kText, "Also run experiments: moves, resize, refresh, cache"},
      {"--out FILE", Kind::kBytes, "Write `user TAB master TAB replicas` lines here"},
      {"--html FILE", Kind::kBytes, "Write a report with charts, as one page"},
      {"--charts DIR", Kind::kBytes, "Write each chart there as an SVG file"},
  };
}

StatusOr<PlanRequest> ParsePlanRequest(const Arguments& arguments) {
  StatusOr<PlanRequest> request = RequestedPlans(arguments);
  KITH_RETURN_IF_ERROR(AsUsageError(request.status()));
  return request;
}

}  // namespace kith::command
