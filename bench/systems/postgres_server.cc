#include <filesystem>

#include "bench/harness/progress.h"
#include "bench/harness/scratch.h"
#include "bench/systems/peer_keys.h"
#include "bench/systems/postgres.h"
#include "bench/systems/postgres_client.h"

namespace kith::bench {
namespace {

constexpr char kDebianPostgresDirectory[] = "/usr/lib/postgresql/15/bin";
// Spare connections are for loading, and for the two that each of many client processes needs at
// least.
constexpr uint32_t kSpareConnections = 136;

// Durability is left as it comes: fsync, full-page writes and synchronous commit are on.
constexpr char kPostgresSettings[] = R"(
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
dynamic_shared_memory_type = mmap
jit = off
plan_cache_mode = force_generic_plan
random_page_cost = 1.1
work_mem = 64MB
maintenance_work_mem = 1GB
max_parallel_workers_per_gather = 0
wal_buffers = 16MB
max_wal_size = 16GB
checkpoint_timeout = 1h
track_activities = off
update_process_title = off
)";

class PostgresServers final : public System {
 public:
  PostgresServers(SystemOptions options, bool group_writes, std::string program, Scratch scratch)
      : options_(std::move(options)),
        group_writes_(group_writes),
        program_(std::move(program)),
        scratch_(std::move(scratch)) {}

  Status Start() {
    KITH_ASSIGN_OR_RETURN(const std::string password_file, scratch_.Write("password", password_));
    KITH_RETURN_IF_ERROR(
        RunTool("initdb", {"--username=bench", "--auth=scram-sha-256", "--pwfile=" + password_file,
                           "--locale=C", "--encoding=UTF8", "--no-sync"}));
    KITH_ASSIGN_OR_RETURN(primary_, StartServer());
    for (uint32_t i = 0; i < options_.standbys; ++i) {
      KITH_RETURN_IF_ERROR(
          RunTool("pg_basebackup", {"--dbname=" + ConnectionString(primary_),
                                    "--write-recovery-conf", "--checkpoint=fast", "--no-sync"}));
      KITH_RETURN_IF_ERROR(StartServer());
    }
    KITH_ASSIGN_OR_RETURN(const PostgresSession session, PostgresSession::Open(primary_));
    return servers_.front()->AwaitReady([&]() -> Status {
      KITH_ASSIGN_OR_RETURN(
          const int ready,
          session.Execute("select from pg_stat_replication where sync_state = 'sync'"));
      return std::cmp_equal(ready, options_.standbys) ? OkStatus()
                                                      : Unavailable("a standby is not in sync");
    });
  }

  Endpoint endpoint() const override { return primary_; }

  Pids Processes() const override {
    Pids processes(servers_.size());
    std::ranges::transform(servers_, processes.begin(), &Child::pid);
    return processes;
  }

  StatusOr<Footprint> MeasureFootprint() override {
    Footprint footprint{options_.standbys + 1, options_.standbys + 1.0, scratch_.DataBytes()};
    for (const pid_t process : WithDescendants(Processes())) {
      footprint.peak_store_bytes = std::max(footprint.peak_store_bytes, PeakResidentBytes(process));
    }
    return footprint;
  }

  StatusOr<std::unique_ptr<FeedStore>> LoadFeeds(const FeedData& data) override {
    const Step step("loading");
    return LoadPostgresFeeds(primary_, options_, data, group_writes_);
  }

  StatusOr<std::unique_ptr<HomePages>> LoadPages(const PageData& data) override {
    const Step step("loading");
    return LoadPostgresPages(primary_, options_, data, group_writes_);
  }

  Status LoadSociety(const bg::Society& society) override {
    const Step step("loading");
    return LoadPostgresSociety(primary_, society);
  }

  // Both halves of every edge, under one index. The rows are made before the clock starts.
  StatusOr<ImportTime> TimeImport(const Graph& graph) override {
    constexpr size_t kEdgesPerBatch = 10'000;
    const PeerKeys keys(graph);
    std::vector<std::string> batches(graph.edges.size() / kEdgesPerBatch + 1);
    for (size_t edge = 0; edge < graph.edges.size(); ++edge) {
      const auto [from, to] = graph.edges[edge];
      const bool timed = edge < graph.times.size() && graph.times[edge] != graphfile::kNoTime;
      fmt::format_to(std::back_inserter(batches[edge / kEdgesPerBatch]),
                     "{0}\t{1}\t{2}\tf\n{1}\t{0}\t{2}\t{3}\n", keys.Of(from), keys.Of(to),
                     timed ? graph.times[edge] : 0, graph.directed ? 't' : 'f');
    }
    KITH_ASSIGN_OR_RETURN(const PostgresSession session, PostgresSession::Open(primary_));
    const Step step("importing");
    KITH_RETURN_IF_ERROR(session.Load(
        "edges", fmt::format("(id1 {0}, id2 {0}, time bigint, inverse bool)", keys.postgres_type()),
        batches.size(), [&](uint64_t batch, std::string& rows) { rows += batches[batch]; }));
    KITH_RETURN_IF_ERROR(session.Execute(fmt::format("create unique index on edges (id1, {}id2)",
                                                     graph.directed ? "inverse, " : "")));
    return ImportTime{step.seconds()};
  }

 private:
  // The directory of the server that starts next.
  std::string NextName() const { return fmt::format("server-{}", servers_.size()); }

  Status RunTool(const std::string& name, Command arguments) const {
    arguments.insert(arguments.begin(), {std::filesystem::path(program_).replace_filename(name),
                                         "--pgdata=" + scratch_.PathOf(NextName())});
    return RunProgram(arguments, {.unprivileged = true, .log = scratch_.PathOf(name + ".log")})
        .status();
  }

  StatusOr<Endpoint> StartServer() {
    KITH_ASSIGN_OR_RETURN(const uint16_t port, FreePort());
    std::string settings = fmt::format(
        "{}port = {}\nshared_buffers = {}MB\nmax_connections = {}\n", kPostgresSettings, port,
        options_.cache_mb, options_.connections + options_.write_connections + kSpareConnections);
    // Without standbys, a table that is made and filled in one transaction skips the log.
    settings += options_.standbys == 0 ? "wal_level = minimal\nmax_wal_senders = 0\n"
                                       : fmt::format("synchronous_standby_names = 'first {} (*)'\n",
                                                     options_.standbys);
    KITH_RETURN_IF_ERROR(scratch_.Write(NextName() + "/postgresql.conf", settings));
    KITH_ASSIGN_OR_RETURN(auto server, Child::Start({program_, "-D", scratch_.PathOf(NextName())},
                                                    {.unprivileged = true,
                                                     .log = scratch_.PathOf(NextName() + ".log"),
                                                     .stop_signal = SIGQUIT}));
    Endpoint endpoint{std::to_string(port), password_};
    KITH_RETURN_IF_ERROR(
        server->AwaitReady([&] { return PostgresSession::Open(endpoint).status(); }));
    servers_.push_back(std::move(server));
    return endpoint;
  }

  const SystemOptions options_;
  const bool group_writes_;
  const std::string program_;
  const Scratch scratch_;
  const std::string password_ = RandomPassword();
  std::vector<std::unique_ptr<Child>> servers_;  // The primary first.
  Endpoint primary_;
};

}  // namespace

StatusOr<std::string> FindPostgres() { return FindProgram("postgres", kDebianPostgresDirectory); }

StatusOr<std::unique_ptr<System>> StartPostgres(const SystemOptions& options, bool group_writes) {
  const Step step("starting");
  KITH_ASSIGN_OR_RETURN(std::string program, FindPostgres());
  KITH_ASSIGN_OR_RETURN(Scratch scratch, Scratch::Make(options.scratch, /*unprivileged=*/true));
  auto servers = std::make_unique<PostgresServers>(options, group_writes, std::move(program),
                                                   std::move(scratch));
  KITH_RETURN_IF_ERROR(servers->Start());
  return servers;
}

}  // namespace kith::bench
