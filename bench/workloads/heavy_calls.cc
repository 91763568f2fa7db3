#include "bench/workloads/heavy_calls.h"

#include "base/limits.h"
#include "bench/harness/loop.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"

namespace kith::bench {
namespace {

constexpr char kHub[] = "heavy-hub";
constexpr char kOtherHub[] = "heavy-other-hub";
// It has enough large posts for a page to read all that it may.
constexpr char kAlbum[] = "heavy-album";
constexpr size_t kAlbumPostBytes = 256 * kKiB;

std::string ExtraType(size_t number) { return fmt::format("heavy{}", number); }

Status WriteAll(Client& client, v1::WriteBatchRequest writes) {
  return RunOne([&](Done done) { WriteInBatches(client, std::move(writes), done); });
}

Status LoadHeavyUsers(Client& client, std::span<const std::string> followed) {
  constexpr size_t kFollowsInFlight = 512;
  const Step step("adding the heavy users");
  v1::ExtendSchemaRequest extend;
  for (size_t i = 1; i < kMaxFeedTypes; ++i) extend.mutable_add()->add_object_types(ExtraType(i));
  KITH_RETURN_IF_ERROR(client.Call(extend));
  for (const char* user : {kHub, kOtherHub, kAlbum}) {
    v1::AddUserRequest add;
    add.set_user(user);
    KITH_RETURN_IF_ERROR(client.Call(add));
  }
  for (const char* hub : {kHub, kOtherHub}) {
    KITH_RETURN_IF_ERROR(RunAll(followed.size(), kFollowsInFlight, [&](uint64_t i, Done done) {
      CallForStatus(client,
                    AboutEdge<v1::AddAssociationRequest>(hub, kFollowsTypeName, followed[i]), done);
    }));
  }
  v1::WriteBatchRequest album;
  album.set_user(kAlbum);
  Random random(1);
  for (size_t i = 0; i <= kMaxPageReadBytes / kAlbumPostBytes; ++i) {
    *album.add_writes()->mutable_add_object() = NewObject(
        kAlbum, kPostTypeName, static_cast<int64_t>(i), RandomText(random, kAlbumPostBytes));
  }
  KITH_RETURN_IF_ERROR(WriteAll(client, std::move(album)));
  return Settle(client);
}

class HeavyCallList {
 public:
  template <typename Request>
  void Add(std::string name, Request request) {
    CallTraits<Request>::In(calls.emplace_back(HeavyCall{std::move(name)}).request) =
        std::move(request);
  }

  std::vector<HeavyCall> calls;
};

void AddHeavyFeeds(HeavyCallList& list) {
  v1::FeedRequest feed = FeedOf(kHub, kDefaultPageRows);
  list.Add("feed", feed);
  feed.set_critical(true);
  list.Add("critical feed", feed);
  // No post is this old, so every timeline has to be read to find that out.
  feed = FeedOf(kHub, kMaxPageRows);
  feed.mutable_time()->set_max(-1);
  feed.add_object_types(kPostTypeName);
  for (size_t i = 1; i < kMaxFeedTypes; ++i) feed.add_object_types(ExtraType(i));
  list.Add("feed of all types", feed);
}

void AddHeavyNeighbourReads(HeavyCallList& list, std::span<const std::string> followed) {
  v1::SuggestFriendsRequest suggest;
  suggest.set_user(kHub);
  suggest.set_type(kFollowsTypeName);
  list.Add("suggestions", suggest);
  v1::MutualFriendsRequest mutual;
  mutual.set_user(kHub);
  mutual.set_other(kOtherHub);
  mutual.set_type(kFollowsTypeName);
  list.Add("mutual friends", mutual);
  v1::ListNeighboursRequest neighbours;
  neighbours.set_user(kHub);
  neighbours.set_type(kFollowsTypeName);
  neighbours.set_limit(kMaxPageRows);
  list.Add("neighbours", neighbours);
  v1::GetObjectsRequest objects;
  for (const std::string& user : followed.first(std::min<size_t>(followed.size(), kMaxPageRows)))
    objects.add_ids()->set_user(user);
  list.Add("many objects", objects);
}

void AddHeavyCallsOfOneUser(HeavyCallList& list) {
  auto edges = AboutList<v1::ListAssociationsRequest>(kHub, kFollowsTypeName);
  edges.set_position(kMaxPagePosition);
  list.Add("last position", edges);
  v1::ListObjectsRequest page;
  page.set_user(kAlbum);
  page.set_type(kPostTypeName);
  page.set_limit(kMaxPageRows);
  list.Add("largest page", page);
  page.add_fields("absent");
  list.Add("most bytes read", page);
  v1::WriteBatchRequest batch;
  batch.set_user(kAlbum);
  for (size_t i = 0; i < kMaxBatchWrites; ++i)
    *batch.add_writes()->mutable_add_object() = NewObject(kAlbum, ExtraType(1), 0, "text");
  list.Add("largest batch", batch);
}

}  // namespace

StatusOr<std::vector<HeavyCall>> PrepareHeavyCalls(Client& client,
                                                   std::span<const std::string> followed) {
  KITH_RETURN_IF_ERROR(LoadHeavyUsers(client, followed));
  HeavyCallList list;
  AddHeavyFeeds(list);
  AddHeavyNeighbourReads(list, followed);
  AddHeavyCallsOfOneUser(list);
  return std::move(list.calls);
}

}  // namespace kith::bench
