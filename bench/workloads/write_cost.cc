#include "bench/workloads/write_cost.h"

#include <array>
#include <cmath>
#include <thread>

#include "base/ids.h"
#include "bench/harness/measure.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"

namespace kith::bench {
namespace {

constexpr char kLikesTypeName[] = "likes";
constexpr std::chrono::milliseconds kIdleSampleTime{500};
constexpr std::chrono::minutes kMovePatience{1};

struct Author {
  const char* id;
  const char* label;
};
// The ids have one length, and both sort before the likers', so that only the copies differ.
constexpr Author kUnreadAuthor{"author-0", "guards only"};
constexpr Author kReadAuthor{"author-1", "all shards"};

std::string Liker(uint64_t number) { return fmt::format("liker-{:07}", number); }
std::string ReaderOn(uint32_t shard) { return fmt::format("reader-{}", shard); }

enum Medium : size_t { kFiles, kDisks, kSockets, kMedia };
using ByMedium = std::array<double, kMedia>;

// Counts a cluster's bytes from its construction on.
class ByteMeter {
 public:
  explicit ByteMeter(const KithCluster& cluster) : cluster_(cluster) {}

  double seconds() const { return ToSeconds(MonotonicNow() - began_); }
  ByMedium Read() const {
    const WrittenBytes written = BytesWritten(cluster_.ShardProcesses());
    const std::optional<ReceivedBytes> between = BytesBetween(cluster_.Processes());
    return {static_cast<double>(written.to_files - written_.to_files),
            static_cast<double>(written.to_disks - written_.to_disks),
            between && between_ ? static_cast<double>(BytesSince(*between_, *between)) : NAN};
  }

 private:
  const KithCluster& cluster_;
  const WrittenBytes written_ = BytesWritten(cluster_.ShardProcesses());
  const std::optional<ReceivedBytes> between_ = BytesBetween(cluster_.Processes());
  const Instant began_ = MonotonicNow();
};

class WriteCostRun {
 public:
  WriteCostRun(const SystemOptions& servers, const WriteCostOptions& options, KithCluster& cluster)
      : servers_(servers), options_(options), cluster_(cluster), client_(cluster.client()) {}

  StatusOr<Report> Run() {
    KITH_RETURN_IF_ERROR(Load());
    MeasureIdleRates();
    for (uint32_t round = 0; round < options_.repeat; ++round) {
      const Step step("measuring");
      for (const Author& author : {kUnreadAuthor, kReadAuthor}) {
        KITH_RETURN_IF_ERROR(MeasureLikes(author));
        KITH_RETURN_IF_ERROR(MeasureIncrements("increment small", author, options_.small_bytes));
        KITH_RETURN_IF_ERROR(MeasureIncrements("increment large", author, options_.large_bytes));
      }
    }
    KeepMedians(report_.tables[0], {"file_bytes_per_op", "bytes_between_per_op"});
    return report_;
  }

 private:
  Status Load() {
    v1::ExtendSchemaRequest schema;
    v1::AssociationType& likes = *schema.mutable_add()->add_association_types();
    likes.set_name(kLikesTypeName);
    likes.set_inverse("liked_by");
    KITH_RETURN_IF_ERROR(client_.Call(schema));
    Graph graph{.directed = true, .users = {kReadAuthor.id, kUnreadAuthor.id}};
    for (uint32_t shard = 0; shard < servers_.shards; ++shard) {
      graph.edges.emplace_back(graph.users.size(), 0);
      graph.users.push_back(ReaderOn(shard));
    }
    for (uint32_t liker = 0; liker < options_.calls; ++liker) graph.users.push_back(Liker(liker));
    KITH_RETURN_IF_ERROR(cluster_.Import(graph));
    const Step step("placing the readers");
    for (uint32_t shard = 0; shard < servers_.shards; ++shard) {
      KITH_RETURN_IF_ERROR(Move(ReaderOn(shard), shard));
    }
    for (const char* author : {kReadAuthor.id, kUnreadAuthor.id}) {
      KITH_RETURN_IF_ERROR(Move(author, 0));
    }
    return Settle(client_);
  }

  Status Move(const std::string& user, uint32_t shard) {
    v1::MoveUserRequest move;
    move.set_user(user);
    move.set_shard(shard);
    return client_.Call(move, kMovePatience).status();
  }

  // Heartbeats and polls go on whether or not anyone writes.
  void MeasureIdleRates() {
    const ByteMeter meter(cluster_);
    std::this_thread::sleep_for(kIdleSampleTime);
    idle_rates_ = meter.Read();
    for (double& rate : idle_rates_) rate /= meter.seconds();
    Append(report_.figures, {{"idle_file_bytes_per_second", idle_rates_[kFiles]},
                             {"idle_disk_bytes_per_second", idle_rates_[kDisks]},
                             {"idle_bytes_between_per_second", idle_rates_[kSockets]}});
  }

  StatusOr<v1::ObjectId> AddPost(const Author& author, uint32_t bytes) {
    KITH_ASSIGN_OR_RETURN(const v1::AddObjectResponse added,
                          client_.Call(NewObject(author.id, kPostTypeName, WallMillisNow(),
                                                 RandomText(random_, bytes))));
    KITH_RETURN_IF_ERROR(Settle(client_));
    return added.id();
  }

  Status MeasureLikes(const Author& author) {
    KITH_ASSIGN_OR_RETURN(const v1::ObjectId post, AddPost(author, options_.small_bytes));
    return MeasureWrites("like", author, [&](uint64_t liker, Done done) {
      auto like = AboutList<v1::AddAssociationRequest>(Liker(liker), kLikesTypeName);
      *like.mutable_id2() = post;
      CallForStatus(client_, std::move(like), done);
    });
  }

  Status MeasureIncrements(const std::string& name, const Author& author, uint32_t bytes) {
    v1::IncrementFieldRequest increment;
    KITH_ASSIGN_OR_RETURN(*increment.mutable_id(), AddPost(author, bytes));
    increment.set_field("views");
    increment.set_delta(1);
    return MeasureWrites(name, author, [&](uint64_t /*index*/, Done done) {
      CallForStatus(client_, increment, done);
    });
  }

  // Counts until the cluster has settled, so that the copies that lag are paid for too.
  Status MeasureWrites(const std::string& name, const Author& author, const Operation& write) {
    const ByteMeter meter(cluster_);
    KITH_RETURN_IF_ERROR(RunAll(options_.calls, options_.in_flight, write));
    KITH_RETURN_IF_ERROR(Settle(client_));
    const ByMedium bytes = meter.Read();
    const double seconds = meter.seconds();
    const auto each = [&](Medium medium) {
      return std::max(bytes[medium] - idle_rates_[medium] * seconds, 0.0) / options_.calls;
    };
    KITH_ASSIGN_OR_RETURN(const uint64_t copies, CheckedCopies(author));
    report_.tables[0].rows.push_back({{"name", name},
                                      {"author", author.label},
                                      {"copies", copies},
                                      {"file_bytes_per_op", each(kFiles)},
                                      {"disk_bytes_per_op", each(kDisks)},
                                      {"bytes_between_per_op", each(kSockets)},
                                      {"seconds", seconds}});
    return OkStatus();
  }

  StatusOr<uint64_t> CheckedCopies(const Author& author) {
    v1::LocateRequest locate;
    locate.set_user(author.id);
    KITH_ASSIGN_OR_RETURN(const v1::LocateResponse place, client_.Call(locate));
    const uint64_t copies = 1 + place.replicas_size();
    const uint64_t wanted =
        locate.user() == kReadAuthor.id ? servers_.shards : servers_.replicas + 1;
    if (copies == wanted) return copies;
    return FailedPrecondition("{} has {} copies, not {}", Quote(author.id), copies, wanted);
  }

  const SystemOptions& servers_;
  const WriteCostOptions& options_;
  KithCluster& cluster_;
  Client& client_;
  Random random_{1};
  ByMedium idle_rates_{};
  Report report_{{{"calls", uint64_t{options_.calls}},
                  {"in_flight", uint64_t{options_.in_flight}},
                  {"small_bytes", uint64_t{options_.small_bytes}},
                  {"large_bytes", uint64_t{options_.large_bytes}}},
                 {{"writes", /*labels=*/2, {"file_bytes_per_op", "bytes_between_per_op"}}}};
};

}  // namespace

StatusOr<Report> MeasureWriteCosts(const SystemOptions& servers, const WriteCostOptions& options) {
  KITH_ASSIGN_OR_RETURN(const auto cluster, KithCluster::Start(servers));
  return WriteCostRun(servers, options, *cluster).Run();
}

}  // namespace kith::bench
