#include "bench/harness/progress.h"
#include "bench/harness/scratch.h"
#include "bench/systems/redis.h"
#include "bench/systems/redis_client.h"

namespace kith::bench {
namespace {

// A write is synced before its reply. Nothing forks during a run, and small collections stay in
// their compact forms.
constexpr char kRedisSettings[] = R"(
bind 127.0.0.1
appendonly yes
appendfsync always
auto-aof-rewrite-percentage 0
save ""
latency-tracking no
set-max-intset-entries 8192
hash-max-listpack-value 512
zset-max-listpack-value 512
)";

class RedisServer final : public System {
 public:
  RedisServer(SystemOptions options, bool inline_posts, Scratch scratch)
      : options_(std::move(options)), inline_posts_(inline_posts), scratch_(std::move(scratch)) {}

  Status Start() {
    KITH_ASSIGN_OR_RETURN(const std::string program, FindRedis());
    KITH_ASSIGN_OR_RETURN(const uint16_t port, FreePort());
    endpoint_ = {std::to_string(port), RandomPassword()};
    KITH_ASSIGN_OR_RETURN(
        const std::string settings,
        scratch_.Write("redis.conf", fmt::format("{}port {}\nrequirepass {}\n", kRedisSettings,
                                                 port, endpoint_.password)));
    KITH_ASSIGN_OR_RETURN(server_,
                          Child::Start({program, settings, "--dir", scratch_.PathOf("")},
                                       {.unprivileged = true, .log = scratch_.PathOf("log")}));
    return server_->AwaitReady([this] { return Connect().status(); });
  }

  Endpoint endpoint() const override { return endpoint_; }
  Pids Processes() const override { return {server_->pid()}; }

  StatusOr<Footprint> MeasureFootprint() override {
    return Footprint{.disk_bytes = scratch_.DataBytes(),
                     .peak_store_bytes = PeakResidentBytes(server_->pid())};
  }

  StatusOr<std::unique_ptr<FeedStore>> LoadFeeds(const FeedData& data) override {
    const Step step("loading");
    KITH_ASSIGN_OR_RETURN(auto pool, Connect());
    return LoadRedisFeeds(std::move(pool), data, inline_posts_);
  }

  StatusOr<std::unique_ptr<HomePages>> LoadPages(const PageData& data) override {
    const Step step("loading");
    KITH_ASSIGN_OR_RETURN(auto pool, Connect());
    return LoadRedisPages(std::move(pool), data);
  }

  Status LoadSociety(const bg::Society& society) override {
    const Step step("loading");
    KITH_ASSIGN_OR_RETURN(const auto pool, Connect());
    return LoadRedisSociety(*pool, society);
  }

  StatusOr<ImportTime> TimeImport(const Graph& graph) override {
    KITH_ASSIGN_OR_RETURN(const auto pool, Connect());
    const PeerKeys keys(graph);
    const Step step("importing");
    KITH_RETURN_IF_ERROR(LoadRedisReaders(*pool, ReadersByAuthor(graph), keys));
    return ImportTime{step.seconds()};
  }

 private:
  StatusOr<std::unique_ptr<RedisPool>> Connect() const {
    return RedisPool::Open(endpoint_, options_.connections);
  }

  const SystemOptions options_;
  const bool inline_posts_;
  const Scratch scratch_;
  Endpoint endpoint_;
  std::unique_ptr<Child> server_;
};

}  // namespace

StatusOr<std::string> FindRedis() { return FindProgram("redis-server"); }

StatusOr<std::unique_ptr<System>> StartRedis(const SystemOptions& options, bool inline_posts) {
  const Step step("starting");
  KITH_ASSIGN_OR_RETURN(Scratch scratch, Scratch::Make(options.scratch, /*unprivileged=*/true));
  auto server = std::make_unique<RedisServer>(options, inline_posts, std::move(scratch));
  KITH_RETURN_IF_ERROR(server->Start());
  return server;
}

}  // namespace kith::bench
