#include "bench/workloads/tables.h"

#include <array>
#include <thread>

#include <absl/container/flat_hash_set.h>

#include "base/limits.h"
#include "bench/harness/progress.h"
#include "bench/harness/usage.h"
#include "bench/systems/kith_cluster.h"
#include "bench/systems/postgres_client.h"
#include "kith/client.h"

namespace kith::bench {
namespace {

constexpr int64_t kFirstPostSeconds = 1'700'000'000;
constexpr Duration kMemorySamplePeriod = std::chrono::milliseconds(20);

// PostgreSQL gets the indexes that give the same lists as Kith's, and no foreign keys.
constexpr char kTableIndexes[] = R"(
    alter table users add primary key (id);
    alter table follows add primary key (user_id, other_id);
    create index on follows (other_id);
    alter table posts add primary key (id);
    create index on posts (user_id, time);
    alter table likes add primary key (user_id, post_id);
    create index on likes (post_id, time))";

constexpr char kTableMapping[] = R"(
format = "text"
[[users]]
file = "users"
columns = ["id", "name"]
user = "id"
fields = ["name"]
[[objects]]
file = "posts"
columns = ["id", "user_id", "time", "text"]
type = "post"
user = "user_id"
item = "id"
time = "time"
fields = ["text"]
[[associations]]
file = "follows"
columns = ["user_id", "other_id"]
type = "follows"
user1 = "user_id"
user2 = "other_id"
[[associations]]
file = "likes"
columns = ["user_id", "post_id", "time"]
type = "likes"
user1 = "user_id"
item2 = "post_id"
time = "time"
)";

// In COPY's text format.
struct Dump {
  const char* name;
  const char* columns;
  std::string rows;
};

std::array<Dump, 4> MakeDumps(const TableOptions& options) {
  std::array dumps = {Dump{"users", "(id bigint, name text)"},
                      Dump{"follows", "(user_id bigint, other_id bigint)"},
                      Dump{"posts", "(id bigint, user_id bigint, time bigint, text text)"},
                      Dump{"likes", "(user_id bigint, post_id bigint, time bigint)"}};
  auto& [users, follows, posts, likes] = dumps;
  Random random(1);
  for (uint64_t user = 0; user < options.users; ++user) {
    users.rows += fmt::format("{0}\tMember number {0}\n", user);
    for (uint64_t step = 1; step <= std::min(options.follows, options.users - 1); ++step)
      follows.rows += fmt::format("{}\t{}\n", user, (user + step) % options.users);
  }
  for (uint64_t post = 1; post <= options.posts; ++post) {
    posts.rows +=
        fmt::format("{}\t{}\t{}\t{}\n", post, random.Below(options.users), kFirstPostSeconds + post,
                    RandomText(random, PostOptions().post_bytes));
  }
  absl::flat_hash_set<std::pair<uint64_t, uint64_t>> liked;
  while (liked.size() <
         std::min<uint64_t>(options.likes, uint64_t{options.users} * options.posts)) {
    const std::pair like(random.Below(options.users), 1 + random.Below(options.posts));
    if (!liked.insert(like).second) continue;
    likes.rows +=
        fmt::format("{}\t{}\t{}\n", like.first, like.second, kFirstPostSeconds + liked.size());
  }
  return dumps;
}

double SecondsSince(Instant start) {
  return std::chrono::duration<double>(MonotonicNow() - start).count();
}

Figures LoadFigures(const std::string& system, double seconds, uint64_t command_bytes,
                    const Footprint& footprint) {
  return {{"name", system},
          {"seconds", seconds},
          {"command_peak_mib", Mebibytes(command_bytes)},
          {"peak_store_mib", Mebibytes(footprint.peak_store_bytes)}};
}

StatusOr<double> TimePostgres(const Endpoint& endpoint, std::span<const Dump> dumps) {
  KITH_ASSIGN_OR_RETURN(const PostgresSession session, PostgresSession::Open(endpoint));
  const Step step("loading");
  const Instant start = MonotonicNow();
  for (const Dump& dump : dumps) {
    KITH_RETURN_IF_ERROR(session.Load(
        dump.name, dump.columns, dump.rows.size() / kMiB + 1,
        [&](uint64_t piece, std::string& rows) { rows.append(dump.rows, piece * kMiB, kMiB); }));
  }
  KITH_RETURN_IF_ERROR(session.Execute(kTableIndexes));
  return SecondsSince(start);
}

// Child::peak_resident_bytes would count the dumps, which this process holds.
StatusOr<uint64_t> AwaitPeakBytes(Child& child) {
  uint64_t peak = 0;
  std::jthread sampler([&peak, pid = child.pid()](const std::stop_token& stop) {
    for (; !stop.stop_requested(); std::this_thread::sleep_for(kMemorySamplePeriod))
      peak = std::max(peak, PeakResidentBytes(pid));
  });
  KITH_RETURN_IF_ERROR(child.Wait());
  sampler.request_stop();
  sampler.join();
  return peak;
}

StatusOr<Figures> TimeKith(const SystemOptions& servers, std::span<const Dump> dumps) {
  KITH_ASSIGN_OR_RETURN(const auto cluster, KithCluster::Start(servers));
  v1::ExtendSchemaRequest schema;
  v1::AssociationType& likes = *schema.mutable_add()->add_association_types();
  likes.set_name("likes");
  likes.set_inverse("liked_by");
  KITH_RETURN_IF_ERROR(cluster->client().Call(schema));
  for (const Dump& dump : dumps)
    KITH_RETURN_IF_ERROR(cluster->scratch().Write(dump.name, dump.rows));
  KITH_ASSIGN_OR_RETURN(const std::string mapping,
                        cluster->scratch().Write("tables.toml", kTableMapping));
  const Step step("importing into Kith");
  const Instant start = MonotonicNow();
  KITH_ASSIGN_OR_RETURN(const auto command,
                        Child::Start({SiblingProgram("kith"), "--addr", cluster->endpoint().address,
                                      "import", mapping}));
  KITH_ASSIGN_OR_RETURN(const uint64_t command_bytes, AwaitPeakBytes(*command));
  const double seconds = SecondsSince(start);
  KITH_ASSIGN_OR_RETURN(const Footprint footprint, cluster->MeasureFootprint());
  return LoadFigures("kith", seconds, command_bytes, footprint);
}

}  // namespace

StatusOr<Report> CompareTables(const SystemOptions& servers, const TableOptions& options) {
  const auto dumps = MakeDumps(options);
  Report report{{{"users", uint64_t{options.users}},
                 {"posts", uint64_t{options.posts}},
                 {"likes", uint64_t{options.likes}}},
                {{"systems", /*labels=*/1, {"seconds"}}}};
  Table& table = report.tables[0];
  for (uint32_t round = 0; round < options.repeat; ++round) {
    KITH_ASSIGN_OR_RETURN(table.rows.emplace_back(), TimeKith(servers, dumps));
    KITH_RETURN_IF_ERROR(
        ForEachSystem({"postgres"}, servers, [&](const std::string& name, System& system) {
          KITH_ASSIGN_OR_RETURN(const double seconds, TimePostgres(system.endpoint(), dumps));
          KITH_ASSIGN_OR_RETURN(const Footprint footprint, system.MeasureFootprint());
          table.rows.push_back(LoadFigures(name, seconds, /*command_bytes=*/0, footprint));
          return OkStatus();
        }));
  }
  KeepMedians(table, {"seconds"});
  return report;
}

}  // namespace kith::bench
