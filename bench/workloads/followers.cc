#include "bench/workloads/followers.h"

#include <algorithm>
#include <fstream>
#include <functional>
#include <future>

#include "base/limits.h"
#include "bench/harness/measure.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"

namespace kith::bench {
namespace {

constexpr char kStar[] = "star";
constexpr char kOrdinary[] = "ordinary";
constexpr int64_t kFirstFollowMillis = 1'577'836'800'000;
constexpr size_t kReadsInFlight = 256;
constexpr size_t kWritesInFlight = 2048;
constexpr std::chrono::hours kChangeTimeout{1};
constexpr std::chrono::milliseconds kMemoryPoll{20};

// Followers' ids have one length, so that both users' pages have one size. A higher number follows
// later.
std::string Follower(uint64_t number) { return fmt::format("f{:09}", number); }

template <typename Request>
Request AboutFollowersOf(const std::string& user) {
  return AboutList<Request>(user, "followed_by");
}

// A read of a user who has the followers from 0 to `followers` - 1, with its answer checked.
using FollowersRead = void (*)(Client&, const std::string& user, uint64_t followers,
                               Callback<const Status&> done);

Status Checked(const Status& status, bool right) {
  return !status.ok() || right ? status : DataLoss("a count or a page of followers is wrong");
}

void Count(Client& client, const std::string& user, uint64_t followers,
           Callback<const Status&> done) {
  client.CallBorrowed(
      AboutFollowersOf<v1::CountAssociationsRequest>(user),
      [followers, done = std::move(done)](const Status& status, const auto& response) mutable {
        done(Checked(status, response.count() == followers));
      });
}

void FirstPage(Client& client, const std::string& user, uint64_t followers,
               Callback<const Status&> done) {
  client.CallBorrowed(
      AboutFollowersOf<v1::ListAssociationsRequest>(user),
      [followers, done = std::move(done)](const Status& status, const auto& page) mutable {
        const auto rows = static_cast<int>(std::min<uint64_t>(followers, kDefaultPageRows));
        done(Checked(status, page.associations_size() == rows &&
                                 page.associations(0).id2().user() == Follower(followers - 1)));
      });
}

class FollowersRun {
 public:
  FollowersRun(const FollowersOptions& options, uint32_t shards, KithCluster& cluster)
      : options_(options),
        shards_(shards),
        cluster_(cluster),
        client_(cluster.client()),
        followers_(options.many) {}

  StatusOr<Report> Run() {
    KITH_RETURN_IF_ERROR(Load());
    KITH_RETURN_IF_ERROR(MeasureRead("count", Count));
    KITH_RETURN_IF_ERROR(MeasureRead("first page", FirstPage));
    KITH_RETURN_IF_ERROR(MeasureChange("move", &FollowersRun::Move));
    KITH_RETURN_IF_ERROR(MeasureChange("delete half", &FollowersRun::DeleteNewerHalf));
    KITH_RETURN_IF_ERROR(MeasureRead("count, half deleted", Count));
    KITH_RETURN_IF_ERROR(MeasureRead("first page, half deleted", FirstPage));
    KITH_RETURN_IF_ERROR(MeasureChange("delete user", &FollowersRun::DeleteStar));
    return report_;
  }

 private:
  Status Load() {
    const std::string path = cluster_.scratch().PathOf("followers.csv");
    std::ofstream file(path);
    file << "source,target,time\n";
    for (const auto& [user, count] : {std::pair(kStar, options_.many), {kOrdinary, options_.few}}) {
      for (uint32_t i = 0; i < count; ++i) {
        file << fmt::format("{},{},{}\n", Follower(i), user, kFirstFollowMillis + i);
      }
    }
    if (!file.flush()) return ResourceExhausted("cannot write {}", path);
    KITH_RETURN_IF_ERROR(ImportFile(cluster_.endpoint().address, path, /*directed=*/true));
    const Step step("settling");
    return Settle(client_);
  }

  // Enough calls are in flight that the network's delay does not hide the work.
  StatusOr<double> MicrosPerCall(FollowersRead read, const std::string& user, uint64_t followers,
                                 uint32_t calls) {
    const LoopResult result = RunLoop({.in_flight = kReadsInFlight, .operations = calls},
                                      [&](uint64_t, Callback<const Status&> done) {
                                        read(client_, user, followers, std::move(done));
                                      });
    KITH_RETURN_IF_ERROR(result.first_error);
    return 1e6 * result.seconds / calls;
  }

  Status MeasureRead(const std::string& name, FollowersRead read) {
    const Step step(name);
    // The very first call, by itself, finds nothing in a cache.
    KITH_ASSIGN_OR_RETURN(const double first, MicrosPerCall(read, kStar, followers_, 1));
    KITH_ASSIGN_OR_RETURN(const double many,
                          MicrosPerCall(read, kStar, followers_, options_.calls));
    KITH_ASSIGN_OR_RETURN(const double few,
                          MicrosPerCall(read, kOrdinary, options_.few, options_.calls));
    report_.tables[0].rows.push_back({{"name", name},
                                      {"many_us", many},
                                      {"few_us", few},
                                      {"ratio", many / few},
                                      {"first_call_us", first}});
    return OkStatus();
  }

  Status MeasureChange(const std::string& name, Status (FollowersRun::*change)()) {
    const Step step(name);
    const pid_t server = cluster_.Processes().front();
    const uint64_t before = ResidentBytes(server);
    std::future<Status> done = std::async(std::launch::async, [&]() -> Status {
      KITH_RETURN_IF_ERROR(std::invoke(change, this));
      return Settle(client_);
    });
    uint64_t peak = before;
    while (done.wait_for(kMemoryPoll) != std::future_status::ready) {
      peak = std::max(peak, ResidentBytes(server));
    }
    report_.tables[1].rows.push_back({{"name", name},
                                      {"seconds", step.seconds()},
                                      {"resident_mib_before", Mebibytes(before)},
                                      {"resident_mib_peak", Mebibytes(peak)}});
    return WithContext(done.get(), name);
  }

  // Moves the star to a shard without a copy, if there is one, so that all its rows have to travel.
  Status Move() {
    v1::LocateRequest locate;
    locate.set_user(kStar);
    KITH_ASSIGN_OR_RETURN(const v1::LocateResponse place, client_.Call(locate));
    v1::MoveUserRequest move;
    move.set_user(kStar);
    move.set_shard((place.master() + 1) % shards_);
    for (uint32_t shard = 0; shard < shards_; ++shard) {
      if (shard != place.master() && std::ranges::count(place.replicas(), shard) == 0) {
        move.set_shard(shard);
      }
    }
    return client_.Call(move, kChangeTimeout).status();
  }

  // The newer half is the harder one: its deleted rows lie before the first page.
  Status DeleteNewerHalf() {
    const uint64_t first = followers_ - followers_ / 2;
    const uint64_t count = std::exchange(followers_, first) - first;
    return RunAll(count, kWritesInFlight, [&](uint64_t index, Callback<const Status&> done) {
      auto request = AboutFollowersOf<v1::DeleteAssociationRequest>(kStar);
      request.mutable_id2()->set_user(Follower(first + index));
      CallForStatus(client_, std::move(request), std::move(done));
    });
  }

  Status DeleteStar() {
    v1::DeleteUserRequest request;
    request.set_user(kStar);
    KITH_RETURN_IF_ERROR(client_.Call(request, kChangeTimeout));
    const auto count = AboutList<v1::CountAssociationsRequest>(Follower(0), kFollowsTypeName);
    KITH_ASSIGN_OR_RETURN(const auto follows, client_.Call(count));
    return Checked(OkStatus(), follows.count() == 1);
  }

  const FollowersOptions& options_;
  const uint32_t shards_;
  KithCluster& cluster_;
  Client& client_;
  uint64_t followers_;  // How many followers the star has now.
  Report report_{{{"many", uint64_t{options_.many}}, {"few", uint64_t{options_.few}}},
                 {{"reads", /*labels=*/1, {"ratio"}},
                  {"changes", /*labels=*/1, {"seconds", "resident_mib_peak"}}}};
};

}  // namespace

StatusOr<Report> MeasureFollowers(SystemOptions servers, const FollowersOptions& options) {
  servers.dev = true;
  KITH_ASSIGN_OR_RETURN(
      const auto cluster,
      KithCluster::Start(servers, options.hashed ? KithPolicy::kHash : KithPolicy::kOnline));
  return FollowersRun(options, servers.shards, *cluster).Run();
}

}  // namespace kith::bench
