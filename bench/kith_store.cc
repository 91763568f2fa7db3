#include "kith_store.h"

#include <limits>
#include <thread>

#include "base/limits.h"
#include "runtime/threads.h"

namespace kith::bench {
namespace {

constexpr char kPostType[] = "post";
constexpr char kTextField[] = "text";
constexpr Duration kSettleTime = std::chrono::minutes(30);
constexpr Duration kSettlePoll = std::chrono::milliseconds(50);

v1::AddObjectRequest AddRequest(Post post) {
  v1::AddObjectRequest request;
  request.set_user(std::move(post.user));
  request.set_type(kPostType);
  request.set_time(post.time);
  (*request.mutable_fields())[kTextField] = std::move(post.text);
  return request;
}

v1::FeedRequest FeedRequest(const std::string& user, uint32_t limit) {
  v1::FeedRequest request;
  request.set_user(user);
  request.set_limit(limit);
  return request;
}

class KithStore final : public FeedStore {
 public:
  explicit KithStore(Client& client) : client_(client) {}

  void Fill(std::vector<Post> posts, Callback<const Status&> done) override {
    v1::CountObjectsRequest request;
    request.set_user(posts.front().user);
    request.set_type(kPostType);
    client_.CallBorrowed(std::move(request),
                         [this, posts = std::move(posts), done = std::move(done)](
                             const Status& status, const auto& response) mutable {
                           if (!status.ok()) return done(status);
                           AddFrom(response.count(), std::move(posts), std::move(done));
                         });
  }

  Status Settle() override { return bench::Settle(client_); }

  void Write(Post post, Callback<const Status&> done) override {
    CallForStatus(client_, AddRequest(std::move(post)), std::move(done));
  }

  void Read(const std::string& user, uint32_t limit,
            Callback<const Status&, const FeedSummary&> done) override {
    client_.CallBorrowed(
        FeedRequest(user, limit),
        [done = std::move(done)](const Status& status, const v1::FeedResponse& feed) mutable {
          done(status,
               {static_cast<uint32_t>(feed.items_size()), feed.remote_reads(), feed.shards_read()});
        });
  }

  StatusOr<std::vector<Post>> ReadPosts(const std::string& user, uint32_t limit) override {
    KITH_ASSIGN_OR_RETURN(v1::FeedResponse feed, client_.Call(FeedRequest(user, limit)));
    std::vector<Post> posts;
    for (v1::Object& item : *feed.mutable_items()) {
      posts.push_back({item.id().user(), item.time(), (*item.mutable_fields())[kTextField]});
    }
    return posts;
  }

 private:
  // One batch after another.
  void AddFrom(size_t next, std::vector<Post> posts, Callback<const Status&> done) {
    if (next >= posts.size()) return done(OkStatus());
    v1::WriteBatchRequest batch;
    batch.set_user(posts[next].user);
    for (size_t bytes = 0; next < posts.size() && bytes < kMaxObjectBytes &&
                           static_cast<size_t>(batch.writes_size()) < kMaxBatchWrites;
         ++next) {
      bytes += posts[next].text.size();
      *batch.add_writes()->mutable_add_object() = AddRequest(std::move(posts[next]));
    }
    CallForStatus(client_, std::move(batch),
                  [this, next, posts = std::move(posts),
                   done = std::move(done)](const Status& status) mutable {
                    if (!status.ok()) return done(status);
                    AddFrom(next, std::move(posts), std::move(done));
                  });
  }

  Client& client_;
};

}  // namespace

StatusOr<std::unique_ptr<Client>> Connect(const std::string& addresses) {
  constexpr size_t kUnlimited = std::numeric_limits<size_t>::max();
  return Client::Connect(
      {.addresses = {addresses}, .max_calls = kUnlimited, .max_call_bytes = kUnlimited});
}

Status Settle(Client& client) {
  for (const Instant start = MonotonicNow();; std::this_thread::sleep_for(kSettlePoll)) {
    KITH_ASSIGN_OR_RETURN(const auto state, client.Call(v1::CheckSettledRequest()));
    if (state.settled()) return OkStatus();
    if (MonotonicNow() - start > kSettleTime) {
      return DeadlineExceeded("the cluster does not settle: {}", state.waiting_for());
    }
  }
}

StatusOr<std::vector<std::string>> ListUsers(Client& client) {
  std::vector<std::string> users;
  v1::ListUsersRequest request;
  request.set_limit(kMaxPageRows);
  do {
    KITH_ASSIGN_OR_RETURN(const v1::ListUsersResponse page, client.Call(request));
    users.insert(users.end(), page.users().begin(), page.users().end());
    request.set_cursor(page.cursor());
  } while (!request.cursor().empty());
  return users;
}

std::unique_ptr<FeedStore> MakeKithStore(Client& client) {
  return std::make_unique<KithStore>(client);
}

}  // namespace kith::bench
